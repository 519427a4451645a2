"""The figures of the reports. Each is a matplotlib Figure that needs no display."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from hwisac.designs import Design
from hwisac.model.geometry import positions, steering
from hwisac.scenario import Scenario
from hwisac.units import Floats, db
from hwisac_calibration.beams import Pattern
from hwisac_calibration.reports.page import new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, RED, GREY, INK = (
    "#1f63b5", "#d9731a", "#1a7a43", "#b3261e", "#9aa3af", "#1c2430"
)  # fmt: skip
ANGLE = "Angle from broadside (°)"
SPAN_DB = 35


def pattern_plot(scenario: Scenario, cuts: Mapping[str, Pattern]) -> "Figure":
    """Measured over predicted, a panel for each titled cut, on one scale."""
    figure = new_figure(0.7 + 2.7 * len(cuts))
    panels = figure.subplots(len(cuts), squeeze=False, sharex=True, sharey=True)[:, 0]
    curves = [beam.gain_db for cut in cuts.values() for beam in (cut.measured, cut.predicted)]
    top_db = max(curve.max() for curve in curves)
    bottom_db = max(min(curve.min() for curve in curves), top_db - 45)
    for axes, (title, cut) in zip(panels, cuts.items(), strict=True):
        axes.plot(cut.angle_deg, cut.predicted.gain_db, color=GREY, lw=3, label="Predicted")
        axes.plot(
            cut.angle_deg, cut.measured.gain_db, ".-", color=BLUE, lw=1, ms=3, label="Measured"
        )
        axes.set(
            ylabel="Array gain (dB)", ylim=(bottom_db - 1, top_db + 0.15 * (top_db - bottom_db) + 1)
        )
        axes.set_xlim(cut.angle_deg[0], cut.angle_deg[-1])
        _mark_directions(axes, scenario)
        _tidy(axes, title)
    panels[-1].set_xlabel(ANGLE)
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False
    )
    return figure


def error_plot(errors_db: Mapping[str, tuple[Floats, Floats]], limit_db: float) -> "Figure":
    """NMSE against each labelled axis, as (positions, decibels)."""
    figure = new_figure(2.5)
    panels = figure.subplots(1, len(errors_db), squeeze=False, sharey=True)[0]
    for axes, (label, (x, error_db)) in zip(panels, errors_db.items(), strict=True):
        counted = x.dtype.kind == "i"
        axes.plot(x, np.maximum(error_db, -100), "o" if counted else ".-", color=BLUE, lw=1)
        axes.axhline(limit_db, color=RED, lw=1, ls="--")
        axes.set_xlabel(label)
        axes.locator_params(axis="x", integer=counted)
        axes.ticklabel_format(useOffset=False)
        axes.margins(y=0.2)
        _tidy(axes)
    panels[0].set_ylabel("NMSE (dB)")
    panels[0].annotate(
        "Limit", (0.01, limit_db), xycoords=("axes fraction", "data"), color=RED, va="bottom"
    )
    return figure


def range_angle_map(design: Design) -> "Figure":
    """The power that the design focuses on each place, over the tone budget."""
    scenario, target = design.scenario, design.scenario.target
    range_m, angle_deg = positions([*scenario.users, *target.grid, *target.sensed])
    nearest_m = max(range_m.min() / 4, scenario.aperture_m)
    ranges = np.geomspace(nearest_m, 1.15 * range_m.max(), 40)
    widest_deg = min(max(60.0, abs(angle_deg).max() + 5), 90)
    angles = np.linspace(-widest_deg, widest_deg, 481)
    level_db = _focused_db(design, ranges, angles)
    figure = new_figure(4.2)
    axes = figure.subplots()
    top_db = level_db.max()
    mesh = axes.pcolormesh(
        angles,
        ranges,
        level_db,
        vmin=top_db - SPAN_DB,
        vmax=top_db,
        cmap="viridis",
        shading="gouraud",
    )
    figure.colorbar(mesh, label="Focused power over the tone budget (dB)", pad=0.015)
    mark_scene(axes, scenario)
    axes.set(xlabel=ANGLE, ylabel="Range (m)")
    return figure


def mark_scene(axes: "Axes", scenario: Scenario) -> None:
    """The users, the target's region and its scatterers, on a dark map of range over angle."""
    from matplotlib.patheffects import withStroke

    edged = {"color": "white", "path_effects": [withStroke(linewidth=2.5, foreground=INK)]}
    (left, right), (near, far) = scenario.target.angle_span_deg, scenario.target.range_span_m
    labels = [(f"User {k}", u.angle_deg, u.range_m) for k, u in enumerate(scenario.users)]
    for text, *place in [*labels, ("Target", (left + right) / 2, far)]:
        axes.annotate(text, place, (0, 7), textcoords="offset points", ha="center", **edged)
    axes.plot(*positions(scenario.users)[::-1], "^", ms=7, **edged)
    axes.plot(*positions(scenario.target.scatterers)[::-1], ".", ms=4, **edged)
    if scenario.target.region:
        axes.plot([left, right, right, left, left], [near, near, far, far, near], lw=1, **edged)


def link_map(design: Design, suspects: Sequence[tuple[int, int]] = ()) -> "Figure":
    """Each closed link in the colour of the phase that it passes at mid-band."""
    links, hardware = design.require_links(), design.hardware
    response = hardware.response(links)
    phase_deg = np.angle(response[len(response) // 2], deg=True) % 360
    figure = new_figure(min(1.2 + 0.2 * links.switches.shape[1], 7))
    axes = figure.subplots()
    axes.set_facecolor("#f4f5f7")
    image = axes.imshow(
        np.ma.masked_array(phase_deg, ~links.switches).T,
        cmap="hsv", vmin=0, vmax=360, aspect="auto", interpolation="nearest",
    )  # fmt: skip
    figure.colorbar(image, label="Phase (°)", ticks=range(0, 361, 90), pad=0.015, aspect=10)
    chains = np.arange(links.switches.shape[1])
    axes.hlines(chains[1:] - 0.5, *axes.get_xlim(), color="white", lw=1.5)
    axes.plot(*np.nonzero(~hardware.usable), "x", color=INK, ms=3.5, mew=0.7)
    axes.plot(*np.reshape(suspects, (-1, 2)).T, "o", color=INK, mfc="none", ms=12, mew=1.5)
    axes.set(xlabel="Antenna", ylabel="Chain", yticks=chains[:: -(-len(chains) // 16)])
    axes.locator_params(axis="x", integer=True)
    return figure


def margins_plot(series: Mapping[str, Mapping[str, float]], tolerance_db: float = 0.0) -> "Figure":
    """Each constraint's margin, for each titled set of margins. The last set stands out."""
    names = list(next(iter(series.values())))
    figure = new_figure(1.1 + 0.27 * len(names))
    axes = figure.subplots()
    styles = [("X", ORANGE), ("s", GREY), ("o", BLUE)][-len(series) :]
    for (title, margins), (marker, colour) in zip(series.items(), styles, strict=True):
        size = 8 if marker == "s" else 6
        values = np.clip([margins[name] for name in names], -99, 99)
        axes.plot(values, range(len(names)), marker, color=colour, ms=size, label=title)
    axes.set_xscale("symlog", linthresh=1, linscale=0.7)
    low, high = min(axes.dataLim.x0 * 1.3, -1), max(axes.dataLim.x1 * 1.3, 1)
    ticks = [t for size in (0, 0.5, 1, 2, 5, 10, 20, 50) for t in {-size, size} if low <= t <= high]
    axes.axvspan(low, -tolerance_db, color=RED, alpha=0.08, lw=0)
    axes.axvline(0, color=INK, lw=0.8)
    axes.set_xticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
    axes.set_yticks(range(len(names)), [constraint_label(name) for name in names])
    axes.set(
        xlim=(low, high), ylim=(len(names) - 0.5, -0.5), xlabel="Margin on the worst tone (dB)"
    )
    axes.minorticks_off()
    if len(series) > 1:
        figure.legend(loc="outside upper right", ncols=len(series), frameon=False)
    _tidy(axes)
    return figure


def power_plot(breakdown_w: Mapping[str, float]) -> "Figure":
    """What each part draws, the largest first."""
    from matplotlib.ticker import EngFormatter

    parts = sorted(((w, name) for name, w in breakdown_w.items() if w > 0), reverse=True)
    figure = new_figure(0.7 + 0.3 * len(parts))
    axes = figure.subplots()
    labels = [name.replace("_", " ").capitalize().replace("Rf ", "RF ") for _, name in parts]
    bars = axes.barh(labels, [watts for watts, _ in parts], color=BLUE, height=0.65)
    watts = EngFormatter("W")
    axes.bar_label(bars, [watts(float(f"{value:.3g}")) for value, _ in parts], padding=4)
    axes.invert_yaxis()
    axes.margins(x=0.1)
    axes.set_xlabel("Power drawn (W)")
    _tidy(axes)
    return figure


def constraint_label(name: str) -> str:
    """ "sinr[1]" reads "SINR, user 1"."""
    kind, _, user = name.removesuffix("]").partition("[")
    label = "SINR" if kind == "sinr" else kind.capitalize()
    return f"{label}, user {user}" if user else label


def _focused_db(design: Design, ranges_m: Floats, angles_deg: Floats) -> Floats:
    """(range, angle), the mean over a few tones across the band."""
    scenario = design.scenario
    tones = np.unique(np.linspace(0, scenario.signal.subcarriers - 1, 9).astype(int)[1::2])
    x_m, frequency_hz = scenario.antenna_x_m, scenario.frequency_hz[tones]
    fields = (steering(x_m, frequency_hz, r, angles_deg) @ design.precoder[tones] for r in ranges_m)
    power = [np.sum(abs(field) ** 2, axis=-1).mean(axis=0) for field in fields]
    return db(np.array(power) / scenario.tone_budget_w)


def _mark_directions(axes: "Axes", scenario: Scenario) -> None:
    left, right = scenario.target.angle_span_deg
    axes.axvspan(left, right, facecolor=GREEN, edgecolor=GREEN, alpha=0.13)
    marks = [("Target", (left + right) / 2, GREEN)]
    for k, user in enumerate(scenario.users):
        axes.axvline(user.angle_deg, ymax=0.92, color=ORANGE, lw=1, ls="--")
        marks.append((f"User {k}", user.angle_deg, ORANGE))
    for text, angle_deg, colour in marks:
        where = ("data", "axes fraction")
        axes.annotate(text, (angle_deg, 0.985), xycoords=where, color=colour, ha="center", va="top")


def _tidy(axes: "Axes", title: str = "") -> None:
    axes.set_title(title, loc="left", fontsize=11, fontweight="bold")
    axes.grid(color="#e6e9ee", lw=0.7)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)

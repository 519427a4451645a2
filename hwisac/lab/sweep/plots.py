"""A sweep's figures. A number beside a point is that design's row in the report's table."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatter, PercentFormatter

from hwisac.lab.sweep.case import NUMBERS, Cell
from hwisac.lab.sweep.curves import MOST_CURVES, Chart, Point
from hwisac.lab.sweep.results import Outcome, SweepResult
from hwisac.methods.options import METHODS
from hwisac.report import journal
from hwisac.report.journal import axis_label, name_axis
from hwisac.report.page import new_figure
from hwisac.report.style import BLUE, CYCLE, GREEN, GREY, INK, ORANGE, RED, as_label, stamp, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS = BLUE, ORANGE, INK, GREEN, RED, "#7b4fb0", "#12929b", "#c2559b", "#8a5a3c", "#8f8f16"
MARKERS = "os*Dv^PX<>h"
BOUND = "Position bound (mm)"
PANELS_A_ROW = 4
LOG_PAST_RATIO = 8
MOST_IN_A_KEY = 12
MOST_TICKS = 8


def draw_chart(axes: "Axes", result: SweepResult, chart: Chart) -> str | None:
    """Returns the title for a legend, if there is more than one curve."""
    chart.require_legible(result.rows)
    points, names = chart.points(result.rows), result.headings
    keys = [key for key in chart.curve_keys if len({p.labels[key] for p in points}) > 1]
    curves: dict[str, list[Point]] = {}
    for point in points:
        curves.setdefault(", ".join(str(point.labels[key]) for key in keys), []).append(point)
    values = list(dict.fromkeys(point.x for point in points))
    scattered = chart.against in NUMBERS
    numeric = all(type(value) in (int, float) for value in values)
    styles = zip(curves.items(), CYCLE, journal.MARKERS, strict=False)
    for nth, ((label, own), colour, marker) in enumerate(styles):
        shift = 0.06 * (nth - (len(curves) - 1) / 2)
        x: list[Any] = [p.x if numeric else values.index(p.x) + shift for p in own]
        _curve(axes, x, own, as_label(f"{label:.40}"), colour, marker, numeric and not scattered)
    if not numeric:
        _name_ticks(axes, values)
    elif scattered:
        _scale(axes, "x", [value for value in values if isinstance(value, float)])
    elif len(values) <= MOST_TICKS:
        _scale(axes, "x", sorted(np.array(values).tolist()), ticks=True)
    if chart.column == "passed":
        axes.set_ylim(-0.03, 1.03)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    elif not chart.column.endswith("_db"):
        _scale(axes, "y", [point.middle for point in points])
    name_axis(axes.xaxis, names.get(chart.against, chart.against))
    name_axis(axes.yaxis, chart.column)
    if chart.of_units:
        stamp(axes, above=True)
        axes.texts[-1].set_fontsize("medium")
    tidy(axes)
    return fill(", ".join(axis_label(names.get(key, key)) for key in keys), 45) or None


def _curve(
    axes: "Axes",
    x: Sequence[float],
    points: Sequence[Point],
    label: str,
    colour: str,
    marker: str,
    joined: bool = True,
) -> None:
    """A point is hollow if some of its seeds were infeasible, and a cross off the line if all."""
    columns = [
        (at, p.middle, p.low, p.high, p.feasible / p.cases) for at, p in zip(x, points, strict=True)
    ]
    at, middle, low, high, feasible = np.transpose(sorted(columns))
    on_line = np.where(feasible > 0, middle, np.nan)
    style: dict[str, Any] = {"color": colour, "marker": marker, "ms": 4, "lw": 1.2}
    axes.plot(at, on_line, ls="-" if joined else "", label=label, **style)
    if joined:
        axes.fill_between(at, low, high, where=feasible > 0, color=colour, alpha=0.18, lw=0)
    axes.vlines(at, low, high, color=colour, lw=0.6)
    axes.plot(at[feasible < 1], on_line[feasible < 1], ls="", mfc="white", **style)
    axes.plot(at[feasible == 0], middle[feasible == 0], "x", color=colour, ms=4)


def _name_ticks(axes: "Axes", values: Sequence[Cell]) -> None:
    step = math.ceil(len(values) / MOST_TICKS)
    ticks = [as_label(f"{value!s:.16}") for value in values[::step]]
    crowded = len(ticks) * max(map(len, ticks)) > 12 * axes.bbox.width / axes.figure.dpi
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
    axes.set_xticks(range(0, len(values), step), ticks, **slant)
    axes.set_xlim(-0.5, len(values) - 0.5)


def bound_against_power(result: SweepResult, numbers: Mapping[Outcome, int]) -> "Figure":
    figure = new_figure(5.0)
    axes = figure.subplots()
    drawn, styles = _drawable(result), _styles(result)
    for method, own in _by_method(drawn).items():
        for feasible in True, False:
            if chosen := [outcome for outcome in own if outcome.feasible == feasible]:
                label = as_label(f"{method}" if feasible else f"{method}, infeasible")
                _points(axes, [o.power_w for o in chosen], chosen, styles[method], label)
    power_w = [outcome.power_w for outcome in result.front]
    bound_mm = [outcome.position_bound_mm for outcome in result.front]
    if len(power_w) > 1:
        axes.step(power_w, bound_mm, where="post", color=GREY, zorder=1, label="Best trade-offs")
    axes.set(xlabel="Power drawn (W)", ylabel=BOUND)
    axes.margins(0.07)
    _scale(axes, "x", [outcome.power_w for outcome in drawn])
    low_w, high_w = axes.get_xlim()
    if high_w < 1.01 * low_w:  # designs of one array differ only by the solver's tolerance
        axes.set_xlim(0.99 * low_w, 1.01 * high_w)
    _scale(axes, "y", [outcome.position_bound_mm for outcome in drawn])
    tidy(axes, "Position bound against power")
    if drawn:
        figure.legend(loc="outside right upper", frameon=False)
    _number_the_front(figure, result, numbers)
    return figure


def _number_the_front(
    figure: "Figure", result: SweepResult, numbers: Mapping[Outcome, int]
) -> None:
    """With a key to the numbers, so that the picture can be pasted by itself."""
    listed = [outcome for outcome in result.front if outcome in numbers]
    at: dict[tuple[float, float], list[int]] = {}  # designs that differ only in their units meet
    for outcome in listed:
        at.setdefault((outcome.power_w, outcome.position_bound_mm), []).append(numbers[outcome])
    for place, own in at.items():
        text = "–".join(dict.fromkeys(map(str, (own[0], own[-1]))))
        figure.axes[0].annotate(
            text, place, (-4, -4), textcoords="offset points", ha="right", va="top", fontsize=8
        )
    if result.varied and 0 < len(listed) <= MOST_IN_A_KEY:
        lines = [f"{numbers[outcome]}:  {_values(outcome, result.varied)}" for outcome in listed]
        figure.legend(
            [Line2D([], [], ls="") for _ in lines],
            lines,
            loc="outside right lower",
            fontsize=8,
            title=fill(_headings(result), 30),
            title_fontsize=8,
            alignment="left",
            handlelength=0,
            handletextpad=0,
            frameon=False,
        )


def rate_against_bound(result: SweepResult) -> "Figure":
    """Curves against the limit, or if those would be too many, points at the bounds reached."""
    figure = new_figure(3.8)
    panels = figure.subplots(1, 2)
    others = [key for key in [*result.axes, "method"] if key not in ("max_bound_mm", "seed")]
    curves = {tuple(outcome.labels[key] for key in others) for outcome in result.outcomes}
    against = "max_bound_mm" if len(curves) <= MOST_CURVES else "position_bound_mm"
    for axes, column in zip(panels, ("sum_rate_bps_per_hz", "bits_per_joule"), strict=True):
        title = draw_chart(axes, result, Chart.of(result.axes, result.rows, column, against))
    if title:
        journal.legend_above(figure, panels[0], title)
    return figure


def trends(result: SweepResult) -> "Figure":
    """A panel for each key: all designs, and a line through each method's best median."""
    keys = [key for key in result.varied if key != "seed"] or ["seed"]
    columns = math.ceil(len(keys) / (rows := math.ceil(len(keys) / PANELS_A_ROW)))
    figure = new_figure(0.5 + 3.0 * rows)
    panels = figure.subplots(rows, columns, squeeze=False, sharey=True)
    drawn = _drawable(result)
    methods, styles = _by_method(drawn), _styles(result)
    for axes, key in zip(panels.flat, keys, strict=False):
        values = list(dict.fromkeys(outcome.labels[key] for outcome in result.outcomes))
        place = {value: index for index, value in enumerate(values)}
        chart = Chart.of(result.axes, result.rows, "position_bound_mm", key, {"emulated": 0})
        points = chart.points(result.rows)
        points.sort(key=lambda point: (point.feasible / point.cases, -point.middle))
        for nth, (method, own) in enumerate(methods.items()):
            shift = 0.08 * (nth - (len(methods) - 1) / 2)
            for feasible in True, False:
                if chosen := [outcome for outcome in own if outcome.feasible == feasible]:
                    x = [place[outcome.labels[key]] + shift for outcome in chosen]
                    _points(axes, x, chosen, styles[method], faint=True)
            best = {p.x: p for p in points if p.labels["method"] == method}
            x = [place[value] + shift for value in best]
            _curve(axes, x, [*best.values()], as_label(str(method)), *styles[method])
        _name_ticks(axes, values)
        axes.set_xlabel(axis_label(result.headings[key]))
        _scale(axes, "y", [outcome.position_bound_mm for outcome in drawn])
        tidy(axes)
    for axes in panels.flat[len(keys) :]:
        axes.remove()
    for axes in panels[:, 0]:
        axes.set_ylabel(BOUND)
    if methods:
        handles = panels[0, 0].get_legend_handles_labels()
        figure.legend(
            *handles, loc="outside upper right", ncols=min(len(methods), 4), frameon=False
        )
    return figure


def passing_share(result: SweepResult, numbers: Mapping[Outcome, int]) -> "Figure":
    """A bar for each design that has units, with its 95% interval."""
    built, styles = [outcome for outcome in numbers if outcome.units], _styles(result)
    figure = new_figure(1.4 + 0.22 * len(built))
    axes = figure.subplots()
    for row, outcome in enumerate(built):
        colour, _ = styles[outcome.labels["method"]]
        axes.barh(row, outcome.passed / outcome.units, color=colour, alpha=0.6)
        axes.plot(outcome.share_interval, (row, row), color=INK, lw=1, marker="|", clip_on=False)
        axes.text(1.02, row, f"{outcome.passed} of {outcome.units}", va="center", fontsize=8)
    ticks = [f"{_values(o, [*result.varied, 'method'])}   #{numbers[o]}" for o in built]
    axes.set_yticks(range(len(built)), ticks, fontsize=8)
    axes.set(xlim=(0, 1), ylim=(len(built) - 0.4, -0.6), xlabel="Units that pass (emulated)")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    tidy(axes)
    figure.suptitle(f"By {_headings(result, 'method')}", x=0.01, ha="left", fontsize=10, wrap=True)
    return figure


def _drawable(result: SweepResult) -> list[Outcome]:
    return [outcome for outcome in result.outcomes if math.isfinite(outcome.position_bound_mm)]


def _styles(result: SweepResult) -> dict[Cell, tuple[str, str]]:
    """Each method's colour and marker. A built-in one has the same in every sweep."""
    methods = dict.fromkeys([*METHODS, *_by_method(result.outcomes)])
    return dict(zip(methods, zip(cycle(COLOURS), cycle(MARKERS)), strict=False))


def _by_method(outcomes: Sequence[Outcome]) -> dict[Cell, list[Outcome]]:
    methods = dict.fromkeys(outcome.labels["method"] for outcome in outcomes)
    return {method: [o for o in outcomes if o.labels["method"] == method] for method in methods}


def _points(
    axes: "Axes",
    x: list[float],
    alike: list[Outcome],
    style: tuple[str, str],
    label: str = "",
    faint: bool = False,
) -> None:
    """Designs of one method, filled if they are feasible."""
    (colour, marker), y = style, [outcome.position_bound_mm for outcome in alike]
    axes.plot(
        x,
        y,
        marker,
        color=colour,
        label=label,
        ms=4 if faint else 6,
        alpha=0.35 if faint else 0.85,
        fillstyle="full" if alike[0].feasible else "none",
    )


def _scale(axes: "Axes", which: str, values: list[float], ticks: bool = False) -> None:
    """Logarithmic for a wide range. With `ticks` the values rise, and each has one."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    values = [value for value in values if math.isfinite(value)]
    even = ticks and len({f"{step:.3g}" for step in np.diff(values)}) < 2
    if values and not even and 0 < LOG_PAST_RATIO * min(values) <= max(values):
        axes.set(**{f"{which}scale": "log"})
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    if ticks:
        axis.set_ticks(values, [f"{value:.4g}" for value in values])
        axis.set_ticks([], minor=True)


def _headings(result: SweepResult, *more: str) -> str:
    return as_label(", ".join([*(result.headings[key] for key in result.varied), *more]))


def _values(outcome: Outcome, keys: Sequence[str]) -> str:
    return as_label(", ".join(f"{outcome.labels[key]!s:.20}" for key in keys))

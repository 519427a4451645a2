"""The reports' charts of errors, margins and power. Each is a Figure that needs no display."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from hwisac.report.style import BLUE, GREY, INK, ORANGE, RED, new_figure, tidy
from hwisac.report.text import constraint_label
from hwisac.units import Floats, Ints, si

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def error_plot(errors_db: Mapping[str, tuple[Floats | Ints, Floats]], limit_db: float) -> "Figure":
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
        tidy(axes)
    panels[0].set_ylabel("NMSE (dB)")
    panels[0].annotate(
        "Limit", (0.01, limit_db), xycoords=("axes fraction", "data"), color=RED, va="bottom"
    )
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
    tidy(axes)
    return figure


def power_plot(breakdown_w: Mapping[str, float]) -> "Figure":
    """What each part draws, the largest first."""
    parts = sorted(((w, name) for name, w in breakdown_w.items() if w > 0), reverse=True)
    figure = new_figure(0.7 + 0.3 * len(parts))
    axes = figure.subplots()
    labels = [name.replace("_", " ").capitalize().replace("Rf ", "RF ") for _, name in parts]
    bars = axes.barh(labels, [watts for watts, _ in parts], color=BLUE, height=0.65)
    axes.bar_label(bars, [si(watts, "W") for watts, _ in parts], padding=4)
    axes.invert_yaxis()
    axes.margins(x=0.1)
    axes.set_xlabel("Power drawn (W)")
    tidy(axes)
    return figure

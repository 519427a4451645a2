"""A sweep's figures. A number beside a point is that design's row in the report's table."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from textwrap import fill
from typing import TYPE_CHECKING

from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatter, PercentFormatter

from hwisac.lab.sweep.case import Cell
from hwisac.lab.sweep.results import Outcome, SweepResult
from hwisac.methods.options import METHODS
from hwisac.report.page import new_figure
from hwisac.report.style import BLUE, GREEN, GREY, INK, ORANGE, RED, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS: dict[Cell, str] = dict(
    zip(METHODS, cycle((BLUE, ORANGE, INK, GREEN, RED, "#7b4fb0", "#12929b")))
)
MARKERS: dict[Cell, str] = dict(zip(METHODS, cycle("os*Dv^PX")))
BOUND = "Position bound (mm)"
PANELS_A_ROW = 4
LOG_PAST_RATIO = 8
MOST_IN_A_KEY = 12


def bound_against_power(result: SweepResult, numbers: Mapping[Outcome, int]) -> "Figure":
    figure = new_figure(5.0)
    axes = figure.subplots()
    drawn = _drawable(result)
    for method, own in _by_method(drawn).items():
        for feasible in True, False:
            if chosen := [outcome for outcome in own if outcome.feasible == feasible]:
                label = f"{method}" if feasible else f"{method}, infeasible"
                _points(axes, [o.power_w for o in chosen], chosen, label)
    power_w = [outcome.power_w for outcome in result.front]
    bound_mm = [outcome.position_bound_mm for outcome in result.front]
    if len(power_w) > 1:
        axes.step(power_w, bound_mm, where="post", color=GREY, zorder=1, label="Best trade-offs")
    axes.set(xlabel="Power drawn (W)", ylabel=BOUND)
    axes.margins(0.07)
    _scale(axes, "x", [outcome.power_w for outcome in drawn])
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


def trends(result: SweepResult) -> "Figure":
    """A panel for each key: all designs, and a line through each method's best feasible ones."""
    keys = result.varied
    columns = math.ceil(len(keys) / (rows := math.ceil(len(keys) / PANELS_A_ROW)))
    figure = new_figure(0.5 + 3.0 * rows)
    panels = figure.subplots(rows, columns, squeeze=False, sharey=True)
    drawn = _drawable(result)
    methods = _by_method(drawn)
    for axes, key in zip(panels.flat, keys, strict=False):
        values = list(dict.fromkeys(outcome.labels[key] for outcome in result.outcomes))
        place = {value: index for index, value in enumerate(values)}
        for nth, (method, own) in enumerate(methods.items()):
            shift = 0.08 * (nth - (len(methods) - 1) / 2)
            best = [math.nan] * len(values)
            for feasible in True, False:
                if chosen := [outcome for outcome in own if outcome.feasible == feasible]:
                    _points(
                        axes, [place[o.labels[key]] + shift for o in chosen], chosen, faint=True
                    )
            for outcome in sorted(own, key=lambda outcome: -outcome.position_bound_mm):
                if outcome.feasible:
                    best[place[outcome.labels[key]]] = outcome.position_bound_mm
            x = [index + shift for index in range(len(values))]
            axes.plot(x, best, color=COLOURS[method], marker=MARKERS[method], ms=4, label=method)
        step = math.ceil(len(values) / 6)
        ticks = [_plain(f"{value!s:.14}") for value in values[::step]]
        axes.set_xticks(range(0, len(values), step), ticks)
        axes.set(xlabel=_plain(result.headings[key]), xlim=(-0.5, len(values) - 0.5))
        _scale(axes, "y", [outcome.position_bound_mm for outcome in drawn])
        tidy(axes)
    for axes in panels.flat[len(keys) :]:
        axes.remove()
    for axes in panels[:, 0]:
        axes.set_ylabel(BOUND)
    if methods:
        handles = panels[0, 0].get_legend_handles_labels()
        figure.legend(*handles, loc="outside upper right", ncols=len(methods), frameon=False)
    return figure


def passing_share(result: SweepResult, numbers: Mapping[Outcome, int]) -> "Figure":
    """A bar for each design that has units, with its 95% interval."""
    built = [outcome for outcome in numbers if outcome.units]
    figure = new_figure(1.4 + 0.22 * len(built))
    axes = figure.subplots()
    for row, outcome in enumerate(built):
        axes.barh(
            row, outcome.passed / outcome.units, color=COLOURS[outcome.labels["method"]], alpha=0.6
        )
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


def _by_method(outcomes: Sequence[Outcome]) -> dict[Cell, list[Outcome]]:
    methods = dict.fromkeys(outcome.labels["method"] for outcome in outcomes)
    return {method: [o for o in outcomes if o.labels["method"] == method] for method in methods}


def _points(
    axes: "Axes", x: list[float], alike: list[Outcome], label: str = "", faint: bool = False
) -> None:
    """Designs of one method, filled if they are feasible."""
    method, y = alike[0].labels["method"], [outcome.position_bound_mm for outcome in alike]
    axes.plot(
        x,
        y,
        MARKERS[method],
        color=COLOURS[method],
        label=label,
        ms=4 if faint else 6,
        alpha=0.35 if faint else 0.85,
        fillstyle="full" if alike[0].feasible else "none",
    )


def _scale(axes: "Axes", which: str, values: list[float]) -> None:
    if values and 0 < LOG_PAST_RATIO * min(values) < max(values):
        axes.set(**{f"{which}scale": "log"})
        axis = axes.xaxis if which == "x" else axes.yaxis
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))


def _headings(result: SweepResult, *more: str) -> str:
    return _plain(", ".join([*(result.headings[key] for key in result.varied), *more]))


def _values(outcome: Outcome, keys: Sequence[str]) -> str:
    return _plain(", ".join(f"{outcome.labels[key]!s:.20}" for key in keys))


def _plain(text: str) -> str:
    """Matplotlib takes what stands between dollar signs for a formula."""
    return text.replace("$", r"\$")

"""Any column of any of the report's tables, as a figure."""

import math
from typing import TYPE_CHECKING

from hwisac.lab.paper.exhibit import Numbers
from hwisac.lab.paper.study import Study
from hwisac.report.journal import MARKERS, axis_label, legend_above, name_axis
from hwisac.report.style import tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_column(study: Study, numbers: Numbers, column: str) -> "Figure":
    """Curves along the second column, if that is a key too. Otherwise a bar for each row."""
    figure = study.figure(3.6)
    axes, index = figure.subplots(), numbers.columns.index(column)
    names = list(dict.fromkeys(row[0] for row in numbers.rows))
    if len(names) == len(numbers.rows):
        marks = [" (infeasible)" * (not met) for met in numbers.met]
        labels = [f"{name}{mark}" for name, mark in zip(names, marks, strict=True)]
        values = [float(row[index]) for row in numbers.rows]
        bars = axes.barh(labels, [it if math.isfinite(it) else 0 for it in values], height=0.6)
        axes.bar_label(bars, [f"{it:.3g}" for it in values], padding=2)
        axes.margins(x=0.2)
        axes.invert_yaxis()
        axes.set_xlabel(axis_label(column))
        if isinstance(names[0], int):
            axes.set_ylabel(axis_label(numbers.columns[0]))
    else:
        for name, marker in zip(names, MARKERS, strict=False):
            own = [n for n, row in enumerate(numbers.rows) if row[0] == name]
            x, y = ([float(numbers.rows[n][i]) for n in own] for i in (1, index))
            axes.plot(x, y, marker=marker, ms=4, lw=1.2, label=name)
            missed = [i for i, n in enumerate(own) if not numbers.met[n]]
            axes.plot([x[i] for i in missed], [y[i] for i in missed], "kx", ms=8)
        name_axis(axes.xaxis, numbers.columns[1])
        name_axis(axes.yaxis, column)
        legend_above(figure, axes)
    tidy(axes)
    return figure

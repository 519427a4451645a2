"""A figure at the size at which a journal prints it, with its numbers beside it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hwisac.errors import InputError
from hwisac.files.atomic import PathLike, write_text
from hwisac.files.outputs import Output, outputs
from hwisac.files.replacing import require_like
from hwisac.files.table import write_table
from hwisac.report.style import CYCLE, as_label, require_picture_path, save_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

WIDTHS_IN = {"one": 3.5, "two": 7.16}  # IEEE's columns
LEAST_MM, MOST_MM = 70, 300
TYPE_PT = 8
MARKERS = "osv^DpP<>X"  # so that curves differ in grey too
UNITS = {
    "bps_per_hz": "bit/s/Hz",
    "db_per_km": "dB/km",
    "m_s": "m/s",
    "deg": "°",
    "us": "µs",
    **{unit.lower(): unit for unit in ("dB", "dBm", "dBsm", "GHz", "W", "mW", "J", "pJ")},
    **{unit: unit for unit in ("m", "mm", "s", "ms")},
}
LABELS = {
    "passed": "Units that pass",
    "bits_per_joule": "Energy efficiency (Gbit/J)",
    "max_bound_mm": "Limit on the position bound (mm)",
    "computed": "Relative efficiency",
    "paper": "Relative efficiency, in the paper",
    "least_possible": "Least relative efficiency",
    "located": "Scatterers found",
    "gap_db": "Gap to fully digital (dB)",
}
ACRONYMS = re.compile(r"\b(rf|pa|snr|sinr|nmse|rcs)\b")


def width_in(width: str | float) -> float:
    """`width` is "one" or "two" columns, or millimetres."""
    with suppress(ValueError, TypeError):
        if LEAST_MM <= float(width) <= MOST_MM:
            return float(width) / 25.4
    if str(width) not in WIDTHS_IN:
        raise InputError(
            f"`width` is {width}. Give one or two, for columns, or {LEAST_MM} to {MOST_MM} mm."
        )
    return WIDTHS_IN[str(width)]


@contextmanager
def in_print() -> Iterator[None]:
    """Make and save the figure inside."""
    from matplotlib import rc_context

    style: dict[Any, Any] = {"font.size": TYPE_PT, "axes.prop_cycle": f"cycler(color={CYCLE})"}
    with rc_context(style | {"savefig.bbox": "standard"}):  # "tight" would change the width
        yield


def figure_files(path: PathLike) -> tuple[Output, Output]:
    require_picture_path(path)
    return (path, "picture"), (Path(path).with_suffix(".csv"), None)


def save_with_data(
    figure: "Figure", path: PathLike, names: Sequence[str], rows: Iterable[Iterable[object]]
) -> None:
    """The CSV file takes the figure's name. Both are written, or neither."""
    with outputs(*figure_files(path)):
        table, text = Path(path).with_suffix(".csv"), write_table(names, rows)
        require_like(table, text.encode(errors="replace"))  # nobody named it, even in a script
        save_figure(figure, path)
        write_text(table, text)


def legend_above(figure: "Figure", axes: "Axes", title: str | None = None) -> None:
    """The key to `axes`, in as many columns as the figure has room for."""
    handles, labels = axes.get_legend_handles_labels()
    spacing: dict[str, Any] = {"handlelength": 1.6, "columnspacing": 1.2, "handletextpad": 0.5}
    for columns in range(len(labels), 0, -1):
        legend = figure.legend(
            handles,
            labels,
            loc="outside upper center",
            ncols=columns,
            title=title,
            frameon=False,
            **spacing,
        )
        if columns == 1 or legend.get_window_extent().width < 0.98 * figure.bbox.width:
            return
        legend.remove()


def name_axis(axis: "Axis", name: str) -> None:
    """After its scale is set."""
    axis.set_label_text(axis_label(name))
    if name == "bits_per_joule":
        axis.set_major_formatter(lambda value, _: f"{value / 1e9:g}")
        axis.set_ticklabels([], minor=True)


def axis_label(name: str) -> str:
    """A key or a column in words: min_sinr_db is "Min SINR (dB)"."""
    ending = next((ending for ending in UNITS if name.endswith(f"_{ending}")), None)
    words = name.removesuffix(f"_{ending}").replace("_", " ")
    words = ACRONYMS.sub(lambda found: found[0].upper(), words)
    unit = f" ({UNITS[ending]})" if ending else ""
    return LABELS.get(name) or as_label(words[:1].upper() + words[1:] + unit)

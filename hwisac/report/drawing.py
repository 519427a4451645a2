"""Levels in decibels on matplotlib's axes. Every cut is a curve, and every map a grid."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hwisac.errors import InputError
from hwisac.report.style import AXIS_LABELS, as_label, foot, tidy
from hwisac.units import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.transforms import Transform

COLOUR_MAP = "viridis"


def require_span(span_db: float) -> None:
    if not 0 < span_db < np.inf:
        raise InputError(f"`span_db` is {span_db:g}. Give a positive number of decibels.")


def draw_curve(
    ax: "Axes", along: str, x: Floats, level_db: Floats, quantity: str, span_db: float, **line: Any
) -> None:
    """The arrays are (point,), and `x` is the coordinate `along`. `line` goes to `plot`."""
    require_span(span_db)
    if ax.name == "polar" and along not in ("angle_deg", "elevation_deg"):
        raise InputError(f"A polar plot needs a cut in angle or elevation, not along {along}.")
    if "label" in line:
        line["label"] = as_label(line["label"])
    ax.plot(on_axes(ax, x), level_db, gid="cut", **line)
    _frame(ax, AXIS_LABELS[along], f"{quantity} (dB)", span_db)


def draw_grid(
    ax: "Axes",
    x: Floats | Ints,
    y: Floats,
    level_db: Floats,
    top_db: float,
    span_db: float,
    smooth: bool = False,
) -> "ScalarMappable":
    """`level_db` is (y, x). Cells are flat unless `smooth`. The result is for a colour bar."""
    scale: dict[str, Any] = {"vmin": top_db - span_db, "vmax": top_db, "cmap": COLOUR_MAP}
    shading: Any = "gouraud" if smooth else "nearest"
    return ax.pcolormesh(x, y, level_db, shading=shading, rasterized=True, **scale)


def legend(ax: "Axes") -> None:
    """Under the axes, where it hides no curve, in as many columns as fit."""
    from matplotlib import rcParams

    if not (labels := ax.get_legend_handles_labels()[1]):
        return
    em_in = rcParams["font.size"] / 72
    width_em = ax.bbox.width / ax.figure.dpi / em_in
    columns = int(np.clip(width_em // (max(map(len, labels)) / 2 + 3.5), 1, len(labels)))
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, foot(ax)),
        bbox_transform=_lowered(ax, 3.2),
        ncols=columns,
        frameon=False,
        fontsize="small",
        handlelength=1.6,
        columnspacing=1.2,
    )


def _lowered(ax: "Axes", ems: float) -> "Transform":
    """The axes' own coordinates, moved down by so many heights of the font."""
    from matplotlib import rcParams
    from matplotlib.transforms import ScaledTranslation

    drop_in = ems * rcParams["font.size"] / 72
    return ax.transAxes + ScaledTranslation(0, -drop_in, ax.figure.dpi_scale_trans)


def on_axes(ax: "Axes", x: Floats) -> Floats:
    return np.radians(x) if ax.name == "polar" else x


def _frame(ax: "Axes", x_label: str, y_label: str, span_db: float) -> None:
    """Limits that take in every cut on the axes, and on those that share their scale."""
    lines = (line for axes in ax.get_shared_y_axes().get_siblings(ax) for line in axes.lines)
    cuts = [np.asarray(line.get_xydata()) for line in lines if line.get_gid() == "cut"]
    x, level_db = np.concatenate(cuts).T
    top_db = level_db.max()
    bottom_db = max(level_db.min(), top_db - span_db)
    room_db = max(0.05 * (top_db - bottom_db), 0.1)
    tidy(ax)
    if ax.name != "polar":
        ax.set(xlabel=x_label, ylabel=y_label, ylim=(bottom_db - room_db, top_db + room_db))
        listed = x_label == AXIS_LABELS["point"]
        ax.margins(x=0.03 if listed else 0)
        ax.locator_params(axis="x", integer=listed)
        ax.ticklabel_format(useOffset=False)
        return
    from matplotlib.ticker import MaxNLocator

    polar: Any = ax
    polar.set_theta_zero_location("N")
    polar.set_theta_direction(-1)
    if abs(x).max() <= np.pi / 2:
        polar.set_thetalim(-np.pi / 2, np.pi / 2)
        polar.set_xticks(np.radians(np.arange(-90, 91, 30)))
    else:
        ticks_deg = np.arange(0, 360, 45)
        polar.set_thetagrids(ticks_deg, [f"{180 - (180 - tick) % 360}°" for tick in ticks_deg])
    polar.set_rlim(top_db - span_db, top_db + room_db)
    low_db, high_db = polar.get_ylim()
    ticks = MaxNLocator(5, steps=[1, 2, 5]).tick_values(low_db, high_db)
    polar.set_rticks([tick for tick in ticks if low_db < tick <= high_db])
    polar.set_xlabel(y_label)
    polar.xaxis.set_label_coords(0.5, foot(ax), _lowered(ax, 2.2))

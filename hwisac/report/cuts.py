"""Cuts through a pattern: of the whole precoder, of each chain, and of each user's stream."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hwisac.array.places import Places
from hwisac.errors import InputError
from hwisac.methods.designs import Design
from hwisac.report.coordinates import POLAR, coordinate, line_through, running
from hwisac.report.levels import Feed, Levels, Scanned, default_places, levels_of
from hwisac.report.style import AXIS_LABELS, as_label, foot, given_or_new, stamp, tidy
from hwisac.units import Floats, db

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.transforms import Transform

SPAN_DB = 45.0
LEAST_SHARE = 1e-5  # of the power; sensing streams with less are the solver's rounding
FEW_POINTS = 40  # so few measured points get a marker each


def plot_cut(
    source: Design | Scanned,
    ax: "Axes | None" = None,
    *,
    along: str | None = None,
    polar: bool = False,
    design: Design | None = None,
    places: Places | None = None,
    chain: int | str | None = None,
    frequency_hz: float | None = None,
    normalise: bool = False,
    span_db: float = SPAN_DB,
    **line: Any,
) -> "Axes":
    """Draw one curve of level against position, and return the axes. Call it again to overlay.

    A design gives its array gain over one isotropic element, at (point,) `places` or through its
    aim. A measurement gives |S21|: its chains are added through the baseband of `design`, or with
    none, as powers. `chain` picks one chain, or "sum" for the powers of all. The curve is the mean
    over the tones, or the tone nearest to `frequency_hz`.

    `along` is "angle_deg", "elevation_deg" or "range_m", or for a plane "x_m", "y_m" or "z_m". A
    map is cut through its peak. `normalise` puts the peak at 0 dB, and `span_db` is how far down
    the axes reach. Other keywords, such as `label` and `color`, go to matplotlib's `plot`.
    """
    feed = Feed(design, chain, None, frequency_hz)
    levels, along = cut_of(_levels(source, feed, places, along), along)
    ax = given_or_new(ax, polar)
    draw_cut(ax, levels, along, levels.mean_db.max() if normalise else None, span_db, line)
    return ax


def plot_chains(
    source: Design | Scanned,
    ax: "Axes | None" = None,
    *,
    along: str | None = None,
    polar: bool = False,
    places: Places | None = None,
    frequency_hz: float | None = None,
    span_db: float = SPAN_DB,
) -> "Axes":
    """A cut for each chain, driven alone. Of a design, only those with a closed link are drawn."""
    if isinstance(source, Design):
        chains = np.flatnonzero(source.switches.any(axis=0)).tolist()
    else:
        chains = list(range(source.s21.shape[-1]))
    feeds = {f"Chain {chain}": Feed(None, chain, None, frequency_hz) for chain in chains}
    curves = {name: _levels(source, feed, places, along) for name, feed in feeds.items()}
    return _draw_family(given_or_new(ax, polar), curves, along, span_db)


def plot_streams(
    source: Design | Scanned,
    ax: "Axes | None" = None,
    *,
    along: str | None = None,
    polar: bool = False,
    design: Design | None = None,
    places: Places | None = None,
    frequency_hz: float | None = None,
    span_db: float = SPAN_DB,
) -> "Axes":
    """A cut for each user's stream, and one for the sensing streams together.

    A measurement needs the `design` that was measured. With no `places`, a design's stream is cut
    through its own user. A dotted line of the stream's colour marks the user.
    """
    design = source if isinstance(source, Design) else design
    if design is None:
        raise InputError("The streams of a measurement need the `design` that was measured.")
    users, curves = design.scenario.users, {}
    for k, user in enumerate(users):
        own = places
        if source is design and places is None:
            at = {name: getattr(user, name) for name in POLAR}
            own = default_places(design, along or "angle_deg", **at)
        feed = Feed(design, None, slice(k, k + 1), frequency_hz)
        curves[f"User {k}"] = _levels(source, feed, own, along)
    stream_w = np.sum(abs(design.precoder) ** 2, axis=(0, 1))
    if stream_w[len(users) :].sum() > LEAST_SHARE * stream_w.sum():
        feed = Feed(design, None, slice(len(users), None), frequency_hz)
        curves["Sensing" if users else "All streams"] = _levels(source, feed, places, along)
    ax = given_or_new(ax, polar)
    earlier = len(ax.lines)
    _draw_family(ax, curves, along, span_db)
    if (along := cut_of(next(iter(curves.values())), along)[1]) in POLAR:
        for user, curve in zip(users, ax.lines[earlier:], strict=False):
            where = _on_axes(ax, np.array([getattr(user, along)]))[0]
            ax.axvline(where, color=curve.get_color(), ls=":", lw=1)
    return ax


def cut_of(levels: Levels, along: str | None) -> tuple[Levels, str]:
    """The points of one cut, in rising order, and the coordinate that it runs along.

    Places that make no cut stay whole, in their own order.
    """
    free = running(levels.places)
    if along is not None and along not in (*free, "point"):
        raise InputError(
            f"`along` is {along}, but the positions vary in {' and '.join(free) or 'nothing'}."
        )
    if not free and len(levels.frequency_hz) > 1 and len(levels.places) == 1:
        return levels, "frequency_ghz"
    if not free or along == "point":
        return levels, "point"
    chosen = along or free[0]
    cut = levels.take(line_through(levels.places, levels.peak, chosen))
    return (levels, "point") if len(cut.places) < min(3, len(levels.places)) else (cut, chosen)


def draw_cut(
    ax: "Axes",
    levels: Levels,
    along: str,
    peak_db: float | None,
    span_db: float,
    line: dict[str, Any],
) -> None:
    """With `peak_db`, relative to it."""
    if not 0 < span_db < np.inf:
        raise InputError(f"`span_db` is {span_db:g}. Give a positive number of decibels.")
    if ax.name == "polar" and along not in ("angle_deg", "elevation_deg"):
        raise InputError(f"A polar plot needs a cut in angle or elevation, not along {along}.")
    if along == "frequency_ghz":
        x, level_db = levels.frequency_hz / 1e9, db(levels.power[0])
    else:
        x, level_db = coordinate(levels.places, along), levels.mean_db
    level_db = level_db - (peak_db or 0)
    style: dict[str, Any] = {"linewidth": 1.2}
    if not levels.computed and len(x) < FEW_POINTS:
        style |= {"marker": "o", "markersize": 3}
    if along == "point":
        style |= {"marker": "o", "markersize": 3, "linestyle": "none"}
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    style |= normalize_kwargs(line, Line2D)
    if "label" in style:
        style["label"] = as_label(style["label"])
    ax.plot(_on_axes(ax, x), level_db, gid="cut", **style)
    quantity = levels.quantity if peak_db is None else "Relative level"
    _frame(ax, AXIS_LABELS[along], f"{quantity} (dB)", span_db)
    if levels.emulated:
        stamp(ax)


def _levels(
    source: Design | Scanned, feed: Feed, places: Places | None, along: str | None
) -> Levels:
    if isinstance(source, Design) and places is None:
        if along not in (None, *POLAR):
            raise InputError(f"`along` is {along}. Give one of {', '.join(POLAR)}, or `places`.")
        places = default_places(source, along or "angle_deg")
    return levels_of(source, feed, places)


def _draw_family(
    ax: "Axes", curves: dict[str, Levels], along: str | None, span_db: float
) -> "Axes":
    for label, levels in curves.items():
        draw_cut(ax, *cut_of(levels, along), None, span_db, {"label": label})
    legend(ax)
    return ax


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


def _on_axes(ax: "Axes", x: Floats) -> Floats:
    return np.radians(x) if ax.name == "polar" else x


def _frame(ax: "Axes", x_label: str, y_label: str, span_db: float) -> None:
    """Limits that take in every cut on the axes."""
    cuts = [np.asarray(line.get_xydata()) for line in ax.lines if line.get_gid() == "cut"]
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

"""Cuts, maps and planes in front of the array, as `Places` in the order of visiting."""

import math

import numpy as np
from numpy.typing import ArrayLike

from hwisac.array.places import Places
from hwisac.errors import InputError
from hwisac.units import Floats

MOST_PLACES = 1_000_000
MOST_POINTS = 20_000  # along one axis


def polar_grid(range_m: ArrayLike, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Places:
    """Every combination of these values. Each argument is one value or a list of them.

    One list makes a cut, and two a map. Angle runs fastest and range slowest, to and fro, so that
    the probe never travels back along a row.
    """
    axes = _to_and_fro(range_m=range_m, elevation_deg=elevation_deg, angle_deg=angle_deg)
    return require_in_front(Places(axes[0], axes[2], axes[1]))


def plane_grid(x_m: ArrayLike, y_m: ArrayLike, z_m: ArrayLike) -> Places:
    """Every combination of these coordinates: x along the array, y up and z along broadside.

    One `z_m` makes a plane that faces the array, and one `y_m` a level plane. x runs fastest.
    """
    z, y, x = _to_and_fro(z_m=z_m, y_m=y_m, x_m=x_m)
    if z.min() <= 0:
        raise InputError(f"`z_m` holds {z.min():g}. The probe must be in front of the array.")
    return Places.from_xyz(np.stack([x, y, z], axis=1))


def require_in_front(places: Places) -> Places:
    if not 0 < len(places) <= MOST_PLACES:
        raise InputError(f"There are {len(places):,} positions. Give 1 to {MOST_PLACES:,}.")
    if (bad := places.range_m[~(places.range_m > 0) | np.isinf(places.range_m)]).size:
        raise InputError(f"`range_m` is {bad[0]:g}. Give a positive number of metres.")
    for name in "angle_deg", "elevation_deg":
        require_angles(name, getattr(places, name))
    return places


def require_angles(name: str, angles_deg: ArrayLike) -> None:
    values = np.ravel(angles_deg)
    if (bad := values[~(abs(values) <= 90)]).size:
        raise InputError(f"`{name}` is {bad[0]:g}, outside -90 to 90. Angles count from broadside.")


def _to_and_fro(**given: ArrayLike) -> list[Floats]:
    """Three (point,) arrays. The last runs fastest, and each turns back at its ends."""
    axes = [np.atleast_1d(np.asarray(values, float)) for values in given.values()]
    for name, values in zip(given, axes, strict=True):
        if values.ndim != 1 or not values.size or not np.isfinite(values).all():
            raise InputError(f"`{name}` must be a finite number, or a list of them.")
    if (count := math.prod(map(len, axes))) > MOST_PLACES:
        raise InputError(f"The grid has {count:,} positions, past the limit of {MOST_PLACES:,}.")
    walked, stride = [], count
    for values in axes:
        stride //= len(values)
        lap, index = np.divmod(np.arange(count) // stride, len(values))
        walked.append(values[np.where(lap % 2, len(values) - 1 - index, index)])
    return walked


def require_count(name: str, points: int | None) -> None:
    if points is not None and not 1 <= points <= MOST_POINTS:
        raise InputError(f"`{name}` is {points}. Give a number from 1 to {MOST_POINTS:,}.")


def steps_over(span: float, step: float) -> int:
    """How many points cover `span`, both ends included, at most `step` apart."""
    return math.ceil(round(abs(span) / step, 6)) + 1

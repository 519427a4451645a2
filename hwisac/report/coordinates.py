"""Which coordinates a set of places runs along: one for a cut, two for a map."""

import numpy as np

from hwisac.array.places import Places
from hwisac.units import Bools, Floats, Ints

POLAR = "angle_deg", "elevation_deg", "range_m"
CARTESIAN = "x_m", "y_m", "z_m"
ON_A_PLANE = {"angle_deg": "x_m", "elevation_deg": "y_m"}
SAME_DEG, SAME_RANGE = 1e-3, 1e-3  # the second is a share
DIGITS = 6  # a micrometre, or a millionth of a degree


def coordinate(places: Places, name: str) -> Floats:
    """(point,) by a name in POLAR or CARTESIAN, or "point" for the points' own order."""
    if name == "point":
        return np.arange(len(places), dtype=float)
    values = getattr(places, name) if name in POLAR else places.xyz_m[:, CARTESIAN.index(name)]
    return np.asarray(values.round(DIGITS) + 0.0)


def running(places: Places) -> tuple[str, ...]:
    """The coordinates that vary, in the system whose grid the places fill more tightly."""

    def counts(names: tuple[str, ...]) -> dict[str, int]:
        return {name: len(np.unique(coordinate(places, name))) for name in names}

    systems = [POLAR] if np.isnan(places.xyz_m).any() else [POLAR, CARTESIAN]
    best = min(map(counts, systems), key=lambda count: np.prod([*count.values()], dtype=float))
    return tuple(name for name, count in best.items() if count > 1)


def through(places: Places, point: int, free: tuple[str, ...]) -> Bools:
    """(point,) those that differ from `point` in the `free` coordinates alone.

    On a plane, a row stands for an arc in angle, and a column for one in elevation.
    """
    range_m = np.nan_to_num(places.range_m[point])
    same_within = dict.fromkeys(POLAR, SAME_DEG) | {"range_m": SAME_RANGE * range_m}
    same_within |= dict.fromkeys(CARTESIAN, np.radians(SAME_DEG) * range_m)

    def same(name: str) -> Bools:
        values = coordinate(places, name)
        return np.asarray(np.isclose(values, values[point], 0, same_within[name], equal_nan=True))

    choices = [{*POLAR} - {*free}] if {*free} <= {*POLAR} else []
    if "range_m" not in free and not np.isnan(places.xyz_m).any():
        choices.append({*CARTESIAN} - {ON_A_PLANE.get(name, name) for name in free})
    found = (np.all([same(name) for name in held], axis=0) for held in choices)
    return np.asarray(max(found, key=np.count_nonzero))


def line_through(places: Places, point: int, along: str) -> Ints:
    """The points of one cut, in rising order."""
    points = np.flatnonzero(through(places, point, (along,)))
    return points[np.argsort(coordinate(places[points], along), kind="stable")]


def describe(places: Places, free: tuple[str, ...]) -> str:
    """Where a cut or map lies, such as "3 m, 10° up", by the coordinates that stay fixed."""
    forms = {
        "range_m": "{:.4g} m",
        "angle_deg": "{:.4g}°",
        "elevation_deg": "elevation {:.4g}°",
        "x_m": "x = {:.4g} m",
        "y_m": "y = {:.4g} m",
        "z_m": "z = {:.4g} m",
    }
    system = CARTESIAN if set(free) & set(CARTESIAN) else POLAR
    parts = []
    for name in (name for name in forms if name in system and name not in free):
        values = coordinate(places, name)
        if np.all(values == values[0]) and (values[0] or name not in ("elevation_deg", "y_m")):
            parts.append(forms[name].format(values[0]))
    return ", ".join(parts)

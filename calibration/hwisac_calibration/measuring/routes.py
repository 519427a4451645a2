"""The angles of a default cut, and the limits of what a scan may ask for."""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from hwisac.array.grids import plane_grid as plane_grid
from hwisac.array.grids import polar_grid as polar_grid
from hwisac.array.grids import (
    require_angles,
    require_in_front,
)
from hwisac.array.places import Places
from hwisac.errors import InputError
from hwisac.methods.aim import target_aim
from hwisac.model.scenario import Scenario
from hwisac.units import Floats

if TYPE_CHECKING:
    from hwisac_drivers.bench import Bench

SPAN_DEG, STEP_DEG = 60.0, 0.5
PAST_AN_AIM_DEG = 5.0
MOST_POINTS = 20_000  # along one axis
MOST_VALUES = 20_000_000
MOST_AVERAGES = 1000


def require_feasible(bench: "Bench", places: Places, states: int, averages: int = 1) -> None:
    """Refuses to read so many states at each of the places, before anything has moved."""
    require_in_front(places)
    if not 1 <= averages <= MOST_AVERAGES:
        raise InputError(f"`averages` is {averages}. Give a number from 1 to {MOST_AVERAGES:,}.")
    values = states * len(places) * len(bench.frequency_hz) * bench.board.profile.chains
    if values > MOST_VALUES:
        raise InputError(
            f"The scan holds {values:,} values, one for each point, tone, chain and design, which "
            f"is past the limit of {MOST_VALUES:,}. Measure fewer `points`."
        )
    bench.check_reach(places.range_m, places.angle_deg, places.elevation_deg)


def require_count(name: str, points: int | None) -> None:
    if points is not None and not 1 <= points <= MOST_POINTS:
        raise InputError(f"`{name}` is {points}. Give a number from 1 to {MOST_POINTS:,}.")


def cut_angles_deg(
    scenario: Scenario | None,
    start_deg: float | None = None,
    stop_deg: float | None = None,
    points: int | None = None,
    aims_deg: ArrayLike = (),
) -> Floats:
    """By default ±60°, or wider to take in the users, the target and `aims_deg`, in steps of 0.5°.

    Arrays wider than 64 wavelengths get finer steps, to keep two in each beamwidth.
    """
    for name, value in ("start_deg", start_deg), ("stop_deg", stop_deg):
        require_angles(name, value or 0)
    require_count("points", points)
    aims, step_deg = [*np.ravel(aims_deg)], STEP_DEG
    if scenario:
        aims += [target_aim(scenario).angle_deg, *(user.angle_deg for user in scenario.users)]
        aims += scenario.target.angle_span_deg if scenario.target.stated else []
        step_deg = min(step_deg, 32 * scenario.layout.beamwidths(scenario.wavelength_m)[0])
    aims.append(0.0)
    if points == 1:
        return np.array([next(a for a in (start_deg, stop_deg, aims[0]) if a is not None)], float)
    if start_deg is None:
        start_deg = max(min(-SPAN_DEG, np.floor(min(aims)) - PAST_AN_AIM_DEG), -90)
    if stop_deg is None:
        stop_deg = min(max(SPAN_DEG, np.ceil(max(aims)) + PAST_AN_AIM_DEG), 90)
    return np.linspace(start_deg, stop_deg, points or steps_over(stop_deg - start_deg, step_deg))


def steps_over(span: float, step: float) -> int:
    """How many points cover `span`, both ends included, at most `step` apart."""
    return math.ceil(round(abs(span) / step, 6)) + 1

"""The model as a method of one's own needs it: rows to multiply the antennas' weights by."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hwisac.array import field
from hwisac.array.hardware import Hardware
from hwisac.array.places import FAR_M, Place, Places
from hwisac.errors import InputError
from hwisac.model.channels import user_channel
from hwisac.model.scenario import Scenario
from hwisac.units import Complexes

FORMS = (
    "Give Places, users or scatterers, or rows of (range_m, angle_deg) with an optional "
    "elevation_deg."
)


def steering(
    scenario: Scenario,
    places: Places | Place | Sequence[Place] | ArrayLike,
    hardware: Hardware | None = None,
) -> Complexes:
    """(tone, place, antenna), with no unit: spherical waves, of norm 1 for isotropic elements.

    The field of (antenna,) weights in √W is `steering @ weights`, with no conjugate. Its square is
    the focused power that the limits on illumination and exposure hold against the tone budget.

    `places` is a `Places`; or users, scatterers or rows of (range_m, angle_deg[, elevation_deg]);
    or one of those alone. An infinite range is the far field. With a calibration's `hardware` the
    waves are as it fitted them.
    """
    layout = scenario.built_as(hardware).layout.with_fit(hardware.geometry if hardware else None)
    return field.steering(layout, _as_places(places), scenario.frequency_hz)


def channels(scenario: Scenario, hardware: Hardware | None = None) -> Complexes:
    """(tone, user, antenna), with no unit. For weights in √W a user receives `channel @ weights`.

    That is in √W too, after the path's loss and the user's own combiner, and its noise on a tone is
    `scenario.noise_w`. With a calibration's `hardware` the paths start as it fitted them. A user's
    own `channel` comes back as it was given, on the scenario's tones.
    """
    scenario, geometry = scenario.built_as(hardware), hardware.geometry if hardware else None
    shape = scenario.signal.subcarriers, len(scenario.users), scenario.array.antennas
    rows = np.empty(shape, complex)
    for number, user in enumerate(scenario.users):
        rows[:, number] = user_channel(scenario, user, geometry)
    return rows


def _as_places(given: Any) -> Places:
    try:
        rows = np.reshape([_row(place) for place in _listed(given)], (-1, 3))
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"`places` is {given!r:.100}. {FORMS}") from None
    sound = (rows[:, 0] > 0) & (abs(rows[:, 1:]) <= 90).all(axis=1)
    if not sound.all():
        range_m, angle_deg, elevation_deg = rows[number := sound.argmin()]
        raise InputError(
            f"`places`[{number}] has a range of {range_m:g} m, an angle of {angle_deg:g}° and an "
            f"elevation of {elevation_deg:g}°. Give a range above 0, then angles from -90 to 90."
        )
    return Places.at(np.minimum(rows[:, 0], FAR_M), rows[:, 1], rows[:, 2])


def _listed(given: Any) -> list[Any]:
    if isinstance(given, Places):
        return list(zip(*given.polar, given.elevation_deg, strict=True))
    listed = [given] if hasattr(given, "angle_deg") else list(given)
    return [listed] if listed and isinstance(listed[0], Real) else listed


def _row(place: Any) -> list[float]:
    if isinstance(place, str):
        raise TypeError
    if hasattr(place, "angle_deg"):
        if place.angle_deg is None:
            raise InputError("`places` has a user with a channel and no place. Use `channels`.")
        place = place.range_m, place.angle_deg, getattr(place, "elevation_deg", 0.0)
    range_m, angle_deg, elevation_deg = place if len(place) == 3 else (*place, 0.0)
    return [float(range_m), float(angle_deg), float(elevation_deg)]

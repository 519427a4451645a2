"""Spherical waves from a line array. The field of weights w is `steering @ w`, no conjugate."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from hwisac.units import SPEED_OF_LIGHT, Complexes, Floats


class Place(Protocol):
    @property
    def range_m(self) -> float: ...
    @property
    def angle_deg(self) -> float: ...


def positions(places: Sequence[Place]) -> tuple[Floats, Floats]:
    """(point,) ranges in metres and (point,) angles in degrees."""
    return np.array([p.range_m for p in places]), np.array([p.angle_deg for p in places])


def wavenumber(frequency_hz: Floats) -> Floats:
    return 2 * np.pi * frequency_hz / SPEED_OF_LIGHT


def distances_m(x_m: Floats, range_m: ArrayLike, angle_deg: ArrayLike) -> Floats:
    """(point, antenna) exact distances. A positive angle leans toward positive x."""
    r, angle = _columns(range_m, angle_deg)
    return np.asarray(np.sqrt(r**2 + x_m**2 - 2 * r * x_m * np.sin(angle)))


def steering(
    x_m: Floats, frequency_hz: Floats, range_m: ArrayLike, angle_deg: ArrayLike
) -> Complexes:
    """(tone, point, antenna), of unit norm and referenced to the centre of the array."""
    extra_m = distances_m(x_m, range_m, angle_deg) - _columns(range_m, angle_deg)[0]
    phase = wavenumber(frequency_hz)[:, None, None] * extra_m
    return np.asarray(np.exp(-1j * phase) / np.sqrt(len(x_m)))


def phase_slopes(
    x_m: Floats, frequency_hz: Floats, range_m: ArrayLike, angle_deg: ArrayLike
) -> Floats:
    """(tone, point, 2, antenna): radians of one-way phase per metre (across, along) of movement.

    The slope that all tones and antennas share is left out. An unknown reflection phase hides
    it, and it would swamp the rest in floating point.
    """
    r, angle = _columns(range_m, angle_deg)
    distance = distances_m(x_m, range_m, angle_deg)
    across = -x_m * np.cos(angle) / distance
    along = (r - x_m * np.sin(angle)) / distance
    k = wavenumber(frequency_hz)
    slopes = -k[:, None, None, None] * np.stack([across, along], axis=1)
    slopes[:, :, 1] += k.mean()
    return slopes


def _columns(range_m: ArrayLike, angle_deg: ArrayLike) -> tuple[Floats, Floats]:
    ranges, angles = np.broadcast_arrays(np.asarray(range_m, float), np.deg2rad(angle_deg))
    return ranges.reshape(-1, 1), angles.reshape(-1, 1)

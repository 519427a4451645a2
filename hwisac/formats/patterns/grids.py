"""The pairs of angles by which programs name a direction. A direction is (3, reading): x, y, z."""

from collections.abc import Callable

import numpy as np

from hwisac.formats.file_readings import wrapped_deg
from hwisac.units import Bools, Floats

SAME_DEG = 1e-3  # files round their angles

Directions = Callable[[Floats, Floats], Floats]


def spherical(theta_deg: Floats, phi_deg: Floats) -> Floats:
    theta, phi = np.radians(theta_deg), np.radians(phi_deg)
    return np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])


def azimuth_elevation(azimuth_deg: Floats, elevation_deg: Floats) -> Floats:
    """The poles are on y, as are those of the array's own angle and elevation.

    The cosine of 90° is not quite 0, so a pole keeps its azimuth, which Ludwig 2 needs.
    """
    azimuth, up = np.radians(azimuth_deg), np.radians(elevation_deg)
    return np.array([np.cos(up) * np.sin(azimuth), np.sin(up), np.cos(up) * np.cos(azimuth)])


def alpha_epsilon(alpha_deg: Floats, epsilon_deg: Floats) -> Floats:
    """The poles are on x. Alpha leans toward x, and epsilon toward y."""
    return azimuth_elevation(epsilon_deg, alpha_deg)[[1, 0, 2]]


def theta_phi(directions: Floats) -> tuple[Floats, Floats]:
    """In degrees. On the z axis phi is 0, whatever the rounding."""
    x, y, z = np.round(directions, 14) + 0.0
    return np.degrees(np.arctan2(np.hypot(x, y), z)), np.degrees(np.arctan2(y, x))


def near(angle_deg: Floats, wanted_deg: float) -> Bools:
    return abs(wrapped_deg(angle_deg - wanted_deg)) < SAME_DEG

"""A tilted, elliptical dipole off the origin, in each basis and grid, from vectors alone."""

import numpy as np

MOMENT = np.array([1, 0.4 + 0.2j, 0.3])
PLACE = np.array([0.6, -0.4, 0.2])  # in radians of phase
X, Y, Z = np.eye(3)


def field(toward, moment=MOMENT):
    return (moment - toward * (toward @ moment)) * np.exp(1j * toward @ PLACE)


def sin_cos(angle_deg):
    return np.sin(np.radians(angle_deg)), np.cos(np.radians(angle_deg))


def theta_phi(theta, phi):
    """A direction, and the unit vectors along which its two angles grow."""
    (st, ct), (sp, cp) = sin_cos(theta), sin_cos(phi)
    return np.array([[st * cp, st * sp, ct], [ct * cp, ct * sp, -st], [-sp, cp, 0]])


def folded(theta, phi):
    signed = (theta + 180) % 360 - 180
    return theta_phi(-signed, phi + 180) if -180 < signed < 0 else theta_phi(theta, phi)


def azimuth_elevation(azimuth, elevation):
    (sa, ca), (se, ce) = sin_cos(azimuth), sin_cos(elevation)
    return np.array([[ce * sa, se, ce * ca], [ca, 0, -sa], [-se * sa, ce, -se * ca]])


def alpha_epsilon(alpha, epsilon):
    (sa, ca), (se, ce) = sin_cos(alpha), sin_cos(epsilon)
    return np.array([[sa, ca * se, ca * ce], [ca, -sa * se, -sa * ce], [0, ce, -se]])


def carried(toward):
    """Ludwig 3: x and y, carried from z along the great circle."""
    return np.array([toward, *(u - (toward + Z) * (toward @ u) / (1 + toward[2]) for u in (X, Y))])


def ludwig_3(theta, phi):
    return carried(theta_phi(theta, phi)[0])


def linear(frame, moment=MOMENT):
    return frame[1:] @ field(frame[0], moment)


def circular(frame):
    """Left and right. A right-hand wave is (e1 − j e2) / √2."""
    hands = np.array([frame[1] + 1j * frame[2], frame[1] - 1j * frame[2]]) / 2**0.5
    return hands.conj() @ field(frame[0])


def assert_is_the_dipole(found, part=0, parts=linear, least=5):
    """Against Ludwig 3, at the places that the measurement states."""
    places = zip(found.angle_deg, np.nan_to_num(found.elevation_deg), strict=True)
    wanted = [parts(carried(azimuth_elevation(*place)[0]))[part] for place in places]
    assert len(wanted) >= least
    np.testing.assert_allclose(found.s21[:, 0, 0], wanted, atol=1e-5)


def polar(value):
    return f"{20 * np.log10(abs(value)):.7f} {np.angle(value, deg=True):.7f}"


def cartesian(values, separator=" "):
    return separator.join(f"{part:.9E}" for value in values for part in (value.real, value.imag))

"""From the basis in which a file gives its field to those that `polarisations` works with.

Each basis is Ludwig's third, turned about the direction by an angle χ. With the turn known,

    E_x = E_1 cos χ − E_2 sin χ        E_y = E_1 sin χ + E_2 cos χ

and left and right gain the phases −χ and +χ, for a time factor of exp(+jωt).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hwisac.errors import warn
from hwisac.formats.file_readings import Parts, wrapped_deg
from hwisac.formats.patterns.grids import Directions, near, spherical, theta_phi
from hwisac.units import Complexes, Floats

CIRCULAR = ("left", "right")
LUDWIG_2 = (("azimuth", "elevation"), ("alpha", "epsilon"))
FLOOR = 1e-3  # of the peak. A weaker field at the pole may be noise, and shows no basis.
AGREED = 0.3  # how far measured readings of one direction may differ, as a share of it

Basis = Callable[[Floats, Floats], Floats]
"""χ in degrees, from a file's theta and phi."""


def continuous(theta_deg: Floats, phi_deg: Floats) -> Floats:
    """The unit vectors of theta and phi, carried on through the pole."""
    return phi_deg


def folded(theta_deg: Floats, phi_deg: Floats) -> Floats:
    """A theta below 0° or past 180° has the unit vectors of (−θ, φ + 180°)."""
    return phi_deg + 180 * (wrapped_deg(theta_deg).round(6) < 0)


def one_pole(theta_deg: Floats, phi_deg: Floats) -> Floats:
    """Every row at the pole has the unit vectors of φ = 0."""
    return np.where(near(theta_deg, 0), 0.0, phi_deg)


def ludwig_3(theta_deg: Floats, phi_deg: Floats) -> Floats:
    return np.zeros(len(phi_deg))


def turned(first: Complexes, second: Complexes, turn_deg: Floats) -> tuple[Complexes, Complexes]:
    """E_x and E_y, from two linear parts whose basis is turned by that much."""
    cos, sin = np.cos(np.radians(turn_deg)), np.sin(np.radians(turn_deg))
    return first * cos - second * sin, first * sin + second * cos


def on_sphere(parts: Parts, grid: Directions, axes: tuple[str, str] = ("theta", "phi")) -> Parts:
    """With theta and phi for the places `axes` of that grid, and x and y beside Ludwig 2's."""
    places = dict(next(iter(parts.values())).places)
    if not {*axes} <= places.keys():
        return parts
    directions = grid(*(places.pop(axis) for axis in axes))
    if grid is spherical:
        places = next(iter(parts.values())).places
    else:
        places["theta"], places["phi"] = theta_phi(directions)
    parts = {name: replace(part, places=places) for name, part in parts.items()}
    for pair in LUDWIG_2:
        if all(name in parts and parts[name].has_phase for name in pair):
            one, other = (parts[name] for name in pair)
            angles = places["theta"], places["phi"]
            x, y = turned(one.values, other.values, _ludwig_2(pair, directions, *angles))
            # The rows at its poles are one direction, so all get the basis of the one in front.
            in_front = directions.round(12) + np.array([[0], [0], [1e-20]])
            fields = x, y, *turned(x, y, -_ludwig_2(pair, in_front, *angles))
            for name, values in zip(("x", "y", *pair), fields, strict=True):
                parts[name] = replace(one, values=values)
    return parts


def _ludwig_2(pair: tuple[str, str], directions: Floats, theta: Floats, phi: Floats) -> Floats:
    """χ, from the unit vector that circles the poles: that of azimuth, or of epsilon."""
    x, y, z = directions
    if pair[0] == "azimuth":
        circling, ahead_deg = np.array([z, 0 * y, -x]), 0
    else:
        circling, ahead_deg = np.array([0 * x, z, -y]), 90
    units = spherical(theta + 90, phi), spherical(np.full(len(phi), 90.0), phi + 90)
    along_theta, along_phi = (np.sum(circling * unit, axis=0) for unit in units)
    return np.asarray(phi + np.degrees(np.arctan2(along_phi, along_theta)) - ahead_deg)


def rebased(
    parts: Parts, pair: tuple[str, str], bases: Sequence[Basis], source: str, onto: Basis = ludwig_3
) -> Parts:
    """With that pair on the basis `onto`.

    `bases` are those that the format may have, with its usual one first. A field has one value at
    the pole and is smooth through it, which tells them apart.
    """
    given = [parts[name] for name in pair if name in parts]
    if not given or not all(part.has_phase and "theta" in part.places for part in given):
        return parts
    places = given[0].places
    theta, phi = places["theta"], places["phi"]
    if not np.ptp(theta):  # a lone cone has no step to mend
        return parts
    first, second = (parts[n].values if n in parts else 0 * given[0].values for n in pair)

    def turned_by(turn_deg: Floats) -> tuple[Complexes, Complexes]:
        if pair != CIRCULAR:
            return turned(first, second, turn_deg)
        turn = np.exp(1j * np.radians(turn_deg))
        return first / turn, second * turn

    tones = places.get("frequency", 0 * theta)
    rows = tones == tones[0]
    evidence = [
        _smoothness(np.array(turned_by(basis(theta, phi)))[:, rows], theta[rows], phi[rows])
        for basis in bases
    ]
    turn_deg = bases[evidence.index(max(evidence))](theta, phi)
    if pair == CIRCULAR and len(set(evidence)) == 1 and not near(phi, 0).all():
        warn(
            f"{source}: its rows at theta = 0 do not show the basis of left and right, which is "
            "taken to be theta and phi. To be sure of the phase, export those two parts."
        )
    values = turned_by(turn_deg - onto(theta, phi))
    mended = zip(pair, values, strict=True)
    return parts | {name: replace(parts[name], values=new) for name, new in mended if name in parts}


def _smoothness(field: Complexes, theta: Floats, phi: Floats) -> tuple[bool, bool]:
    """Whether a (2, reading) field has one value at the pole, and whether it has no step there."""
    pole = near(theta, 0)
    part, row = np.unravel_index(np.argmax(abs(field) * pole), field.shape)
    if not (pole.any() and abs(field[part, row]) > FLOOR * abs(field).max()):
        return False, False
    agreed = abs(field[:, pole] - field[:, [row]]).max() < AGREED * abs(field[part, row])
    far_half = near(phi, phi[row] + 180)
    plane = near(phi, phi[row]) | far_half
    signed = wrapped_deg(np.where(far_half, -theta, theta))[plane].round(2)
    angles, rows = np.unique(signed, return_index=True)
    middle = int(abs(angles).argmin())
    cut = field[part, plane][rows][max(middle - 2, 0) : middle + 3]
    if not 0 < middle < len(angles) - 1 or not cut.all():
        return bool(agreed), False
    # Near 1 wherever the samples follow the field, however steeply its phase runs.
    bend = cut[:-2] / cut[1:-1] * (cut[2:] / cut[1:-1])
    return bool(agreed), bool(np.all(abs(np.log(bend)) < 1))

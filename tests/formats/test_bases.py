"""One field gives the same readings, in whichever basis and on whichever grid it was saved."""

from itertools import product

import numpy as np
import pytest

from hwisac import HwisacWarning, InputError
from tests.formats import dipoles
from tests.formats.dipoles import assert_is_the_dipole, circular, linear, polar

pytestmark = pytest.mark.filterwarnings("error")

GRIDS = {
    "half-planes": list(product(range(0, 121, 15), range(0, 361, 45))),
    "signed theta": list(product(range(-120, 121, 15), range(0, 180, 45))),
    "theta to 360": list(product([*range(0, 121, 15), *range(240, 360, 15)], range(0, 180, 45))),
    "one signed cut": list(product(range(-60, 61, 15), [0])),
    "two halves": [*product(range(0, 61, 15), [0]), *product(range(60, 0, -15), [180])],
}
each_grid = pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)


def cst(grid, frame, names, parts=linear, axes="Theta [deg.]  Phi   [deg.]"):
    header = "  ".join(f"Abs({name:5})[dBi   ]  Phase({name:5})[deg.]" for name in names)
    rows = [f"{a} {b} 7 {' '.join(map(polar, parts(frame(a, b))))}" for a, b in grid]
    return "\n".join([f"{axes}  Abs(Dir.)[dBi   ]  {header}", "-" * 80, *rows]) + "\n"


def nsi(grid, frame, parts=linear, principal="Linear, Tau = 0.000 deg", beams=1):
    lines = [f"Far-field amplitude, Eprincipal: {principal}", "NSI2000 V4.9.18"]
    lines += ["  Coordinate system: Th-Phi; Polarization: L2 Eth-Eph, Auto Tau: Off"]
    lines += [f"{beam + 1}  Dual-pol  140.0 GHz" for beam in range(beams)]
    for beam, (part, name) in product(range(beams), enumerate("PX")):
        lines += ["", f"Theta (deg)  Phi (deg)  Amp  Phase  {name}-pol Data starts on next line:"]
        lines += [f"{t} {p} {polar(parts(frame(t, p))[part] / (beams - beam))}" for t, p in grid]
    return "\n".join(lines) + "\n"


def hfss(grid):
    names = [f"{half}(rE{hand}) [V]" for hand in ("LHCP", "RHCP") for half in ("re", "im")]
    rows = [f"{t},{p},{dipoles.cartesian(circular(dipoles.theta_phi(t, p)), ',')}" for t, p in grid]
    return "\n".join([",".join(["Theta [deg]", "Phi [deg]", *names]), *rows])


def turned_by_90(frame):
    return linear(np.array([frame[0], frame[2], -frame[1]]))


WRITERS = {
    "cst": lambda grid: cst(grid, dipoles.theta_phi, ("Theta", "Phi")),
    "cst folded": lambda grid: cst(grid, dipoles.folded, ("Theta", "Phi")),
    "cst ludwig 3": lambda grid: cst(grid, dipoles.ludwig_3, ("Horiz", "Verti")),
    "cst circular": lambda grid: cst(grid, dipoles.theta_phi, ("Left", "Right"), circular),
    "cst circular folded": lambda grid: cst(grid, dipoles.folded, ("Left", "Right"), circular),
    "cst circular ludwig 3": lambda grid: cst(grid, dipoles.ludwig_3, ("Left", "Right"), circular),
    "hfss circular": hfss,
    "nsi": lambda grid: nsi(grid, dipoles.folded),
    "nsi continuous": lambda grid: nsi(grid, dipoles.theta_phi),
    "nsi tau 90": lambda grid: nsi(grid, dipoles.folded, turned_by_90, "Linear, Tau = 90.0 deg"),
    "nsi circular": lambda grid: nsi(grid, dipoles.folded, circular, "LHCP"),
}


@each_grid
@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_every_basis_and_grid_gives_the_same_field(read, write, grid):
    text = write(grid)
    assert_is_the_dipole(read(text, cut="all", polarisation="y"), 1)
    assert_is_the_dipole(read(text, cut="all", polarisation="right"), 1, circular)
    assert_is_the_dipole(read(text, cut="azimuth"))


@pytest.mark.parametrize(
    ("frame", "names", "axes"),
    [
        (dipoles.azimuth_elevation, ("Azimu", "Eleva"), "Azim. [deg.]  Elev. [deg.]"),
        (dipoles.alpha_epsilon, ("Alpha", "Epsil"), "Alpha [deg.]  Epsil.[deg.]"),
    ],
)
def test_ludwig_2_is_read_in_both_forms_up_to_its_poles(read, frame, names, axes):
    text = cst(product(range(-90, 91, 30), repeat=2), frame, names, axes=axes)
    assert_is_the_dipole(read(text, polarisation="x"), least=37)
    assert_is_the_dipole(read(text, polarisation="y"), 1, least=37)
    assert_is_the_dipole(read(text, cut="azimuth"))
    assert_is_the_dipole(read(text, cut="elevation", polarisation="x"))


def test_ludwig_2s_own_strong_part_is_the_co_polar_one(read):
    """A dipole along y has only an elevation part, which is the cosine of the elevation."""
    grid, axes = product(range(-40, 41, 20), repeat=2), "Azim. [deg.]  Elev. [deg.]"
    frame, names = dipoles.azimuth_elevation, ("Azimu", "Eleva")
    found = read(cst(grid, frame, names, lambda f: linear(f, dipoles.Y) + 1e-9, axes))
    assert abs(found.s21.ravel()) == pytest.approx(np.cos(np.radians(found.elevation_deg)))


@each_grid
@pytest.mark.parametrize("frame", [dipoles.theta_phi, dipoles.folded, dipoles.ludwig_3])
def test_csts_co_polar_part_is_smooth_on_any_basis(read, grid, frame):
    assert_is_the_dipole(read(cst(grid, frame, ("Copol", "Cross")), cut="all"))


@pytest.mark.parametrize(
    ("system", "frame"), [("Az/El", dipoles.azimuth_elevation), ("El/Az", dipoles.alpha_epsilon)]
)
def test_a_listing_may_have_theta_and_phi_parts_on_another_grid(read, system, frame):
    def on_theta_phi(azimuth, elevation):
        x, y, z = frame(azimuth, elevation)[0]
        return dipoles.theta_phi(*np.degrees([np.arccos(z), np.arctan2(y, x)]))

    text = nsi(list(product(range(-60, 61, 30), repeat=2)), on_theta_phi)
    text = text.replace("Th-Phi", system).replace("Theta (", "Azimuth (")
    assert_is_the_dipole(read(text.replace("Phi (", "Elevation (")), least=25)


def test_a_listing_of_theta_alone_has_no_step_at_broadside(read):
    text = nsi(GRIDS["one signed cut"], dipoles.folded)
    assert_is_the_dipole(read(text.replace("Phi (deg)", "").replace(" 0 ", " ")))


def test_a_cut_of_levels_takes_the_part_that_is_strong_in_its_own_plane(read):
    """A dipole along x is all theta in one plane, and all phi, at a level of 1, in the other."""
    grid = product(range(0, 61, 30), range(0, 360, 90))
    powers = ((t, p, abs(linear(dipoles.theta_phi(t, p), dipoles.X)) ** 2) for t, p in grid)
    rows = [f"{t},{p},{power[0]:.9f},{power[1]:.9f}" for t, p, power in powers]
    text = "\n".join(["Theta [deg],Phi [deg],GainTheta [],GainPhi []", *rows])
    assert read(text, cut="elevation").s21.ravel() == pytest.approx(np.ones(5))
    level = read(text, cut="azimuth")
    assert level.s21.ravel() == pytest.approx(np.cos(np.radians(level.angle_deg)))


def test_an_elevation_cut_goes_through_the_stated_broadside(read):
    text = WRITERS["cst"](list(product(range(0, 181, 30), range(0, 360, 45))))
    found = read(text, cut="elevation", broadside_deg=90)
    assert found.elevation_deg.tolist() == [-45, 0, 45]


def test_a_true_null_at_broadside_keeps_its_step(read):
    """A dipole along z has E_x = −sin θ in the x-z plane."""
    text = nsi(GRIDS["one signed cut"], dipoles.folded, lambda f: linear(f, dipoles.Z) + 1e-9)
    found = read(text, polarisation="x")
    assert_is_the_dipole(found, parts=lambda frame: linear(frame, dipoles.Z))


def test_a_circular_basis_that_the_rows_do_not_show_is_said_to_be_assumed(read):
    text = WRITERS["cst circular"](list(product(range(5, 60, 10), range(0, 360, 90))))
    with pytest.warns(HwisacWarning, match="taken to be theta and phi"):
        assert_is_the_dipole(read(text, polarisation="left"), 0, circular)


@pytest.mark.parametrize("grid", ["half-planes", "one signed cut"])
def test_two_patterns_in_a_file_are_not_merged(read, grid):
    other = cst(GRIDS[grid], dipoles.theta_phi, ("Theta", "Phi"), lambda f: linear(f) / 2)
    rows = WRITERS["cst"](GRIDS[grid]).split("\n", 2)[2]
    for text in other + rows, nsi(GRIDS[grid], dipoles.folded, beams=2):
        with pytest.raises(InputError, match="`where` Pattern=1"):
            read(text)
        assert_is_the_dipole(read(text, where="Pattern=2", cut="all", polarisation="x"))


def test_a_plain_table_of_two_spheres_is_refused(read):
    rows = [f"{t},{p},{level}" for level in (-3, -9) for t, p in GRIDS["half-planes"]]
    with pytest.raises(InputError, match="several patterns"):
        read("\n".join(["theta_deg,phi_deg,gain_db", *rows]))


def test_a_mistyped_last_row_of_a_listing_is_refused(read):
    text = nsi(GRIDS["one signed cut"], dipoles.folded).split("\n\n")
    with pytest.raises(InputError, match="line 16"):
        read("\n\n".join(text[:2]) + "\n7S O -l2 x\n")

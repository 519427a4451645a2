"""GRASP's, NEC's and MVG's files, against a dipole's field."""

import shutil
import subprocess
from itertools import product

import numpy as np
import pytest

from hwisac import HwisacWarning, InputError
from tests.formats import dipoles
from tests.formats.dipoles import assert_is_the_dipole, cartesian, circular, linear

pytestmark = pytest.mark.filterwarnings("error")

ICOMP = {
    1: linear,
    2: lambda frame: circular(dipoles.carried(frame[0]))[::-1],
    3: lambda frame: linear(dipoles.carried(frame[0])),
    4: lambda frame: np.linalg.norm(linear(frame)) * np.array([0.8, 0.6]),
    9: lambda frame: np.array([np.linalg.norm(linear(frame)), 1j]),
}


def cuts(icomp=3, icut=1, ncomp=2, size=1, title="Field data in cuts"):
    lines = []
    start, step, count, helds = (-60, 20, 7, (0, 45, 90)) if icut == 1 else (-180, 45, 8, (0, 30))
    for held in helds:
        lines += [title, f" {start:.4E} {step:.4E} {count} {held:.4E} {icomp} {icut} {ncomp}"]
        for swept in range(start, start + step * count, step):
            # A conical cut at the pole stays on the unit vectors of phi = 0.
            angles = (swept, held) if icut == 1 else (held, swept if held else 0)
            values = size * ICOMP[icomp](dipoles.theta_phi(*angles))
            lines.append(cartesian([*values, 0.01][:ncomp]))
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(("icomp", "icut"), list(product((1, 2, 3), (1, 2))))
@pytest.mark.parametrize("title", ["Field data in cuts", "", "3 cuts"])
def test_grasp_cuts_in_each_basis(read, icomp, icut, title):
    text = cuts(icomp, icut, title=title)
    assert_is_the_dipole(read(text, polarisation="x"), least=9)
    assert_is_the_dipole(read(text, polarisation="y"), 1, least=9)


@pytest.mark.parametrize("icomp", [4, 9])
def test_grasp_cuts_with_no_basis_give_the_total(read, icomp):
    found = read(cuts(icomp))
    assert_is_the_dipole(found, parts=ICOMP[9])
    assert not found.has_phase


def test_a_near_field_is_read_only_if_it_can_be_a_spheres(read):
    with pytest.warns(HwisacWarning, match="near field"):
        assert_is_the_dipole(read(cuts(ncomp=3)))
    with pytest.raises(InputError, match="over a plane"):
        read(cuts(ncomp=3).replace("-6.0000E+01 2.0000E+01", "0.0 0.002"))


def test_grasp_cuts_that_start_again_are_patterns_unless_they_name_a_tone(read):
    text = cuts(size=2) + cuts()
    with pytest.raises(InputError, match="Pattern: 1, 2"):
        read(text)
    assert_is_the_dipole(read(text, where="Pattern=2"))
    found = read(cuts(size=2, title="At 141 GHz") + cuts(title="At 139 GHz"))
    assert found.frequency_hz.tolist() == [139e9, 141e9]
    assert_is_the_dipole(found)


def test_fortrans_exponents_of_three_digits(read):
    text = "Cut\n0.0 10.0 2 0.0 3 1 2\n0.5D+00 0.1-100 0 0\n0.25E+00 -0.1-100 0 0\n"
    assert read(text).s21.ravel() == pytest.approx([0.5, 0.25])


def grid(igrid, toward, span, limited=0, tones="139.0 141.0"):
    """5 by 5 points, whose centre is moved one step along X."""
    lines = ["VERSION: TICRA-EM-FIELD-V0.1", "FREQUENCIES [GHz]:", tones, "++++", "1"]
    lines += [f"2 3 2 {igrid}", "1 0", "1 0"]
    for size in 1, 2:
        lines += [f"{-span} {-span} {span} {span}", f"5 5 {limited}"]
        for y in np.linspace(-span, span, 5):
            lines += ["2 4"] * limited
            for x in np.linspace(-span, span, 5)[limited:] + span / 2:
                lines.append(cartesian(size * linear(dipoles.carried(toward(x, y)))))
    return "\n".join(lines) + "\n"


IGRID = {
    1: (lambda u, v: np.array([u, v, max(1 - u * u - v * v, 0) ** 0.5]), 0.7),
    4: (lambda az, el: dipoles.azimuth_elevation(-az, el)[0], 40),
    5: (lambda a, e: dipoles.theta_phi(np.hypot(a, e), np.angle(1j * e - a, deg=True))[0], 40),
    6: (lambda az, el: dipoles.alpha_epsilon(-az, el)[0], 40),
    7: (lambda phi, theta: dipoles.theta_phi(theta, phi)[0], 40),
}


@pytest.mark.parametrize(("igrid", "limited"), list(product(IGRID, (0, 1))))
def test_grasp_grids(read, igrid, limited):
    found = read(grid(igrid, *IGRID[igrid], limited), polarisation="x")
    assert_is_the_dipole(found, least=15)
    assert found.frequency_hz.tolist() == [139e9, 141e9]
    assert found.s21[:, 1] == pytest.approx(2 * found.s21[:, 0])
    assert ("10 points outside the unit circle" in found.origin["left_out"]) == (igrid == 1)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (cuts()[:-70], "cut short"),
        (cuts() + "1 2 3 4\n", "8 rows, not 7"),
        (cuts().replace(" 3 1 2", " 7 1 2"), "ICOMP 7"),
        (grid(7, *IGRID[7])[:-200], "cut short"),
        (grid(7, *IGRID[7]) + "1 2 3 4\n", "follows the end"),
        (grid(3, *IGRID[7]), "IGRID is 3"),
        (grid(7, *IGRID[7], tones="140.0"), "`where` Pattern=1"),
    ],
    ids=range(7),
)
def test_a_grasp_file_that_is_not_one_whole_field_is_refused(read, text, said):
    with pytest.raises(InputError, match=said):
        read(text)


def mvg(heading, tone=""):
    names = [
        f"E({axis}). {half} part" for axis in ("Phi", "Theta") for half in ("Real", "Imaginary")
    ]
    lines = [heading, "\t".join(["Frequency"] * bool(tone) + ["Phi", "Theta", *names])]
    for phi, theta in product(range(0, 180, 45), range(-120, 121, 30)):
        values = cartesian(linear(dipoles.theta_phi(theta, phi))[::-1], "\t")
        lines.append(f"{tone}{np.radians(phi):.4f}\t{np.radians(theta):.4f}\t{values}")
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(
    ("text", "tones_hz"),
    [
        (mvg("2\nFrequency=28000(MHz)\n"), [28e9]),
        (mvg("3", "2.8E10\t"), [28e9]),
        (mvg("2\nFrequency=27(GHz)") + mvg("Frequency=28(GHz)"), [27e9, 28e9]),
        (mvg("3", "2.8E10\t").upper(), [28e9]),
    ],
    ids=["a title", "a column", "blocks", "capitals"],
)
def test_mvg_text_is_in_radians(read, text, tones_hz):
    found = read(text, cut="azimuth")
    assert found.angle_deg.tolist() == list(range(-120, 121, 30))
    assert found.frequency_hz.tolist() == tones_hz
    assert_is_the_dipole(found)
    assert_is_the_dipole(read(text, polarisation="y"), 1, least=33)


def test_half_a_complex_part_is_refused(read):
    """Or the weak part would pass for the pattern."""
    text = "\n".join(line.rpartition("\t")[0] for line in mvg("2").splitlines())
    with pytest.raises(InputError, match="lacks its other half"):
        read(text)


@pytest.fixture
def nec(tmp_path):
    """Runs a short wire along (2, 1, 1), and gives what NEC prints."""
    if not shutil.which("nec2c"):
        pytest.skip("nec2c is not installed")

    def run(*cards):
        wire = ["CE", "GW 1 5 -.002 -.001 -.001 .002 .001 .001 .00001", "GE 0", "EX 0 1 3 0 1 0"]
        (tmp_path / "a.nec").write_text("\n".join([*wire, *cards, "EN", ""]))
        subprocess.run(["nec2c", "-i", "a.nec", "-o", "a.out"], cwd=tmp_path, check=True)
        return (tmp_path / "a.out").read_text()

    return run


@pytest.mark.parametrize("card", ["RP 0 9 4 1000 -80 0 20 45", "RP 0 5 8 0511 0 0 20 45 100"])
def test_necs_own_output_is_a_short_dipoles_field(read, nec, card):
    text = nec("FR 0 2 0 0 1000 100", card)
    x, y = (read(text, polarisation=part) for part in "xy")
    assert x.frequency_hz.tolist() == [1e9, 1.1e9] and len(x.s21) == 33
    places = zip(x.angle_deg, x.elevation_deg, strict=True)
    frames = [dipoles.carried(dipoles.azimuth_elevation(*place)[0]) for place in places]
    wanted = np.array([frame[1:] @ [1, 0.5, 0.5] for frame in frames])
    at_broadside = x.s21[(x.angle_deg == 0) & (x.elevation_deg == 0)]
    for tone in 0, 1:
        found = np.hstack([x.s21[:, tone], y.s21[:, tone]]) / at_broadside[0, tone]
        np.testing.assert_allclose(found, wanted, atol=2e-3)


def test_necs_patterns_are_chosen_and_no_row_is_lost(read, nec):
    text = nec("FR 0 1 0 0 1000", "RP 0 3 1 1000 -20 0 20", "RP 0 4 1 1000 30 0 10")
    with pytest.raises(InputError, match="`where` Pattern=1"):
        read(text)
    assert read(text, where="Pattern=2").angle_deg.tolist() == [30, 40, 50, 60]
    last = text.rindex("\n", 0, text.rindex("LINEAR"))
    for broken, said in (
        (text[:last], "cut short"),
        (f"{text[:last]}\nOverload{text[last:]}", "1 cell, not 11"),
        (f"{text[:last]}\nNOT SOLVED{text[last:]}", "no header"),
        (nec("FR 0 1 0 0 1000", "XQ"), "RP card"),
    ):
        with pytest.raises(InputError, match=said):
            read(broken, where="Pattern=2")

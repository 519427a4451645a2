"""Far fields over theta and phi, against the closed form that they were written from."""

import numpy as np
import pytest

from hwisac import InputError
from hwisac.array.places import Places
from hwisac.formats.element_patterns import read_element_pattern
from hwisac_calibration import Measurement
from tests.formats import spheres
from tests.formats.spheres import aperture, feko, toward

THETAS, PHIS = range(0, 181, 30), range(0, 361, 45)
each_format = pytest.mark.parametrize("write", spheres.WRITERS, ids=lambda write: write.__name__)
pytestmark = pytest.mark.filterwarnings("error")


def assert_is_the_field(found, share=1):
    tones = np.nan_to_num(found.frequency_hz, nan=140e9)
    wanted = toward(found.angle_deg[:, None], found.elevation_deg[:, None], tones)
    np.testing.assert_allclose(found.s21[..., 0], share * wanted, atol=1e-6)


@each_format
def test_a_sphere_is_kept_whole_with_each_direction_once(read, write):
    found = read(write(THETAS, PHIS))
    assert len(found.s21) == 5 * 8 + 2
    assert_is_the_field(found)
    assert "repeated direction" in " ".join(found.origin["left_out"])


@each_format
def test_the_two_principal_cuts_can_be_chosen(read, write):
    level, upright = (read(write(THETAS, PHIS), cut=cut) for cut in ("azimuth", "elevation"))
    assert level.angle_deg.tolist() == list(range(-150, 181, 30))
    assert upright.elevation_deg.tolist() == list(range(-90, 91, 30))
    assert not level.elevation_deg.any() and not upright.angle_deg.any()
    assert_is_the_field(level)
    assert_is_the_field(upright)


@pytest.mark.parametrize(
    ("thetas", "phis"),
    [(range(-180, 181, 30), range(0, 180, 45)), (range(180, -1, -30), range(-180, 181, 45))],
    ids=["signed theta", "signed phi"],
)
def test_any_way_of_covering_the_sphere_gives_the_same_points(read, thetas, phis):
    usual, found = read(feko(THETAS, PHIS)), read(feko(thetas, phis))
    np.testing.assert_array_equal(found.angle_deg, usual.angle_deg)
    np.testing.assert_allclose(found.s21, usual.s21, atol=1e-8)


def test_a_slanted_plane_and_a_cone_give_their_swept_angle(read):
    plane, cone = (read(feko(THETAS, PHIS), cut=cut) for cut in ("phi=45", "Theta = 30"))
    theta, phi = np.radians(plane.angle_deg), np.radians(cone.angle_deg)
    across = np.sin(theta) / np.sqrt(2)
    assert (len(theta), len(phi)) == (12, 8)
    assert plane.s21[:, 1, 0] == pytest.approx(aperture(across, across, np.cos(theta)))
    assert cone.s21[:, 1, 0] == pytest.approx(aperture(np.cos(phi) / 2, np.sin(phi) / 2, 0.75**0.5))


def test_a_lone_cut_in_another_plane_is_placed_by_the_user(read):
    text = feko(range(-60, 61, 30), [90])
    with pytest.raises(InputError, match="`cut` phi=90"):
        read(text)
    assert read(text, cut="phi=90").angle_deg.tolist() == [-60, -30, 0, 30, 60]
    placed = read(text, cut="all")
    assert placed.elevation_deg.tolist() == [-60, -30, 0, 30, 60]
    assert_is_the_field(placed)


@pytest.mark.parametrize(
    ("polarisation", "share"),
    [("x", 1), ("y", 0.01j), ("cross", 0.01j), ("left", 1.01 / 2**0.5), ("right", 0.99 / 2**0.5)],
)
def test_a_polarisation_is_worked_out_from_theta_and_phi(read, polarisation, share):
    assert_is_the_field(read(feko(THETAS, PHIS), polarisation=polarisation), share)


def test_the_total_has_no_phase(read):
    found = read(feko(THETAS, PHIS, cross=0.75), polarisation="total")
    size = abs(toward(found.angle_deg, found.elevation_deg))
    assert found.s21[:, 1, 0] == pytest.approx(1.25 * size) and not found.has_phase


@pytest.mark.parametrize(("cross", "name", "share"), [(20, "y", 20), (-1j, "right", 2**0.5)])
def test_the_co_polar_part_is_the_strongest(read, cross, name, share):
    found = read(feko(THETAS, PHIS, cross=cross))
    assert f"the polarisation '{name}'" in found.origin["taken"]
    assert_is_the_field(found, share)


def test_two_requests_over_the_same_directions_are_not_merged(read):
    text = feko(THETAS, PHIS, "One") + feko(THETAS, PHIS, "Two", cross=0.5)
    with pytest.raises(InputError, match="One, Two"):
        read(text)
    assert_is_the_field(read(text, where="Request=Two", polarisation="y"), 0.5)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (feko(THETAS, [0], "One") + feko(THETAS, [90], "Two"), "Request=One"),
        (feko(THETAS, PHIS) * 2, "Pattern=1"),
        (spheres.hfss_data(THETAS, PHIS).replace("1.380000e+11", "1.4e11"), "Pattern=1"),
        (spheres.hfss_data(THETAS, PHIS).replace("s 2\n", "s 2\n1,2,3,4\n"), "1 row, not 63"),
        ("HORIZONTAL 2\n0 0\n90 3\n" * 2, "line 4 starts a second pattern"),
    ],
    ids=range(5),
)
def test_no_block_is_merged_with_another_or_passed_over(read, text, said):
    with pytest.raises(InputError, match=said):
        read(text)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"cut": "phi=10"}, "its phi is 0, 45"),
        ({"cut": "diagonal"}, "Give azimuth, elevation"),
        ({"polarisation": "left"}, "it has total, co, cross"),
    ],
)
def test_a_part_that_the_file_lacks_is_refused_with_what_it_has(read, options, said):
    with pytest.raises(InputError, match=said):
        read(spheres.nsi(THETAS, PHIS), **options)


@pytest.mark.parametrize("write", [feko, spheres.cst_source, spheres.hfss_data, spheres.nsi])
@pytest.mark.parametrize("share", [0.6, 0.8, 0.97])
def test_a_file_that_states_its_size_is_refused_when_cut_short(read, write, share):
    text = write(THETAS, PHIS)
    with pytest.raises(InputError, match=r"cut short|of its 2 frequencies"):
        read(text[: int(share * len(text))])


def assert_is_the_element(pattern, within):
    places = Places.at(1.0, [0, -47, 33, 5, 61], [0, 11, -52, 70, 23])
    found, wanted = pattern.toward(places.directions), aperture(*places.directions.T)
    assert found / found[0] == pytest.approx(wanted / wanted[0], abs=within)


@each_format
def test_a_sphere_becomes_an_elements_grid(tmp_path, write):
    (path := tmp_path / "element.txt").write_text(write(range(0, 181, 10), range(0, 361, 15)))
    assert_is_the_element(read_element_pattern(path, 140), within=0.01)


@pytest.mark.parametrize("kept", [1, 0.6], ids=["a grid", "scattered"])
def test_a_scan_over_angle_and_elevation_becomes_an_elements_grid(tmp_path, kept):
    places, random = np.mgrid[-80:81:5, -80:81:5].reshape(2, -1).T, np.random.default_rng(0)
    places = places[random.random(len(places)) < kept]
    rows = [f"{az},{el},{spheres.polar(toward(az, el), ',')}" for az, el in places]
    (path := tmp_path / "e.csv").write_text("\n".join(["Az (°),El (°),dB,Phase (°)", *rows]))
    assert_is_the_element(read_element_pattern(path, 140), within=0.01)


def test_a_scenario_takes_its_elements_pattern_from_a_measurement(tmp_path, small):
    angle_deg = np.array([-60.0, 0, 60])
    s21 = 3 * np.cos(np.radians(angle_deg)).reshape(3, 1, 1)
    Measurement(np.ones(3), angle_deg, np.array([140e9]), s21, False).save(tmp_path / "e.npz")
    pattern = small.changed({"array.element_pattern": str(tmp_path / "e.npz")}).layout.pattern
    assert pattern.gain_db[0] == pytest.approx([-6.02, 0, -6.02], abs=0.01)
    assert pattern.phase_deg is None


def test_two_planes_are_blended_around_broadside(tmp_path):
    """cos θ in one plane and cos³ θ in the other give their mean half-way between."""
    rows = [
        f"{theta},{phi},{np.cos(np.radians(theta)) ** power}"
        for phi, power in [(0, 1), (90, 3)]
        for theta in range(-88, 89, 4)
    ]
    (path := tmp_path / "e.csv").write_text("\n".join(["theta_deg,phi_deg,Ampl (lin)", *rows]))
    found = read_element_pattern(path, 140).toward(np.array([0.5, 0.5, 0.5**0.5]))
    assert found == pytest.approx((0.5**0.5 + 0.5**1.5) / 2, abs=0.005)


def test_half_a_sphere_is_no_elements_pattern(tmp_path):
    (path := tmp_path / "e.ffe").write_text(feko(THETAS, range(0, 181, 45)))
    with pytest.raises(InputError, match="above and below"):
        read_element_pattern(path, 140)

import numpy as np
import pytest

from hwisac import HwisacWarning, InputError
from hwisac_calibration.exchange.positions import read_positions


def rows(places):
    return np.c_[places.range_m, places.angle_deg, places.elevation_deg]


@pytest.mark.parametrize(
    "text",
    [
        "range_m,angle_deg,elevation_deg\n0.5,30,0\n0.25,-7.5,0\n0.5,30,0\n",
        "Chamber 2\n\nNo;Az [°];Distance (mm);Note\n1;30;500;a\n2;-7,5;250;b\n3;30;500;c\n",
        "El (°)\tRange (cm)\tAz (rad)\n0\t50\t0.5235988\n0\t25\t-0.1308997\n0\t50\t0.5235988\n",
        "x_mm,z_mm\n250,433.01270\n-32.63155,247.86122\n250,433.01270\n",
    ],
)
def test_a_table_of_positions_keeps_its_order_and_its_repeats(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, "utf-8")
    expected = [[0.5, 30, 0], [0.25, -7.5, 0], [0.5, 30, 0]]
    np.testing.assert_allclose(rows(read_positions(tmp_path / "t.csv")), expected, atol=1e-4)


def test_a_list_of_angles_alone_takes_the_given_range(tmp_path):
    (tmp_path / "t.csv").write_text("angle_deg\n5\n-2.5\n")
    assert rows(read_positions(tmp_path / "t.csv", 2.0)).tolist() == [[2, 5, 0], [2, -2.5, 0]]


def test_a_unit_is_never_guessed_in_silence(tmp_path):
    (tmp_path / "t.csv").write_text("angle,elevation_deg\n5,1\n60,2\n")
    with pytest.warns(HwisacWarning, match="Only degrees fit"):
        assert rows(read_positions(tmp_path / "t.csv", 2.0)).tolist() == [[2, 5, 1], [2, 60, 2]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("range,angle_deg\n500,5\n500,6\n", "names no unit.*range_mm"),
        ("range_m,angle\n1,0.5\n1,0.6\n", "names no unit.*angle_rad"),
        ("x_m,z_m,height (mm)\n0,1,50\n0,2,50\n", "may be part of the place"),
        ("angle_deg,z_mm\n5,500\n6,500\n", "mixes an angle"),
        ("1,5\n2,6\n", "gives no angle"),
        ("range_m,angle_deg\n1,5\n1,140\n", "line 3.*outside"),
        ("range_m,angle_deg\n1,5\n-1,6\n", "line 3.*positive"),
        ("range (λ),angle_deg\n1,5\n2,6\n", "unknown unit"),
        ("r_m,theta_deg,phi_deg\n1,5,0\n2,6,90\n", "pole"),
        ("range_m,az_deg,angle_deg\n1,5,0\n2,6,9\n", "both give the angle"),
        ("angle_deg,elevation_deg\n1,5\n2,6\n", "gives no range"),
    ],
)
def test_an_unclear_table_is_refused_by_its_cause(tmp_path, text, cause):
    (tmp_path / "t.csv").write_text(text, "utf-8")
    with pytest.raises(InputError, match=cause):
        read_positions(tmp_path / "t.csv")

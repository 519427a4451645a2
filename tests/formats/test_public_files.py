"""Files as instruments and their owners saved them, against the values listed with them."""

import csv

import numpy as np
import pytest

from hwisac import InputError
from hwisac_calibration import ImportOptions, read_measurement

pytestmark = pytest.mark.filterwarnings("ignore::hwisac.HwisacWarning")


def level_db(measurement):
    return 20 * np.log10(abs(measurement.s21[:, 0, 0]))


def test_every_touchstone_and_citi_file_gives_its_listed_values(shared):
    folder = shared / "data/touchstone"
    listed = list(csv.DictReader((folder / "expected.csv").read_text("utf-8").splitlines()))
    assert len(listed) == 24
    for row in listed:
        found = read_measurement(folder / row["file"])
        ends = [float(row["f_first_hz"]), float(row["f_last_hz"])]
        first = complex(float(row["first_real"]), float(row["first_imag"]))
        assert found.s21.shape == (1, int(row["points"]), 1), row["file"]
        assert found.frequency_hz[[0, -1]] == pytest.approx(ends), row["file"]
        assert found.s21[0, 0, 0] == pytest.approx(first, rel=1e-9), row["file"]


@pytest.mark.parametrize(
    ("name", "gain_db", "phase_deg"),
    [("190ghz_tx_measured.S2P", -11.8354, 136.3370), ("Cascade_line_0900u.s2p", -0.8531, 43.1091)],
)
def test_s21_at_140_ghz(shared, name, gain_db, phase_deg):
    found = read_measurement(shared / "data/touchstone" / name, ImportOptions(frequency_ghz=140))
    assert level_db(found) == pytest.approx([gain_db], abs=1e-4)
    assert np.angle(found.s21.item(), deg=True) == pytest.approx(phase_deg, abs=1e-4)


def settled(path, option, **options):
    """A file that is refused as it stands, with the option named, and then read with it."""
    with pytest.raises(InputError, match=option):
        read_measurement(path)
    return read_measurement(path, ImportOptions(**options))


def test_an_analysers_csv_with_two_receivers(shared):
    found = settled(
        shared / "data/touchstone/pna_csv_reim.csv", "`columns`", columns="real=4,imag=5"
    )
    assert found.frequency_hz.tolist() == [750e9, 1100e9]
    assert found.s21.ravel().tolist() == [3 + 4j, 7 + 8j]


def test_a_sweep_with_no_header(shared):
    (path,) = shared.glob("data/touchstone/NYU2D*.csv")
    found = settled(path, "`columns`", columns="frequency_hz,db,phase_deg")
    assert found.s21.shape == (1, 2001, 1)
    assert level_db(found) == pytest.approx([-19.4607849121])


def test_a_turntable_log_in_german(shared):
    where = ["Polarisation=PH", "Position Positionierer=89.5..90.5"]
    cut = settled(shared / "data/pattern_formats/Messdaten.csv", "`where`", where=where)
    assert (cut.frequency_hz.tolist(), cut.has_phase) == ([2.45e9], False)
    assert level_db(cut).max() == pytest.approx(-47.52)
    assert level_db(cut)[cut.angle_deg == 291 - 360].max() == pytest.approx(-47.52)


def test_a_yagi_measured_and_simulated(shared):
    folder = shared / "data/pattern_formats"
    for name, points, peak_db, low_db, low_deg in (
        ("raw-data.csv", 37, -31.4, -73, 80),
        ("model-data.csv", 360, 7.74, -36.66, 89),
    ):
        cut = read_measurement(folder / name)
        levels = level_db(cut)
        assert len(levels) == points
        assert levels[cut.angle_deg == 0] == pytest.approx(peak_db)
        assert levels[cut.angle_deg == low_deg] == pytest.approx(low_db)
    listing = settled(folder / "model-data.txt", "`columns`", columns="angle_deg=2,db=5")
    np.testing.assert_array_equal(listing.s21, cut.s21)


def test_a_far_field_export_whose_names_hold_spaces(shared):
    path = shared / "data/pattern_formats/pattern_CP_2.92GHz.txt"
    total = read_measurement(path, ImportOptions(where="Phi=85", columns="db=Abs(Dir"))
    assert (len(total.angle_deg), total.angle_deg[level_db(total).argmax()]) == (37, 5)
    assert level_db(total).max() == pytest.approx(7.014)
    part = read_measurement(path, ImportOptions(where="Phi=85", columns="db=4,phase_deg=5"))
    assert np.angle(part.s21[0].item(), deg=True) == pytest.approx(97.887)

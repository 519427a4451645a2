"""Made-up files of simulators, ranges and analysers, against the reading listed with each."""

import json
from pathlib import Path

import numpy as np
import pytest

from hwisac_calibration import ImportOptions, load_measurement, read_measurement

FOLDER = Path(__file__).parent / "patterns"
CASES = json.loads((FOLDER / "expected.json").read_text("utf-8"))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_a_file_is_read_as_its_program_meant_it(cli, case):
    ran = cli("import", *(FOLDER / file for file in case["files"]), "-o", "m.npz", *case["args"])
    if case["expect"] == "refuse":
        assert ran.status == 2 and case["mentions"] in ran.err
        return
    assert ran.status == 0, ran.err
    assert case.get("warns", "") in ran.err
    read = load_measurement("m.npz")
    np.testing.assert_allclose(read.angle_deg, case["angle_deg"] or [np.nan], atol=1e-9)
    assert read.frequency_hz.tolist() == case["frequency_hz"] and not read.elevation_deg.any()
    (s21,) = np.moveaxis(read.s21, -1, 0)
    level_db = 20 * np.log10(abs(s21) / abs(s21).max())
    np.testing.assert_allclose(level_db, case["level_db"], atol=0.01)
    assert read.has_phase == (case["phase_deg"] is not None)
    if read.has_phase:
        turned = s21 * np.exp(-1j * np.radians(case["phase_deg"]))
        np.testing.assert_allclose(np.angle(turned, deg=True), 0, atol=0.01)


@pytest.mark.parametrize(
    ("file", "cut"),
    [
        ("nsi-theta-phi/horn.txt", "azimuth"),
        ("nsi-theta-phi/horn.txt", "elevation"),
        ("cst-circular/plot.txt", "azimuth"),
        ("cst-azel-phase/plot.txt", "azimuth"),
        ("ffd-freq/a.ffd", "azimuth"),
        ("grasp-cut/horn.cut", "azimuth"),
        ("nec-output/run.out", None),
        ("mvg-radians/ff.txt", "azimuth"),
    ],
)
def test_one_horn_is_the_same_from_every_program(file, cut):
    read = read_measurement(FOLDER / file, ImportOptions(cut=cut))
    swept_deg = read.angle_deg + read.elevation_deg
    beam = abs(swept_deg) <= 40
    assert swept_deg[beam].tolist() == [-40, -20, 0, 20, 40]
    wanted = 10 ** (np.array([0.77, 7.85, 10.01, 7.85, 0.77]) / 20) * np.exp(1j * np.radians(30))
    for tone in read.s21[beam, :, 0].T:
        np.testing.assert_allclose(tone, wanted, rtol=1e-3)

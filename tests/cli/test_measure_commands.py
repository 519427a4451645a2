from pathlib import Path

import numpy as np
import pytest

from hwisac_calibration import load_measurement
from tests.calibration.planting import small_cut, small_unit

FEW = "--points", 31


@pytest.fixture(autouse=True)
def files(cli):
    small_unit().design.save("d.npz")
    small_cut().save("m.npz")
    Path("ideal.toml").write_text('[emulator]\nimpairments = "none"\n')


@pytest.mark.parametrize("output", ["cut.npz", "cut.csv"])
def test_an_ideal_unit_passes(cli, output):
    measured = cli("measure", "d.npz", "-o", output, "--bench", "ideal.toml", *FEW, "--json").json
    assert (measured["points"], measured["verified"], measured["emulated"]) == (31, True, True)
    found = cli("compare", "d.npz", output, "--json")
    assert (found.status, found.json["passed"], found.json["findings"]) == (0, True, [])
    assert found.json["nmse_db"] <= -35
    assert found.json["emulated"]


def test_the_default_bench_says_that_it_is_emulated_and_fails_uncalibrated(cli):
    assert "using the emulator" in cli("measure", "d.npz", "-o", "cut.npz", *FEW).err
    found = cli("compare", "d.npz", "cut.npz")
    assert found.status == 1
    assert "FAIL (emulated)" in found.out
    assert "hwisac calibrate" in found.out
    assert cli("compare", "d.npz", "cut.npz", "--max-error-db", 0).status == 0


def test_one_point_is_measured_where_it_was_asked_for(cli):
    place = "--range-m", 2, "--start-deg", -10, "--stop-deg", -10, "--points", 1
    assert cli("measure", "d.npz", "-o", "one.npz", *place).status == 0
    measured = load_measurement("one.npz")
    assert (measured.range_m.tolist(), measured.angle_deg.tolist()) == ([2], [-10])


def test_a_lost_link_is_status_4_and_the_same_command_resumes(cli):
    command = "measure", "d.npz", "-o", "cut.npz", "--bench", "b.toml", *FEW, "--json"
    healthy = Path("ideal.toml").read_text()
    Path("b.toml").write_text(healthy + "faults = { analyser_lost_after_sweeps = 100 }\n")
    stopped = cli(*command)
    assert stopped.status == 4
    assert "The same command resumes" in stopped.err
    Path("b.toml").write_text(healthy)
    assert cli(*command).json["readings"] < 60
    assert cli("compare", "d.npz", "cut.npz", "--max-error-db", -60).status == 0


def test_a_prediction_is_the_ideal_units_readings_but_for_a_factor_a_tone(cli):
    assert cli("predict", "d.npz", "--like", "m.npz", "-o", "p.npz").status == 0
    ratio = small_cut().s21 / np.load("p.npz")["s21"]
    np.testing.assert_allclose(ratio / ratio[:1, :, :1], 1, atol=1e-4)


def test_check_passes_a_calibrated_design_and_fails_an_uncalibrated_one(cli):
    small_unit(1).design.save("fitted.npz")
    small_unit(1).calibration.save("c.npz")
    Path("unit.toml").write_text("[emulator]\nseed = 1\n")
    found = cli("check", "fitted.npz", "--bench", "unit.toml", "--calibration", "c.npz", "--json")
    assert found.status == 0
    assert min(found.json["margins_db"].values()) >= -0.5
    failed = cli("check", "d.npz", "--bench", "unit.toml", "--report", "r.html")
    assert (failed.status, "BROKEN" in failed.out) == (1, True)
    assert "FAIL: not every constraint is met" in Path("r.html").read_text("utf-8")


def test_a_spreadsheets_cut_without_phase_is_compared_once_its_place_is_given(cli):
    whole = small_cut()
    level_db = 20 * np.log10(abs(whole.s21[:, 3, 2])) + 40
    rows = [
        f"{a % 360:.1f};{v:.3f}".replace(".", ",")
        for a, v in zip(whole.angle_deg, level_db, strict=True)
    ]
    Path("cut.csv").write_text("\n".join(["Chamber 2", "Angle (deg);Level (dB)", *rows]), "utf-16")
    asked = cli("compare", "d.npz", "cut.csv")
    assert asked.status == 2
    assert "--range-m and --frequency-ghz" in asked.err
    place = "--range-m", 0.56, "--frequency-ghz", 139.75
    found = cli("compare", "d.npz", "cut.csv", *place, "--json").json
    assert (found["passed"], found["has_phase"]) == (True, False)
    assert cli("compare", "d.npz", "cut.csv", *place, "--chain", 0).status == 1


def test_a_lone_touchstone_file_is_asked_for_its_position(cli):
    Path("one.s2p").write_text("# GHz S RI R 50\n139 0 0 1 0 0 0 0 0\n141 0 0 0 1 0 0 0 0\n")
    asked = cli("compare", "d.npz", "one.s2p")
    assert asked.status == 2
    assert "--range-m and --angle-deg" in asked.err


@pytest.mark.parametrize(
    ("command", "named"),
    [
        ("measure d.npz -o x.npz --points 0", "--points"),
        ("measure d.npz -o x.npz --points 1000000000", "--points"),
        ("measure d.npz -o x.npz --start-deg 140", "--start-deg"),
        ("measure d.npz -o x.npz --range-m 0.01", "aperture"),
        ("measure d.npz -o x.npz --range-m nan", "--range-m"),
        ("measure d.npz -o x.txt", ".csv"),
        ("measure d.npz -o d.npz", "already uses that file"),
        ("measure m.npz -o x.npz", "a design is needed"),
        ("predict d.npz --like m.npz -o m.npz", "already uses that file"),
        ("compare d.npz d.npz", "a measurement is needed"),
        ("compare d.npz absent.csv", "absent.csv"),
        ("compare d.npz m.npz --max-error-db nan", "--max-error-db"),
        ("compare d.npz m.npz --chain 4", "--chain"),
        ("compare d.npz m.npz --chain first", "--chain"),
        ("compare d.npz m.npz --range-m 9", "its own"),
        ("compare d.npz m.npz --report m.npz", "already uses that file"),
        ("check d.npz --averages 0", "--averages"),
        ("demo --scenario absent.toml", "absent.toml"),
        ("demo -o m.npz", "m.npz"),
    ],
)
def test_bad_input_is_status_2_names_its_cause_and_writes_nothing(cli, command, named):
    before = {file: file.read_bytes() for file in Path().iterdir()}
    refused = cli(*command.split())
    assert refused.status == 2
    assert named in refused.err
    assert {file: file.read_bytes() for file in Path().iterdir()} == before

"""Faults of the bench, and cuts that cannot see, must not end in a pass."""

from functools import cache

import numpy as np
import pytest

import hwisac
from hwisac import DeviceError
from hwisac.lab import open_bench
from hwisac_calibration import check, check_drift, compare, measure_cut, predict, tune
from hwisac_emulator import Emulator
from tests.calibration.bench_faults import faulty_bench
from tests.calibration.planting import Unit, small_unit

long = pytest.mark.long


def refusal(unit, **faults):
    with faulty_bench(emulator := unit.emulator(), faults, np.random.default_rng(0)) as bench:
        with pytest.raises(DeviceError) as refused:
            tune(bench, unit.design)
        assert not emulator.rf_on
    return refused


@cache
def uncalibrated():
    return Unit(hwisac.design(hwisac.example_scenario("small"), "altmin"), None, {"seed": 2})


@pytest.mark.parametrize("unit", [lambda: small_unit(1), pytest.param(uncalibrated, marks=long)])
@pytest.mark.parametrize(
    ("fault", "named"),
    [
        ({"mirrored": True}, "angle is mirrored"),
        ({"conjugated": True}, "phase sign of the readings"),
        ({"mirrored": True, "conjugated": True}, "angle is mirrored.*phase sign"),
        ({"geared": 0.5}, "not where it is sent"),
    ],
)
def test_tune_names_a_bench_that_counts_the_wrong_way(unit, fault, named):
    assert refusal(unit(), **fault).match(named)


def test_tune_names_a_zero_that_has_moved_since_the_calibration():
    assert refusal(small_unit(1), zero=1.5).match(r"stands \+1\.[45]\d° in angle")


@long
def test_tune_names_a_panel_that_is_seen_upside_down():
    made = hwisac.design(hwisac.example_scenario("panel"), "altmin")
    assert refusal(Unit(made), rise=-1).match("elevation is mirrored")


@pytest.mark.parametrize("age_hours", [0.0, 0.25, 4.0, 12.0, 24.0])
def test_a_calibration_holds_only_while_its_design_does(age_hours):
    unit = small_unit(1)
    with open_bench(unit.emulator(age_hours=age_hours)) as bench:
        drift, checked = check_drift(bench, unit.calibration), check(bench, unit.design)
    assert drift.holds == (age_hours < 1)
    assert checked.passed or not drift.holds
    assert -40 < drift.max_error_db < -30


def panel_verdict(elevation_deg, dead_rows, **cut):
    array = {"antennas": 36, "rows": 6, "rf_chains": 1, "phase_bits": 5}
    signal = {"carrier_ghz": 140.0, "bandwidth_ghz": 1.0, "subcarriers": 2}
    scenario = hwisac.Scenario.model_validate({"array": array, "signal": signal})
    made, dead = hwisac.beam(scenario, 10, elevation_deg=elevation_deg), np.arange(6 * dead_rows)
    emulator = Emulator(scenario, impairments="none", dead_links=np.c_[dead, 0 * dead].tolist())
    with open_bench(emulator) as bench:
        measured = measure_cut(bench, design=made, **cut)
    return compare(predict(made, like=measured), measured)


@pytest.mark.parametrize(("elevation_deg", "dead_rows"), [(0, 3), (25, 0), (0, 0)])
def test_one_cut_of_a_panel_cannot_be_judged_and_says_what_would(elevation_deg, dead_rows):
    found = panel_verdict(elevation_deg, dead_rows, angles_deg=np.linspace(-60, 60, 61))
    assert found.verdict == "cannot judge"
    assert "Measure in elevation too" in str(found.findings[0])


@pytest.mark.parametrize(
    ("elevation_deg", "dead_rows", "verdict"), [(0, 3, "fail"), (25, 0, "pass"), (0, 0, "pass")]
)
def test_a_panels_default_scan_can_be_judged(elevation_deg, dead_rows, verdict):
    found = panel_verdict(elevation_deg, dead_rows)
    assert found.verdict == verdict
    assert [cut.axis for cut in found.cuts] == ["angle_deg", "elevation_deg"]

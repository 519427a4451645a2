"""Physics that the emulator lacks, judged on fresh states at fresh places. Default options."""

import numpy as np
import pytest

from hwisac import beam, design
from hwisac_calibration import calibrate
from tests.calibration.fitting import first_order
from tests.calibration.fitting.surprises import (
    UNITS,
    patterns_scenario,
    patterns_unit,
    surprise_bench,
)
from tests.calibration.fitting.units import bench_and_truth, judged

pytestmark = pytest.mark.filterwarnings("ignore::hwisac.HwisacWarning")
long = pytest.mark.long
WITHIN_THE_MODEL = "crossing-lines", "board-edges", "radiating-feed", "horn", "hot-neighbours"


def assert_honest(calibration, true_db):
    assert true_db < calibration.error_db + 3 or not calibration.passed
    assert not {"cable-flex", "warming-up", "stuck-links", "dead-links"} & {*calibration.causes}
    assert not {"lagging-readings", "backlash"} & {*calibration.causes}


@pytest.mark.parametrize(
    "unit", [pytest.param(name, marks=[long] * (name != "probed")) for name in first_order.KINDS]
)
def test_what_the_general_terms_hold_is_met_to_33_db(small, unit):
    calibration, a_link, true_db = judged(unit, small, seed=2)
    assert true_db < -33
    assert a_link <= 24
    assert calibration.causes == []
    assert_honest(calibration, true_db)


@long
@pytest.mark.parametrize("unit", [name for name in UNITS if name != "ordinary"])
def test_no_surprise_is_claimed_better_than_it_is(small, unit):
    calibration, a_link, true_db = judged(unit, small, seed=1)
    assert_honest(calibration, true_db)
    assert "unsteady-phase" not in calibration.causes
    assert true_db < -33 or unit not in WITHIN_THE_MODEL
    assert a_link <= 24


def test_the_error_speaks_for_twice_the_range_and_gives_the_level(small):
    calibration = judged("ordinary", small)[0]
    range_m = small.probe_range_m
    assert calibration.checked == {
        "range_m": pytest.approx((range_m, 2 * range_m)),
        "angle_deg": (-60, 60),
        "elevation_deg": (0, 0),
    }
    assert calibration.link_level_db == pytest.approx(20 * np.log10(1e-4), abs=0.3)
    assert calibration.worst_place_db > calibration.error_db
    assert 0 < calibration.error_uncertainty_db < 1.5
    assert calibration.undetermined == ()


@pytest.mark.parametrize(
    ("unit", "method"),
    [
        pytest.param("jitter-3", "coherent", marks=long),
        pytest.param("jitter-10", "coherent", marks=long),
        ("free-phase", "power-only"),
    ],
)
def test_an_unsteady_phase_is_named_and_fitted(small, unit, method):
    calibration, a_link, true_db = judged(unit, small, seed=1)
    assert (calibration.causes, calibration.method) == (["unsteady-phase"], method)
    assert true_db < -35
    assert a_link <= 24
    assert_honest(calibration, true_db)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"lag_share": 1}, "lagging-readings"),
        pytest.param({"lag_share": 0.05}, "lagging-readings", marks=long),
        pytest.param({"stale_share": 1}, "lagging-readings", marks=long),
        ({"stale_share": 0.03}, "lagging-readings"),
        ({"backlash_deg": 0.5}, "backlash"),
        pytest.param({"flexing_cable": True}, "cable-flex", marks=long),
    ],
)
def test_a_fault_of_the_bench_is_named_and_nothing_else(small, fault, cause):
    with surprise_bench(small, "ordinary", 3, **fault) as bench:
        assert calibrate(bench, small).causes == [cause]


@long
@pytest.mark.parametrize("unit", ["by-distance", "leaking", "crossing-lines"])
def test_a_null_holds_on_the_true_array_since_the_beam_uses_all_that_was_learnt(small, unit):
    with bench_and_truth(unit, small, 0) as (bench, truth):
        calibration = calibrate(bench, small)
    range_m, tone_hz = small.probe_range_m, small.frequency_hz[3:5]
    made = beam(
        small, 10, range_m=range_m, nulls_deg=[-20], hardware=calibration.hardware_for(small)
    )
    peak, null = np.mean(abs(truth(made.links, tone_hz, range_m, [10, -20])[..., 0]) ** 2, axis=1)
    assert 10 * np.log10(null / peak) < -38


@long
def test_a_designs_users_get_what_it_promised_despite_a_background(small):
    with bench_and_truth("leaking", small, 0) as (bench, truth):
        calibration = calibrate(bench, small)
    made = design(small, "altmin", hardware=calibration.hardware_for(small))
    places = [[user.range_m for user in small.users], [user.angle_deg for user in small.users]]
    true = truth(made.links, small.frequency_hz, *places)
    rows = calibration.propagation(small, *np.array(places), small.frequency_hz)
    believed = np.einsum("ptm,tmk->ptk", rows, made.hardware.network(made.links))
    believed *= calibration.common_gain[:, None] * np.sqrt(small.array.antennas)
    assert np.linalg.norm(believed - true) < 0.05 * np.linalg.norm(true)


@long
def test_the_simulated_patterns_of_a_real_panel_are_met_to_38_db(shared):
    path = shared / "data/hfss_panel/patterns.npz"
    calibration, a_link, true_db = judged(patterns_unit(path), patterns_scenario(path))
    assert true_db < -38
    assert a_link <= 24
    assert_honest(calibration, true_db)


@long
def test_rough_measured_patterns_fail_and_get_no_invented_cause(shared):
    path = shared / "data/measured_60ghz/patterns.npz"
    calibration, _, true_db = judged(patterns_unit(path), patterns_scenario(path))
    assert calibration.causes == ["model-mismatch"]
    assert calibration.flex_deg is None
    assert calibration.error_db == pytest.approx(true_db, abs=3)

"""Arrays that do not follow the plain model, or are not a half-wave line. Default options."""

import numpy as np
import pytest

import hwisac
from hwisac import DeviceError, HwisacWarning
from hwisac.lab import open_bench
from hwisac.model.scenario import Scenario
from hwisac_calibration import calibrate, check_drift, load_calibration, refit
from hwisac_drivers import load_profile
from hwisac_emulator import Emulator
from tests.calibration.fitting import stand_in
from tests.calibration.fitting.judging import cut_error_db, sparse_links

long = pytest.mark.long
TILES_MM = [[x * 1.07 + 5 * np.sign(x), 0.0] for x in np.arange(16) - 7.5]


def plain(array, tones=4):
    """A scenario with no users and no target."""
    signal = {"carrier_ghz": 140.0, "bandwidth_ghz": 4.0, "subcarriers": tones}
    return Scenario.model_validate(
        {"array": {"antennas": 16, "rf_chains": 2, "phase_bits": 4} | array, "signal": signal}
    )


def judged(opened, scenario, **options):
    with opened as bench:
        calibration = calibrate(bench, scenario, **options)
        a_link = bench.readings / calibration.hardware.usable.size
        return calibration, a_link, cut_error_db(bench, calibration)


def emulated(scenario, options=None, **settings):
    return judged(open_bench(Emulator(scenario, **settings)), scenario, **options or {})


@pytest.mark.parametrize(
    ("effect", "needs", "most"),
    [
        pytest.param("coupling", "coupling", 14.8, marks=long),
        pytest.param("modulator", "link tables", 23.7, marks=long),
        pytest.param("varactor", "shared table", 23.7, marks=long),
        pytest.param("loading", "loading", 23.7, marks=long),
        ("flex", "cable flex", 9.5),
        pytest.param("wall", "time gate", 9.5, marks=long),
    ],
)
def test_each_effect_brings_in_its_term_and_no_false_cause(small, effect, needs, most):
    calibration, a_link, cut_db = emulated(small, effects=[effect], seed=5)
    assert needs in calibration.model
    assert calibration.causes == {"flex": ["cable-flex"], "wall": ["echo"]}.get(effect, [])
    assert cut_db < -33
    assert a_link <= most


@long
def test_the_lab_unit_is_calibrated_and_its_file_keeps_all_that_was_learnt(small, tmp_path):
    calibration, a_link, cut_db = emulated(small, impairments="lab", seed=6)
    assert cut_db < -33
    assert a_link <= 24
    assert calibration.error_db == pytest.approx(cut_db, abs=4)
    calibration.save(tmp_path / "c.npz")
    loaded, links = load_calibration(tmp_path / "c.npz"), sparse_links(calibration)
    where = small, np.full(2, 0.4), np.array([-50.0, 20.0]), small.frequency_hz
    assert np.array_equal(loaded.propagation(*where), calibration.propagation(*where))
    assert np.array_equal(loaded.hardware.response(links), calibration.hardware.response(links))
    assert (loaded.model, loaded.hardware.unit) == (calibration.model, calibration.hardware.unit)
    with open_bench(Emulator(small, impairments="lab", seed=6)) as cold:
        assert check_drift(cold, loaded).nmse_db < -33


@long
def test_faults_that_the_emulator_lacks_are_calibrated_too(small):
    calibration, a_link, cut_db = judged(stand_in.stand_in_bench(small, seed=1), small)
    assert cut_db < -30
    assert a_link <= 24
    assert calibration.stuck_links == calibration.dead_links == ()


@long
def test_tables_with_nothing_in_common_get_a_reading_for_each_code(small):
    _, a_link, cut_db = judged(stand_in.stand_in_bench(small, ["rough-tables"]), small)
    assert cut_db < -40
    assert a_link <= 24


def test_a_dividers_loading_is_learnt_up_to_a_whole_chain():
    scenario = plain({"max_links_per_chain": 4})
    calibration, _, cut_db = judged(stand_in.stand_in_bench(scenario, ["divider"]), scenario)
    assert cut_db < -35
    # Four times the links share the power, so each has half the field, less a little for the load.
    assert abs(calibration.hardware.loading[0, :, 16]) == pytest.approx(0.47, abs=0.035)


def test_a_unit_that_is_warming_up_is_waited_for_and_a_warm_one_is_not():
    cold, _, cut_db = emulated(plain({"antennas": 32}), effects=["warm-up"])
    assert cold.hardware.unit.warm_up_s > 120
    assert not cold.hardware.unit.warming_up
    assert cut_db < -35
    warm = emulated(plain({"antennas": 32}), effects=["warm-up"], powered_minutes=60.0)[0]
    assert warm.hardware.unit.warm_up_s == 0


def test_a_unit_that_has_not_settled_in_time_says_so(monkeypatch):
    monkeypatch.setattr("hwisac_calibration.measuring.preflight.LONGEST_S", 10.0)
    scenario = plain({"antennas": 32})
    with pytest.warns(HwisacWarning) as warned:
        calibration = emulated(scenario, {"max_readings_per_link": 7}, effects=["warm-up"])[0]
    assert calibration.hardware.unit.warming_up
    assert any("still warming up" in str(each.message) for each in warned)


@pytest.mark.parametrize(
    "array",
    [
        {"pitch_mm": 1.124},
        {"positions_mm": TILES_MM},
        {"rows": 4, "pitch_mm": 1.1, "row_pitch_mm": 1.7},
        {"element_pattern": 1.5},
    ],
    ids=["odd pitch", "tiles", "unequal pitches", "element pattern"],
)
def test_a_typical_unit_of_any_layout_needs_nothing_fitted(array):
    calibration, a_link, cut_db = emulated(plain(array))
    assert cut_db < -35
    assert a_link <= 13
    assert not calibration.geometry.fitted
    assert (calibration.elevation_span_deg > 0) == ("rows" in array)


@long
@pytest.mark.parametrize(("level", "limit_db"), [("typical", -38), ("harsh", -33)])
def test_a_panel_is_calibrated_in_three_dimensions(level, limit_db):
    assert emulated(hwisac.example_scenario("panel"), impairments=level)[2] < limit_db


@pytest.mark.parametrize(
    ("array", "key", "true_mm"),
    [
        ({"pitch_mm": 1.07}, "pitch_mm", 1.25),
        pytest.param({"rows": 4, "pitch_mm": 1.2}, "row_pitch_mm", 1.5, marks=long),
    ],
)
def test_a_wrong_pitch_fails_is_named_and_is_mended_by_a_refit(tmp_path, array, key, true_mm):
    raw, truth = tmp_path / "c.raw", array | {key: true_mm}
    with pytest.warns(HwisacWarning, match=f"Wrong pitch: the readings fit {key} = "):
        calibration = emulated(plain(array), {"raw_path": raw}, **truth)[0]
    assert not calibration.passed
    assert calibration.wrong_pitch == {key: pytest.approx((array["pitch_mm"], true_mm), rel=0.005)}
    mended = refit(f"{raw}.failed", scenario=plain(truth))
    assert mended.passed
    assert not mended.geometry.fitted


def test_a_board_with_no_switches_is_calibrated(tmp_path):
    (tmp_path / "b.toml").write_text('name = "plain"\nswitched = false\n[image]\nread_back = true')
    scenario = plain({"antennas": 48, "rf_chains": 1})
    calibration, _, cut_db = emulated(scenario, profile=load_profile(tmp_path / "b.toml", scenario))
    assert not calibration.hardware.switched
    assert cut_db < -35


def test_a_scanner_in_a_plane_checks_other_angles_too(tmp_path):
    (tmp_path / "bench.toml").write_text(
        '[emulator]\nimpairments = "harsh"\n[probe]\nrange_m = 0.4\n'
        '[positioner]\ngeometry = "xy"\nx_limits_m = [-0.41, 0.41]\n'
    )
    scenario = plain({})
    calibration, _, cut_db = judged(open_bench(tmp_path / "bench.toml", scenario), scenario)
    assert calibration.span_deg == 45
    assert cut_db < -33


def test_a_signal_under_a_power_meters_floor_is_refused_at_once(tmp_path):
    scenario = plain({}, tones=2)
    emulator = Emulator(scenario, analyser="power-meter", meter_floor_dbm=-35.0)
    with open_bench(emulator) as bench, pytest.raises(DeviceError, match="receiver's floor"):
        calibrate(bench, scenario, raw_path=tmp_path / "c.raw")
    assert bench.readings < 30
    assert not list(tmp_path.iterdir())

"""What a calibration records, what it is refused for, and the drift check."""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from hwisac import InputError
from hwisac.lab import open_bench
from hwisac_calibration import Calibration, calibrate, check_drift, load_calibration, refit
from hwisac_calibration.records.advice import good_for
from hwisac_drivers import load_profile
from hwisac_emulator import Emulator
from tests.calibration.fitting.judging import cut_error_db

V1 = Path(__file__).parents[2] / "formats" / "v1"


@pytest.fixture(scope="module")
def calibration(small):
    with open_bench(Emulator(small, seed=4)) as bench:
        return calibrate(bench, small)


def drift(calibration, share=0.05, **settings):
    emulator = Emulator(calibration.scenario, **{"seed": 4} | settings)
    with open_bench(emulator) as bench:
        found = check_drift(bench, calibration)
        assert found.readings == bench.readings <= share * calibration.readings
        assert not emulator.rf_on
    return found


def test_the_file_records_board_profile_band_and_date(calibration, small, tmp_path):
    calibration.save(tmp_path / "c.npz")
    loaded = load_calibration(tmp_path / "c.npz")
    assert (loaded.board_serial, loaded.profile_name) == ("EMU-4", "reference")
    assert np.array_equal(loaded.frequency_hz, small.frequency_hz)
    assert abs(datetime.now(UTC) - datetime.fromisoformat(loaded.created)).days == 0
    assert loaded.emulated
    assert np.array_equal(loaded.hardware.leakage, calibration.hardware.leakage)
    assert drift(loaded).holds


def test_another_board_is_refused(calibration):
    with pytest.raises(InputError, match="'EMU-4', but the bench has 'EMU-5'"):
        drift(calibration, seed=5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('name = "other"\n[image]', "the board 'reference'"),
        ('name = "reference"\n[image]\nbit_order = "lsb-first"', "other registers"),
        ('name = "reference"\n[image]\n[codes]\nword_bits = 3', "code count"),
    ],
)
def test_another_profile_is_refused(calibration, small, tmp_path, text, cause):
    (tmp_path / "board.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        drift(calibration, profile=load_profile(tmp_path / "board.toml", small))


def test_a_longer_settling_time_is_the_same_profile(calibration, small):
    assert drift(
        calibration, profile=replace(load_profile("reference", small), settle_s=1e-3)
    ).holds


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"signal.carrier_ghz": 145.0}, "band"),
        ({"signal.bandwidth_ghz": 8.0}, "band"),
        ({"array.antennas": 24}, "32 antennas"),
    ],
)
def test_another_band_or_size_is_refused(calibration, small, change, cause):
    with pytest.raises(InputError, match=cause):
        calibration.hardware_for(small.changed(change))


def test_other_tones_of_the_same_band_are_served(calibration, small):
    finer = small.changed({"signal.subcarriers": 21})
    found = calibration.hardware_for(finer).gain
    ratio = found / Emulator(small, seed=4).front_end.truth(finer.frequency_hz).gain
    ratio = ratio / ratio[:1]
    assert np.degrees(np.angle(ratio / ratio.mean(axis=(1, 2), keepdims=True))).std() < 0.5


@pytest.mark.parametrize(("age_hours", "holds"), [(0.4, True), (8, False), (400, False)])
def test_the_drift_check_measures_the_ageing(calibration, age_hours, holds):
    """Links drift by 1°·√hours RMS, so the NMSE is that angle squared, in radians."""
    found = drift(calibration, age_hours=age_hours)
    assert found.holds == holds
    assert found.nmse_db == pytest.approx(10 * np.log10(np.radians(1) ** 2 * age_hours), abs=2)


@pytest.mark.parametrize(("loss_db", "holds"), [(1.5, True), (3.0, False), (21.0, False)])
def test_loss_since_the_calibration_fails_though_the_pattern_is_right(calibration, loss_db, holds):
    found = drift(calibration, switch_loss_db=loss_db)
    assert (found.holds, found.changed) == (holds, not holds)
    assert found.nmse_db < -30
    assert found.gain_change_db == pytest.approx(1 - loss_db, abs=0.1)


def test_the_drift_check_points_at_the_chain_that_changed(calibration):
    found = drift(calibration, dead_links=[[antenna, 2] for antenna in range(5)])
    assert not found.holds
    assert found.chain_nmse_db[2] > np.delete(found.chain_nmse_db, 2).max() + 6


@pytest.mark.long
def test_noise_is_not_taken_for_drift(small):
    with open_bench(Emulator(small, seed=4)) as bench, pytest.warns(match="noise"):
        far = calibrate(bench, small, range_m=50.0)
    found = drift(far, 0.3)  # so near the limit, a pass is checked again
    assert found.nmse_db > -20
    assert found.holds


def test_an_imported_calibration_cannot_be_checked_for_drift(small):
    imported = Calibration.from_hardware(load_profile("reference", small).hardware(), "states.csv")
    with open_bench(None, small) as bench, pytest.raises(InputError, match="imported"):
        check_drift(bench, imported)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("dead_links", [[32, 0]]),
        ("common_gain", np.zeros(8)),
        ("common_gain", np.ones(3)),
        ("geometry_probe_offset_m", [np.nan, 0]),
    ],
)
def test_a_damaged_file_is_refused(calibration, tmp_path, name, value):
    calibration.save(tmp_path / "c.npz")
    with np.load(tmp_path / "c.npz") as arrays:
        np.savez(tmp_path / "bad.npz", **{**arrays, name: value})
    with pytest.raises(InputError, match=r"bad\.npz"):
        load_calibration(tmp_path / "bad.npz")


@pytest.mark.parametrize(
    ("read", "name"), [(load_calibration, "calibration.npz"), (refit, "calibration.raw")]
)
def test_version_1_files_still_describe_their_unit(read, name):
    """An emulated 4 × 2 unit, seed 4, with one dead link."""
    old = read(V1 / name)
    assert old.dead_links == ((1, 0),)
    assert drift(old, dead_links=[[1, 0]]).nmse_db < -35


def test_a_version_2_file_keeps_its_tables_loading_and_patterns():
    """An emulated `lab` unit of 8 × 2 links, seed 3."""
    old = load_calibration(V1.parent / "v2" / "calibration.npz")
    assert {"free tables", "element patterns", "time gate"} <= set(old.model)
    emulator = Emulator(old.scenario, impairments="lab", seed=3, powered_minutes=60.0)
    with open_bench(emulator) as bench:
        assert cut_error_db(bench, old) < -28


@pytest.mark.parametrize(
    ("error_db", "use"), [(-12, "pointing"), (-25, "tune"), (-40, "nulls, down")]
)
def test_a_calibration_says_what_it_is_good_for_and_passes_from_20_db(calibration, error_db, use):
    unit = calibration.hardware.unit.model_copy(update={"error_db": error_db})
    worse = replace(calibration, hardware=replace(calibration.hardware, unit=unit))
    assert use in good_for(worse)
    assert worse.passed == (error_db < -20)
    assert worse.hardware_for(worse.scenario).unit.error_db == error_db

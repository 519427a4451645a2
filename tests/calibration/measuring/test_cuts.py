from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hwisac import DeviceError, HwisacWarning, InputError
from hwisac.files.journal import open_journal, read_journal
from hwisac.lab import open_bench
from hwisac.methods.aim import cut_angles_deg
from hwisac_calibration import load_measurement, measure_cut
from tests.calibration.planting import small_cut, small_unit

ANGLES = np.linspace(-60, 60, 31)
FORMATS = Path(__file__).parents[2] / "formats" / "v1"


def cut(emulator, output=None, angles=ANGLES, **options):
    with open_bench(emulator) as bench:
        made = small_unit(1).design
        return measure_cut(bench, None, angles, design=made, output=output, **options), bench


def stop_after(readings):
    def progress(stage, done, total):
        if done >= readings:
            raise KeyboardInterrupt

    return progress


def test_a_cut_resumes_after_a_lost_link_without_reading_a_point_twice(tmp_path):
    unit, output = small_unit(1), tmp_path / "cut.npz"
    with pytest.warns(HwisacWarning, match="RF MAY STILL"), pytest.raises(DeviceError):
        cut(unit.emulator(faults={"analyser_lost_after_sweeps": 100}), output)
    assert not output.exists()
    # The second attempt comes half an hour later, when the common phase has moved some 60°.
    later = unit.emulator()
    later.clock.sleep(1800)
    measured, bench = cut(later, output)
    assert bench.readings < cut(unit.emulator())[1].readings - 80
    assert unit.compare(measured).nmse_db <= -33
    assert np.array_equal(load_measurement(output).s21, measured.s21)
    assert [file.name for file in tmp_path.iterdir()] == ["cut.npz"]


def test_ctrl_c_turns_rf_off_and_spares_an_earlier_result(tmp_path):
    emulator, output = small_unit(1).emulator(), tmp_path / "cut.csv"
    output.write_text("earlier")
    with open_bench(emulator) as bench:
        with pytest.raises(KeyboardInterrupt):
            measure_cut(bench, design=small_unit(1).design, output=output, progress=stop_after(9))
        assert not emulator.rf_on
    assert output.read_text() == "earlier"


@pytest.mark.parametrize(
    ("settings", "angles", "reason"),
    [({}, ANGLES + 1, "differs in angles"), ({"age_hours": 2000.0}, ANGLES, "no longer reads")],
)
def test_readings_of_another_cut_or_a_changed_array_are_set_aside(
    tmp_path, settings, angles, reason
):
    unit, output = small_unit(1), tmp_path / "cut.npz"
    with pytest.raises(KeyboardInterrupt):
        cut(unit.emulator(), output, progress=stop_after(60))
    with pytest.warns(HwisacWarning, match=reason):
        _, bench = cut(unit.emulator(**settings), output, angles)
    assert bench.readings >= 4 * len(angles)
    assert (tmp_path / "cut.npz.partial.old").exists()


def test_the_common_drift_of_a_slow_cut_is_taken_out(tmp_path):
    (tmp_path / "slow.toml").write_text("[emulator]\n[analyser]\nif_bandwidth_hz = 1\n")
    measured, _ = cut(small_unit(1).emulator(bench=tmp_path / "slow.toml"))
    assert measured.origin["drift_deg"] > 25
    assert small_unit(1).compare(measured).nmse_db <= -33


def test_a_board_that_cannot_route_has_each_chain_cabled_at_most_twice():
    unit, asked = small_unit(1), []
    with open_bench(unit.emulator(can_route=False), ask=asked.append) as bench:
        measured = measure_cut(bench, None, ANGLES, design=unit.design)
    assert len(asked) <= 8
    assert unit.compare(measured).nmse_db <= -33


def test_the_recorded_noise_is_the_scatter_of_the_readings():
    measured, _ = cut(small_unit(1).emulator(), angles=np.zeros(30))
    assert measured.noise_rms == pytest.approx(measured.s21.std(axis=0, ddof=1).mean(), rel=0.25)


def test_default_angles_take_in_every_user(small):
    assert np.array_equal(cut_angles_deg(small), np.arange(-120, 121) / 2)
    assert cut_angles_deg(small.changed({"users.0.angle_deg": -72}))[0] < -72
    assert cut_angles_deg(small, points=1) == [24]


def test_a_cut_past_the_positioners_limit_is_refused_before_the_flash(tmp_path):
    (tmp_path / "b.toml").write_text("[emulator]\n[positioner]\nangle_limits_deg = [-45, 45]\n")
    emulator = small_unit(1).emulator(bench=tmp_path / "b.toml")
    with pytest.raises(InputError, match="angle_limits_deg"):
        cut(emulator)
    assert not emulator.board.links.switches.any()


@given(st.integers(0, 150))
def test_a_journal_cut_short_anywhere_keeps_its_whole_records(tmp_path_factory, lost_bytes):
    path, ends = tmp_path_factory.mktemp("journal") / "run", []
    with open_journal(path, {"job": 1}) as journal:
        for value in range(3):
            journal.append(s21=[value, 1j])
            ends.append(path.stat().st_size)
    path.write_bytes(path.read_bytes()[: ends[-1] - lost_bytes])
    with open_journal(path, {"job": 1}) as journal:
        journal.append(s21=[9, 1j])
    whole = [value for value, end in enumerate(ends) if end <= ends[-1] - lost_bytes]
    assert [record["s21"][0] for record in read_journal(path)[1]] == [*whole, 9]


def test_a_measurement_file_has_the_documented_arrays(tmp_path):
    small_cut().save(tmp_path / "cut.npz")
    with np.load(tmp_path / "cut.npz") as file:
        shapes = {
            name: file[name].shape for name in ("range_m", "angle_deg", "frequency_hz", "s21")
        }
    assert list(shapes.values()) == [(81,), (81,), (8,), (81, 8, 4)]
    assert load_measurement(tmp_path / "cut.npz").emulated


def test_a_reading_that_is_not_a_number_is_refused():
    with pytest.raises(InputError, match=r"s21\[0, 0, 0\]"):
        replace(small_cut(), s21=small_cut().s21 * np.nan)


def test_version_1_files_still_open():
    measured = load_measurement(FORMATS / "measurement.npz")
    assert (measured.s21.tolist(), measured.angle_deg.tolist()) == (
        [[[1j, 2]], [[3, -4j]]],
        [-5, 5],
    )
    job, records = read_journal(FORMATS / "journal.partial")
    assert (job, records[0]["s21"].tolist()) == ({"kind": "survey"}, [1j, 2])

"""What guards every run: outliers, the board's state, the lock and the bench's set-up."""

import errno
import itertools
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hwisac import DeviceError, HwisacWarning, InputError
from hwisac.files.lock import claimed
from hwisac.lab import open_bench
from hwisac_calibration import measure_cut
from hwisac_calibration.records.common_gain import NO_VISIT, common_gain
from hwisac_emulator import Emulator
from tests.rigs import random_links

ANGLES = np.linspace(-10, 10, 41)


def cut(emulator, damage=None, at=None, tones=None, **options):
    """`damage` changes the analyser's sweep number `at`."""
    with open_bench(emulator) as bench:
        if tones:
            bench.tune(emulator.scenario.frequency_hz[:tones])
        sweep, number = bench.analyser.measure, itertools.count()
        bench.analyser.measure = lambda: damage(sweep()) if next(number) == at else sweep()
        links = random_links(emulator.scenario)
        return measure_cut(bench, 0.5, ANGLES, design=links, **options), bench.readings


def error_db(measured, clean):
    turn = np.exp(1j * np.angle(np.vdot(measured.s21, clean.s21)))
    return 20 * np.log10(abs(turn * measured.s21 - clean.s21).max() / abs(clean.s21).max())


def one_tone(change):
    def damage(s21):
        s21 = s21.copy()
        s21[len(s21) // 2] = change(s21[len(s21) // 2])
        return s21

    return damage


DAMAGE = {
    "one value of 0.01": one_tone(lambda value: 0.01),
    "one huge value": one_tone(lambda value: 2e6),
    "one value lost": one_tone(lambda value: 0),
    "one sign lost": one_tone(lambda value: -value),
    "a sweep of zeros": lambda s21: 0 * s21,
    "a sweep turned": lambda s21: 1j * s21,
}


@pytest.fixture(scope="module")
def clean(small):
    return {tones: cut(Emulator(small), tones=tones) for tones in (1, 8)}


@pytest.mark.parametrize("tones", [1, 8])
@pytest.mark.parametrize("damage", DAMAGE)
def test_an_outlier_is_found_and_read_again(small, clean, damage, tones):
    with pytest.warns(HwisacWarning, match="did not repeat"):
        measured, readings = cut(Emulator(small), DAMAGE[damage], 101, tones)
    assert measured.origin["wild_readings"] == 1
    assert error_db(measured, clean[tones][0]) < -40
    assert readings <= clean[tones][1] + 12


@pytest.mark.parametrize("at", [0, 1, 12])
def test_an_outlier_at_the_start_spoils_neither_the_reference_nor_the_noise(small, clean, at):
    with pytest.warns(HwisacWarning, match="did not repeat"):
        measured, _ = cut(Emulator(small), DAMAGE["one value of 0.01"], at)
    assert measured.noise_rms == pytest.approx(clean[8][0].noise_rms, rel=0.4)
    assert error_db(measured, clean[8][0]) < -40


def test_a_healthy_cut_has_no_outlier_and_takes_no_more_sweeps(clean):
    measured, readings = clean[8]
    assert (measured.origin["wild_readings"], measured.origin["state_confirmed"]) == (0, True)
    assert readings == 4 * (len(ANGLES) + 3 + 2)  # three for the noise, and two references


@pytest.mark.parametrize(("after", "controller"), [(40, False), (4 * len(ANGLES) - 4, True)])
def test_links_that_open_in_mid_cut_stop_it_and_leave_no_trace(
    small, clean, tmp_path, after, controller
):
    emulator = Emulator(small)

    def brown_out(stage, done, total):
        if done == after:
            emulator.board.brown_out(controller=controller)

    with open_bench(emulator) as bench, pytest.raises(DeviceError):
        options = {"output": tmp_path / "m.npz", "progress": brown_out}
        measure_cut(bench, 0.5, ANGLES, design=random_links(small), **options)
    assert not emulator.rf_on
    assert not (tmp_path / "m.npz").exists()
    resumed, readings = cut(emulator, output=tmp_path / "m.npz")
    assert readings <= clean[8][1] - after + 4
    assert error_db(resumed, clean[8][0]) < -40


def test_a_signal_that_is_lost_behind_the_boards_back_stops_the_cut(small, clean, tmp_path):
    emulator = Emulator(small)
    with open_bench(emulator) as bench, pytest.raises(DeviceError, match="signal is lost"):
        sweep = bench.analyser.measure
        bench.analyser.measure = lambda: sweep() * (0.05 if bench.readings > 90 else 1)
        measure_cut(bench, 0.5, ANGLES, design=random_links(small), output=tmp_path / "m.npz")
    assert error_db(cut(emulator, output=tmp_path / "m.npz")[0], clean[8][0]) < -40


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ("[probe]\nangle_reversed = true", "probe.angle_reversed"),
        ("[probe]\nangle_at_zero_deg = 0.01", "probe.angle_at_zero_deg"),
        ("[analyser]\nif_bandwidth_hz = 1e3", "if_bandwidth_hz"),
    ],
)
def test_readings_under_another_set_up_are_never_mixed_in(small, clean, tmp_path, change, key):
    def stop(stage, done, total):
        if done >= 80:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cut(Emulator(small), output=tmp_path / "m.npz", progress=stop)
    (tmp_path / "m.npz.partial.old").write_text("from an earlier day")
    (tmp_path / "b.toml").write_text(f"[emulator]\n{change}\n")
    with pytest.warns(HwisacWarning, match=f"differs in {key}.*partial.old2"):
        _, readings = cut(Emulator(small, bench=tmp_path / "b.toml"), output=tmp_path / "m.npz")
    assert readings >= clean[8][1]
    assert (tmp_path / "m.npz.partial.old").read_text() == "from an earlier day"


def test_a_second_run_on_one_output_is_refused_and_spares_the_first(small, clean, tmp_path):
    def second_run(stage, done, total):
        if done == 40:
            with pytest.raises(InputError, match="another run is writing"):
                cut(Emulator(small, seed=1), output=tmp_path / "m.npz")

    first, _ = cut(Emulator(small), output=tmp_path / "m.npz", progress=second_run)
    assert np.array_equal(first.s21, clean[8][0].s21)
    assert [file.name for file in tmp_path.iterdir()] == ["m.npz"]


def test_a_lock_dies_with_its_process(tmp_path):
    script = (
        "import sys; from hwisac.files.lock import claimed\n"
        "with claimed(sys.argv[1]): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path / "m.npz"], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(InputError, match="another run"), claimed(tmp_path / "m.npz"):
            pass
        holder.kill()
    with claimed(tmp_path / "m.npz"):
        pass
    assert not list(tmp_path.iterdir())


@given(st.floats(-0.2, 0.2), st.floats(-0.05, 0.05), st.floats(-3, 3), st.booleans())
def test_a_steady_drift_and_a_jump_between_attempts_are_recovered(turn, fade, jump, phase_only):
    time_s = np.arange(22.0)
    segment, chain = (time_s > 10).astype(int), np.zeros(22, int)
    visit = np.where(time_s % 11 % 5 == 0, np.arange(22), NO_VISIT)
    steady = np.random.default_rng(0).normal(size=(22, 6)).view(complex)
    steady[visit != NO_VISIT] = [1, 2j, -3]
    gain = np.exp((fade + 1j * turn) * time_s + 1j * jump * segment)[:, None] * np.ones(3)
    found = common_gain(gain * steady, time_s, visit, chain, segment, phase_only=phase_only)
    np.testing.assert_allclose(found, gain / abs(gain) if phase_only else gain, atol=1e-9)


def test_a_drive_without_locks_still_takes_a_measurement(small, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    cut(Emulator(small), output=tmp_path / "m.npz")
    assert [file.name for file in tmp_path.iterdir()] == ["m.npz"]

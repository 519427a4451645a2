"""Noise, change and echoes, on sweeps whose make-up is known."""

import numpy as np
import pytest

from hwisac_calibration.records.common_gain import NO_VISIT, common_gain
from hwisac_calibration.records.echo import echo_energy
from hwisac_calibration.records.noise import Noise

JITTERS_RAD = [0.0, 0.05, 100.0]


def white(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def swept(rng, true, jitter_rad, noise_rms=0.01):
    turns = np.exp(1j * jitter_rad * rng.normal(size=(*true.shape[:-1], 1)))
    return (true + noise_rms * white(rng, *true.shape)) * turns


@pytest.mark.parametrize("tones", [1, 8])
@pytest.mark.parametrize("jitter_rad", JITTERS_RAD)
def test_noise_is_what_was_added_whatever_the_phase_does(tones, jitter_rad):
    rng = np.random.default_rng(0)
    sweeps = swept(rng, np.tile(white(rng, 1000, tones), (3, 1, 1)), jitter_rad)
    noise = Noise.of(sweeps)
    assert noise.power == pytest.approx(1e-4, rel=0.1)
    # The difference of two uniform phases has a variance of π²/3.
    assert noise.jitter_rad == pytest.approx(min(jitter_rad, np.pi / np.sqrt(6)), rel=0.1)
    assert np.mean(abs(noise.mean(sweeps)) ** 2) == pytest.approx(np.mean(abs(sweeps) ** 2), 1e-3)


@pytest.mark.parametrize("tones", [1, 8])
def test_readings_of_noise_alone_have_no_jitter(tones):
    noise = Noise.of(white(np.random.default_rng(0), 3, 1000, tones))
    assert (noise.power, noise.jitter_rad) == (pytest.approx(1, rel=0.1), 0)


@pytest.mark.parametrize("jitter_rad", JITTERS_RAD)
def test_a_change_is_what_no_common_factor_explains(jitter_rad):
    rng, false_alarms = np.random.default_rng(0), 0
    for _ in range(300):
        true, cable = white(rng, 4, 8), np.exp(0.3j * np.arange(8))
        noise = Noise.of(swept(rng, np.tile(true, (3, 1, 1)), jitter_rad))
        earlier, later = swept(rng, np.array([true, cable * true]), jitter_rad)
        false_alarms += noise.change(earlier, later) > 0
    assert false_alarms <= 1
    true = white(rng, 200, 8)
    earlier, later = swept(rng, np.array([true, true + 0.1 * white(rng, 200, 8)]), jitter_rad)
    assert noise.change(earlier, later) == pytest.approx(0.01, rel=0.15)


def test_a_slight_jitter_does_not_excuse_a_large_turn_of_one_sweep():
    true = np.ones((2, 8), complex)
    turned = true * np.exp([[0.1j], [-0.1j]])
    assert Noise(1e-6, 64, jitter_rad=0.001).change(true, turned) > 0.01
    assert Noise(1e-6, 64, jitter_rad=0.1).change(true, turned) == 0


def test_a_drift_is_followed_through_jitter_that_is_larger_than_its_steps():
    rng, time_s, same = np.random.default_rng(0), np.arange(400.0), np.zeros(400, int)
    drift_rad = np.cumsum(0.04 * rng.normal(size=400))
    s21 = swept(rng, np.exp(1j * drift_rad)[:, None], 0.1, 0)
    visits = np.where(time_s < 399, np.arange(400), NO_VISIT)
    gain = common_gain(s21, time_s, visits, same, same, jitter_rad=0.1)[:, 0]
    # The best smoother of such a walk leaves √(0.1 · 0.04 / 2) = 0.045.
    assert np.std(np.unwrap(np.angle(gain)) - drift_rad) < 0.06


@pytest.mark.parametrize(("tones", "places"), [(8, 60), (200, 6)])
@pytest.mark.parametrize("echo", [0.0, 0.1])
def test_an_echos_energy_is_told_from_the_direct_path_and_from_noise(tones, places, echo):
    rng, frequency_hz = np.random.default_rng(0), 140e9 + 4e9 * np.arange(tones) / tones
    late = np.exp(-2j * np.pi * np.outer(rng.uniform(0.7e-9, 1.3e-9, places), frequency_hz))
    values = white(rng, places, 1) + echo * late + 0.05 * white(rng, places, tones)
    found = echo_energy(values[..., None], frequency_hz, 1e-12)
    assert found == pytest.approx(echo**2 * values.size, rel=0.2)

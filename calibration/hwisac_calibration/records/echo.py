"""Echoes in sweeps. Noise spreads over all delays, and an echo stands at one for each place."""

from dataclasses import replace

import numpy as np

from hwisac.units import Complexes, Floats, db, from_db
from hwisac_calibration.records.noise import scaled_onto
from hwisac_calibration.records.raw import Preflight
from hwisac_drivers.instruments.gate import delay_profile, direct_delay_s, gate_filter

DIRECT = 0.12  # of the strongest: weaker directions of the direct path's spectra are left to echoes
DELAYS_A_TONE, MOST_DELAYS = 4, 4096
MOST_ECHOES = 16
# The strongest of many delays of noise passes its mean by so many deviations once in 4,000.
DEVIATIONS, NOISE_DRAWS = 6.0, 128
GATE_ABOVE_DB = -40.0  # a weaker echo does less harm than the gate's own error
LEAST_ECHO_DB = -55.0  # the filter that takes out the direct path leaves nearly this much of it
BEFORE_DIRECT_NS = 5.0


def echo_energy(values: Complexes, frequency_hz: Floats, direct_s: float) -> float:
    """How much of Σ|values|² is echoes. They are (place, tone, column), and the tones rise.

    What arrives within `direct_s` of zero delay is left out. Then each place's strongest arrival is
    taken, again and again, for as long as those hold more than noise would put there.
    """
    offset_hz, tones = frequency_hz - frequency_hz.mean(), len(frequency_hz)
    band_hz = np.ptp(offset_hz)

    def arriving(delays_s: Floats) -> Complexes:
        return np.asarray(np.exp(-2j * np.pi * np.outer(offset_hz, delays_s)))

    early = arriving(np.linspace(-direct_s, direct_s, 16 + int(8 * direct_s * band_hz)))
    spectra, sizes, _ = np.linalg.svd(early, full_matrices=False)
    direct = spectra[:, sizes >= DIRECT * sizes[0]]
    if (late_count := tones - direct.shape[1]) < 2:
        return 0.0

    def late(part: Complexes) -> Complexes:
        return np.asarray(part - direct @ (direct.conj().T @ part))

    delays = min(DELAYS_A_TONE * tones, MOST_DELAYS)
    probes = late(arriving((np.arange(delays) + 0.5) / delays * (tones - 1) / band_hz))
    probes /= np.linalg.norm(probes, axis=0)
    parts = np.random.default_rng(0).normal(size=(2, NOISE_DRAWS, *values.shape[1:]))
    noise = late(parts[0] + 1j * parts[1])
    chance = _energy(_strongest(noise, probes)) / _energy(noise)
    rest, found = late(values), 0.0
    for _ in range(min(late_count // 2, MOST_ECHOES)):
        strongest, total = _strongest(rest, probes), _energy(rest)
        excess = _energy(strongest).sum() - chance.mean() * total.sum()
        if excess <= DEVIATIONS * chance.std() * np.linalg.norm(total):
            break
        rest, found = rest - strongest, found + excess / (1 - chance.mean())
    return float(found)


def _strongest(values: Complexes, probes: Complexes) -> Complexes:
    """The part of each place's values along the best of the (tone, delay) unit `probes`."""
    along = np.tensordot(values, probes.conj(), (1, 0))  # (place, column, delay)
    best = np.sum(abs(along) ** 2, axis=1).argmax(axis=1)
    return np.asarray(probes.T[best, :, None] * along[np.arange(len(best)), None, :, best])


def _energy(values: Complexes) -> Floats:
    return np.asarray(np.sum(abs(values) ** 2, axis=(1, 2)))


def echo_in(sweeps: Complexes, sweep_hz: Floats, gate_ns: float) -> Preflight:
    """From (sweep, point) of one chain, in several states and from several places.

    Ripple in a cable comes late too, but it scales every sweep alike and so bends no pattern.
    """
    delay_s, power = delay_profile(sweeps, sweep_hz)
    profile, period_s = power.mean(axis=0), delay_s[1] * len(delay_s)
    if not profile.any():
        return Preflight()
    direct_s = direct_delay_s(delay_s, profile)
    early_s = min(BEFORE_DIRECT_NS * 1e-9, period_s / 2)
    after_s = (delay_s - direct_s + early_s) % period_s - early_s
    order = np.argsort(after_s)
    found = Preflight(delay_ns=1e9 * after_s[order], delay_db=db(profile / profile.max())[order])
    late_s = gate_ns * 1e-9 + 1 / np.ptp(sweep_hz)
    if late_s > period_s / 4:  # the band is too narrow to tell delays apart
        return found

    aligned = sweeps * np.exp(2j * np.pi * sweep_hz * direct_s)
    direct = aligned @ gate_filter(sweep_hz, sweep_hz, gate_ns).T
    rest = aligned - scaled_onto(direct, aligned, 0)  # which takes one sweep's worth of the echo
    echo = echo_energy(rest[..., None], sweep_hz, late_s) * len(sweeps) / (len(sweeps) - 1)
    echo /= float(np.sum(abs(direct) ** 2))
    if echo <= from_db(LEAST_ECHO_DB):
        return found
    gated = echo > from_db(GATE_ABOVE_DB)
    return replace(found, echo_db=float(db(echo)), gate_ns=gate_ns if gated else 0.0)

"""Echoes in sweeps. Noise spreads over all delays, and an echo stands at one for each place."""

import numpy as np

from hwisac.units import Complexes, Floats

DIRECT = 0.12  # of the strongest: weaker directions of the direct path's spectra are left to echoes
DELAYS_A_TONE, MOST_DELAYS = 4, 4096
MOST_ECHOES = 16
# The strongest of many delays of noise passes its mean by so many deviations once in 4,000.
DEVIATIONS, NOISE_DRAWS = 6.0, 128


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

"""An error that arrives later than anything that the array sends straight to the probe."""

import numpy as np

from hwisac.array.field import wavenumber
from hwisac.units import SPEED_OF_LIGHT, Complexes, Floats
from hwisac_calibration.comparing.diagnosis.case import Case
from hwisac_calibration.records.agreement import Column
from hwisac_calibration.records.measurement import Measurement
from hwisac_calibration.records.prediction import ArrayModel

FEWEST_TONES, MOST_TONES, MOST_POINTS = 4, 64, 96
LINK_DELAY_S = 15e-12  # how far a link's own delay may lie from the model's
DIRECT = 0.12  # of the strongest: weaker directions of the direct path's spectra are left to echoes
FOCUSED = 0.3  # on a scale from noise, 0, to one delay a position, 1


def echo_share(model: ArrayModel, measured: Measurement, column: Column | None) -> float:
    """How much of the error is echoes.

    At each position, what the direct paths could give over the tones is taken out. Noise spreads
    what is left over all delays, and an echo puts it at one.
    """
    tones = np.argsort(measured.frequency_hz)
    tones = tones[:: -(-len(tones) // MOST_TONES)]
    if not measured.has_phase or len(tones) < FEWEST_TONES:
        return 0.0
    case = Case.open(model, measured, column, tones, MOST_POINTS)
    offset_hz = case.frequency_hz - case.frequency_hz.mean()
    # The fitted factor holds the cables' delay, and the range the rest of the direct path's.
    factor = np.sum(case.pair.predicted.conj() * case.observed, axis=(0, 2))
    travel = np.exp(1j * np.outer(case.places.range_m, wavenumber(case.frequency_hz)))
    error = case.pair.residual * (travel * np.exp(-1j * np.angle(factor)))[..., None]
    late = _late_spectra(offset_hz, case.aperture_m / 2 / SPEED_OF_LIGHT + LINK_DELAY_S)
    if late.shape[1] < 2 or not error.any():
        return 0.0
    noise = np.random.default_rng(0).normal(size=(*error.shape, 2)) @ [1, 1j]
    weights = np.sqrt(np.sum(abs(error) ** 2, axis=1, keepdims=True))
    found, chance = (_peak_share(values, late, offset_hz) for values in (error, noise * weights))
    if found - chance < FOCUSED * (1 - chance):
        return 0.0
    late_share = np.sum(abs(late.conj().T @ error) ** 2) / np.sum(abs(error) ** 2)
    return float(late_share)


def _late_spectra(offset_hz: Floats, direct_s: float) -> Complexes:
    """(tone, spectrum) an orthonormal basis of what no delay within ±`direct_s` gives."""
    delays_s = np.linspace(-direct_s, direct_s, 2 * len(offset_hz))
    spectra, sizes, _ = np.linalg.svd(np.exp(-2j * np.pi * np.outer(offset_hz, delays_s)))
    return np.asarray(spectra[:, sizes < DIRECT * sizes[0]])


def _peak_share(values: Complexes, late: Complexes, offset_hz: Floats) -> float:
    """Of the late part of (point, tone, column) values, the share at each point's best delay."""
    period_s = (len(offset_hz) - 1) / np.ptp(offset_hz)
    delays_s = period_s * np.arange(4 * len(offset_hz)) / (4 * len(offset_hz))
    probes = np.exp(2j * np.pi * np.outer(delays_s, offset_hz)) @ late
    probes /= np.linalg.norm(probes, axis=1, keepdims=True)
    parts = late.conj().T @ values
    peaks = np.sum(abs(probes @ parts) ** 2, axis=-1).max(axis=1)
    return float(peaks.sum() / max(np.sum(abs(parts) ** 2), 1e-300))

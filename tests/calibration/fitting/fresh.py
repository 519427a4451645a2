"""A calibration's true error: fresh states at fresh places, through the public API alone."""

import numpy as np

from hwisac import Links
from hwisac_calibration import Measurement, predict


def true_error_db(
    bench, calibration, truth=None, *, phase_a_place=False, ranges=(1, 2), points=40, seed=0
):
    """The NMSE against the truth, at the worst of `ranges`, in units of the probe's usual range.

    `truth(links, frequency_hz, range_m, angle_deg, elevation_deg)` is (point, tone, chain), by
    default the analyser's own. Each range has one complex factor a tone, for all its states,
    places and chains. `phase_a_place` forgives a flexing cable. A prediction with no phase is
    judged by its sizes, with a factor for each tone and chain. The bench is not moved or read.
    """
    truth, rng = truth or bench.analyser.truth, np.random.default_rng([seed, 5])
    states, tones = fresh_states(calibration, rng), calibration.scenario.frequency_hz
    errors = []
    for times in ranges:
        range_m = np.full(points, times * bench.default_range_m)
        angle_deg = spread(calibration.span_deg, points, rng)
        elevation_deg = spread(calibration.elevation_span_deg, points, rng)
        true = np.array([truth(each, tones, range_m, angle_deg, elevation_deg) for each in states])
        like = Measurement(range_m, angle_deg, tones, true[0], elevation_deg=elevation_deg)
        predictions = [predict(each, like=like, calibration=calibration) for each in states]
        predicted = np.array([each.s21 for each in predictions])
        # Dense states are stronger, and must not drown the sparse ones.
        size = np.sqrt(np.mean(abs(true) ** 2, axis=(1, 2, 3), keepdims=True))
        true, predicted = true / size, predicted / size
        if predictions[0].has_phase:
            predicted = aligned(predicted, true, phase_a_place)
        else:
            true, predicted = abs(true), scaled(abs(predicted), abs(true), (0, 1))
        errors.append(np.mean(abs(true - predicted) ** 2))
    return float(10 * np.log10(np.max(errors)))


def fresh_states(calibration, rng, each=4):
    """Sparse states, with a design's links or else a third, and dense ones, with nine in ten."""
    hardware, array = calibration.hardware, calibration.scenario.array
    usable, states = hardware.usable, []
    sparse = array.max_links_per_chain or max(array.antennas // 3, 1)
    for count in [sparse, round(0.9 * array.antennas)] * each:
        rank = (rng.random(usable.shape) + ~usable).argsort(0).argsort(0)
        closed = usable & (rank < (count if hardware.switched else np.inf))
        states.append(Links(closed, closed * rng.integers(hardware.code_count, size=usable.shape)))
    return states


def spread(span_deg, points, rng):
    """(point,) one at random in each equal part of the span, shuffled."""
    return (span_deg or 0.0) * (2 * (rng.permutation(points) + rng.random(points)) / points - 1)


def scaled(predicted, true, axes):
    """With the least-squares factor that is shared along `axes`."""
    overlap = np.sum(predicted.conj() * true, axes, keepdims=True)
    return predicted * overlap / np.sum(abs(predicted) ** 2, axes, keepdims=True)


def aligned(predicted, true, phase_a_place):
    """Both are (state, point, tone, chain)."""
    if phase_a_place:
        # The overlaps are a phase for each place times a factor for each tone: of rank one.
        overlap = np.sum(predicted.conj() * true, axis=(0, 3))
        phase = np.angle(np.linalg.svd(overlap, full_matrices=False)[0][:, 0])
        predicted = predicted * np.exp(1j * phase)[:, None, None]
    return scaled(predicted, true, (0, 1, 3))

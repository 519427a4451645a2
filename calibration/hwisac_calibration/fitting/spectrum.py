"""Each link's shape over the band, with the noise of its single tones taken out."""

import numpy as np

from hwisac.units import Bools, Complexes, Floats
from hwisac_calibration.fitting.linear import rms, unit

# Finer ripple than this comes from paths of some centimetres or more. Where it differs from link
# to link it is the chamber's, not the board's, and would not hold at another probe position.
MOST_ORDER = 8


def common_phase(shapes: Complexes) -> Complexes:
    """(tone,) the turning over the band that the (tone, link) shapes share. It starts at 1."""
    turns = unit(np.sum(shapes[1:] * shapes[:-1].conj(), axis=1))
    return np.concatenate([[1], np.cumprod(turns)])


def smooth(shapes: Complexes, variance: Floats, strong: Bools) -> Complexes:
    """(tone, link) for one chain: the chain's ripple × each link's delay × a polynomial.

    The polynomial keeps an order only so far as the links show more of it than their noise
    `variance` (link,) would. Links that are not `strong` show no shape, and take the chain's.
    """
    tones = len(shapes)
    if tones == 1 or not strong.any():
        return shapes
    shared = common_phase(shapes[:, strong])[:, None]
    shapes = shapes / shared
    slope = np.angle(np.sum(shapes[1:] * shapes[:-1].conj(), axis=0)) * strong
    delays = np.exp(1j * np.outer(np.arange(tones), slope))
    ripple = np.linalg.svd((shapes / delays)[:, strong], full_matrices=False)[0][:, :1]
    ripple *= np.sqrt(tones)

    powers = np.vander(np.linspace(-1, 1, tones), min(MOST_ORDER + 1, tones), increasing=True)
    basis = np.linalg.qr(ripple * powers)[0]
    terms = basis.conj().T @ (shapes / delays)
    kept = 1 - variance[strong].mean() / np.maximum(rms(terms[:, strong], 1) ** 2, 1e-300)
    kept[:2] = 1  # the second mends the rough delay
    terms *= np.maximum(kept, 0)[:, None]
    terms[1:, ~strong] = 0
    return np.asarray(shared * delays * (basis @ terms))

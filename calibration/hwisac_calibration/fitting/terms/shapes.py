"""Shapes over a link's states and over the aperture, in which terms are written."""

import numpy as np

from hwisac.array.layout import Layout
from hwisac.units import Complexes, Floats, Ints
from hwisac_calibration.fitting.problem import Array, Problem, unit

HARMONICS = 6
MOST_WAVES = 32  # half waves along an axis
NEW_SHARE = 1e-2  # of a shape's size must be left by the earlier ones, for it to count
MOST_SHAPES = 48  # every table of up to 48 codes, and the smoother ones of more


def table_shapes(table: Complexes, problem: Problem) -> tuple[Complexes, Ints]:
    """(code + 1, shape) orthonormal over the readings, and orthogonal to the (code + 1,) table.

    Also (shape,) their families: each shape with a name is one, and the rest are another.
    """
    codes = len(table) - 1
    links = problem.exists.sum(axis=0)[problem.readings.chain].sum()
    share = np.clip(problem.closed.sum() / links, 0.1, 0.9)  # of the links, closed
    usage = np.append(np.full(codes, share / codes), (1 - share) * problem.nominal.switched)
    closed = table[:-1, None]
    bits = (np.arange(codes)[:, None] >> np.arange((codes - 1).bit_length()) & 1) - 0.5
    harmonics = sorted(range(-HARMONICS, HARMONICS + 1), key=lambda order: abs(order - 0.75))
    ramps = np.cos(np.pi * np.outer(np.arange(codes) + 0.5, np.arange(1, HARMONICS + 1)) / codes)
    # An error for each bit, a modulator's image and feed-through, then any smooth shape.
    named = closed * bits, closed.conj(), unit(closed) ** harmonics, closed * ramps
    leak, any_code = np.eye(codes + 1)[:, -1:], np.eye(codes + 1, min(codes, MOST_SHAPES))
    tried = np.hstack([table[:, None], leak, np.pad(np.hstack(named), ((0, 1), (0, 0))), any_code])
    shown = np.arange(tried.shape[1])
    if not problem.spread_axes:
        # From one direction, what a link adds in every state cannot be told from any other link's.
        shown = orthonormal(np.insert(tried, 1, 1, axis=1), usage)[1]
        shown = np.r_[0, shown[shown > 1] - 1]
    shapes, kept = orthonormal(tried[:, shown], usage)
    family = np.minimum(shown[kept], tried.shape[1] - any_code.shape[1])
    return shapes[:, 1 : MOST_SHAPES + 1].astype(np.complex64), family[1 : MOST_SHAPES + 1]


def orthonormal(columns: Array, usage: Array) -> tuple[Array, Ints]:
    """Gram-Schmidt under (row,) weights, and which columns were not already among the earlier."""
    root = np.sqrt(usage / usage.sum())
    basis, kept = np.zeros((len(columns), 0), complex), []
    for index, column in enumerate(columns.T * root):
        rest = column - basis @ (basis.conj().T @ column)
        if np.linalg.norm(rest) > NEW_SHARE * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            kept.append(index)
    return basis / np.where(root > 0, root, np.inf)[:, None], np.array(kept, np.int64)


def state_parts(problem: Problem) -> Array:
    """(part, code + 1) what of a link's state may pull another. Each has a mean of 0.

    They are its switch, its code's two parts, the current of its bits, its bias, and a reflection
    that passes its shifter twice. A part that the earlier ones already hold is left out.
    """
    turn, codes = unit(problem.table[:-1]), np.arange(len(problem.table) - 1)
    closed = [turn**0, turn, turn.conj(), np.bitwise_count(codes), codes, turn**2]
    parts = np.vstack([np.ones(len(codes) + 1), np.pad(closed, ((0, 0), (0, 1)))])
    usage = np.bincount(problem.readings.codes.ravel() % len(parts.T), minlength=len(parts.T))
    return orthonormal(parts.T, usage)[0].T[1:].astype(np.complex64)


def standing_waves(layout: Layout) -> tuple[Floats, Ints]:
    """(antenna, wave) across the aperture, orthonormal, from the constant on; and (wave,) a number
    that those of like lengths share. Short ones run along one axis only."""
    size_m = layout.extent_m[:2] + layout.pitch_m
    across_m = (layout.positions_m - layout.positions_m.min(axis=0))[:, :2] + layout.pitch_m / 2
    most = [min(round(steps), MOST_WAVES) for steps in size_m / layout.pitch_m]
    halves = np.indices(most).reshape(2, -1).T
    halves = halves[(halves.min(axis=1) == 0) | (halves.max(axis=1) < 4)]
    halves = halves[np.argsort(halves.sum(axis=1), kind="stable")]
    cosines = np.cos(np.pi * halves / size_m * across_m[:, None]).prod(axis=-1)
    waves, kept = orthonormal(cosines, np.ones(layout.antennas))
    return waves.real, np.ceil(np.log2(halves[kept] + 1)).astype(np.int64) @ [8, 1]

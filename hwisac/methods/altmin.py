"""AltMin's Steps 2 and 3: phases and switches that bring F_RF F_BB close to a target precoder."""

from dataclasses import dataclass

import numpy as np

from hwisac.methods.quantiser import Quantiser, Weights
from hwisac.model.scene import Scene
from hwisac.model.wiring import Wiring
from hwisac.solvers.cones import adjoint
from hwisac.units import Bools, Complexes, Floats, Ints

PASSES = 40
GRID_AMPLITUDE = 0.4  # of √floor: the sensing columns light the grid too
WEAK_COLUMN_BOOST = 2.0


@dataclass(frozen=True, eq=False)
class Target:
    """Columns to be matched, of all tones side by side. The first `guarded` are reweighted."""

    columns: Complexes  # (antenna, column)
    guarded: int


@dataclass(frozen=True, eq=False)
class Networks:
    """A batch of analog networks, each from its own start."""

    switches: Bools  # (start, antenna, chain)
    codes: Ints  # (start, antenna, chain)
    costs: Floats  # (start, iteration)


def weighted_target(scene: Scene, benchmark: Complexes) -> Target:
    """Zero-forcing user beams, a beam for each grid point, and the benchmark's main directions."""
    channels = scene.rows[:, scene.channels]
    # A little loading keeps the beams finite when two users coincide.
    gram = channels @ adjoint(channels)
    forcing = adjoint(np.linalg.solve(gram + 1e-3 * gram * np.eye(scene.users), channels))
    to_users = forcing * np.sqrt(scene.min_sinr)
    to_users /= np.maximum(np.linalg.norm(to_users, axis=1, keepdims=True), 1)
    floor = np.minimum(scene.min_illumination, 1)
    to_grid = adjoint(scene.rows[:, scene.grid]) * GRID_AMPLITUDE * np.sqrt(floor)
    directions, sizes, _ = np.linalg.svd(benchmark, full_matrices=False)
    sensing = (directions * sizes[:, None])[..., : scene.sensed]
    to_grid, sensing = (part - forcing @ (channels @ part) for part in (to_grid, sensing))
    columns = np.hstack([np.hstack(list(part)) for part in (to_users, to_grid, sensing)])
    return Target(columns, scene.tones * (scene.users + len(floor)))


def plain_target(benchmark: Complexes) -> Target:
    """The paper's unweighted mismatch to the benchmark itself."""
    return Target(np.hstack(list(benchmark)), guarded=0)


def alternate(
    target: Target, quantiser: Quantiser, wiring: Wiring, starts: int, rng: np.random.Generator
) -> Networks:
    """From random starts. A pass's cost is the share of the weighted target that it misses."""
    columns = target.columns.astype(np.complex64)
    energy = (abs(columns) ** 2).sum(axis=0) + 1e-20
    shape = (starts, *wiring.usable.shape)
    merit = rng.random(shape)
    codes = quantiser.codes(np.exp(2j * np.pi * rng.random(shape)))
    switches = wiring.choose(merit)
    emphasis = np.ones((starts, len(energy)), np.float32)
    costs = np.empty((starts, PASSES + 1))
    for number in range(PASSES + 1):
        network = quantiser.weights(switches, codes)
        baseband, captured = _least_squares(network, columns)
        if number and target.guarded:
            emphasis = _reweighted(emphasis, captured, energy, target.guarded)
        costs[:, number] = 1 - (emphasis**2 * captured).sum(1) / (emphasis**2 * energy).sum(1)
        if number == PASSES:
            break
        weighted = adjoint(baseband) * emphasis[..., None] ** 2
        pull, overlap = columns @ weighted, baseband @ weighted
        for j in range(shape[2]):
            chain = slice(j, j + 1)
            drive = overlap[:, chain, chain].real + 1e-20
            wished = (
                network[..., chain] + (pull[..., chain] - network @ overlap[..., chain]) / drive
            )
            # Step 2: the nearest code. A link with no preference keeps the one it has.
            codes[..., chain] = np.where(
                wished == 0, codes[..., chain], quantiser.codes(wished, chain)
            )
            # Step 3: score every link at that code, and keep the best that the wiring allows.
            closed = quantiser.closed(codes[..., chain], chain)
            merit[..., chain] = drive * quantiser.merit(wished, closed, chain)
            switches[..., chain] = wiring.choose_for(j, merit[..., chain], switches)
            network[..., chain] = np.where(
                switches[..., chain], closed, quantiser.leakage[:, chain]
            )
    return Networks(switches, codes, costs)


def _least_squares(network: Weights, columns: Weights) -> tuple[Weights, Floats]:
    """The baseband (start, chain, column), and each column's energy inside the network's span."""
    gram, projected = adjoint(network) @ network, adjoint(network) @ columns
    baseband = np.linalg.inv(gram + 1e-3 * np.eye(gram.shape[-1], dtype=np.float32)) @ projected
    return baseband, (projected.conj() * baseband).real.sum(axis=1)


def _reweighted(emphasis: Floats, captured: Floats, energy: Floats, guarded: int) -> Floats:
    """Weak user and grid beams would get no links, so those left outside the span gain weight."""
    sensing = captured[:, guarded:].sum(axis=1, keepdims=True) / energy[guarded:].sum()
    share = np.maximum(captured[:, :guarded] / energy[:guarded], 1e-4)
    updated = emphasis.copy()
    updated[:, :guarded] = np.sqrt(emphasis[:, :guarded] * WEAK_COLUMN_BOOST * sensing / share)
    return updated

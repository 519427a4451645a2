"""Refinement: descend on the true bound, by ADMM between free links and buildable ones.

The links are freed as complex numbers and follow the gradient together with the baseband. Every
few steps they are projected on the nearest switches and codes, and a spring pulls them there. What
the projection takes away is remembered and added to the next one, so a link that keeps pulling
does flip in the end: that is the search over single links and codes. The spring stiffens and a
jitter fades, until the two agree.
"""

from dataclasses import dataclass

import numpy as np

from hwisac.methods.altmin import Networks
from hwisac.methods.lagrangian import Lagrangian, Reals, Slope
from hwisac.methods.quantiser import Quantiser, Weights
from hwisac.model.scene import Scene
from hwisac.model.wiring import Wiring
from hwisac.units import Bools, Complexes, Ints

# Set by a random search on ten scenes, none of them among those of benchmarks/quality.py.
STEPS_PER_ROUND = 4
FIRST_SPRING, LAST_SPRING = 0.45, 9.0
MEMORY = 0.45  # the share of a projection's error that is kept
JITTER = 0.055
LINK_STEP, LINK_MOMENTUM, STEEPEST = 0.06, 0.7, 0.7
BASEBAND_STEP, BASEBAND_MOMENTUM = 0.01, 0.8
MULTIPLIER_STEP, MOST_MULTIPLIER = 0.04, 3.0


@dataclass(frozen=True, eq=False)
class Refiner:
    scene: Scene
    quantiser: Quantiser
    wiring: Wiring

    def __call__(
        self,
        switches: Bools,
        codes: Ints,
        baseband: Complexes,
        rounds: int,
        rng: np.random.Generator,
    ) -> Networks:
        """`baseband` is (start, tone, chain, stream). A cost is the penalised bound in metres."""
        quantiser, cost = self.quantiser, Lagrangian(self.scene)
        free = quantiser.weights(switches, codes)
        descent = _Baseband(baseband, cost.limits, rng)
        memory, velocity = np.zeros_like(free), np.zeros_like(free)
        movable = self.wiring.usable.astype(np.float32)
        links = float(switches.sum(axis=(1, 2)).max())
        costs = np.empty((len(free), rounds))
        for number in range(rounds):
            done = number / rounds
            spring = FIRST_SPRING * (LAST_SPRING / FIRST_SPRING) ** (done**1.3)
            codes = quantiser.codes(free + memory)
            switches = self.wiring.choose(quantiser.merit(free + memory, quantiser.closed(codes)))
            built = quantiser.weights(switches, codes)
            offset = quantiser.across_band(switches, codes) - quantiser.tilt * built[:, None]
            memory += MEMORY * (free - built)
            free += JITTER * (1 - done) * movable * _noise(free.shape, rng)
            # A chain that carries little power has a small gradient, but matters as much.
            leverage = movable * links / descent.shares()[:, None]
            for _ in range(STEPS_PER_ROUND):
                network = offset + quantiser.tilt * free[:, None]
                slope = descent.step(cost, network, 1 - 0.8 * done)
                pull = _limited(leverage * (quantiser.tilt.conj() * slope.network).sum(axis=1))
                pull += spring * (free - built + memory)
                velocity += (1 - LINK_MOMENTUM) * (pull - velocity)
                free -= LINK_STEP * velocity
            costs[:, number] = np.exp(slope.value / 2)
        return Networks(switches, codes, costs)


class _Baseband:
    """Adam on the baseband, and ascent on the limits' multipliers."""

    def __init__(self, start: Complexes, limits: int, rng: np.random.Generator) -> None:
        size = np.linalg.norm(start, axis=(2, 3), keepdims=True) + 1e-30
        # A stream that starts at zero would stay there.
        self._values = (start / size).astype(np.complex64) + 0.02 * _noise(start.shape, rng)
        self._multipliers = np.zeros((*start.shape[:2], limits), np.float32)
        self._mean = np.zeros_like(self._values)
        self._square = np.zeros_like(self._values[:, :, :1].real)
        self._steps = 0

    def shares(self) -> Reals:
        """(start, chain): each chain's drive, where 1 is an even share."""
        drive = np.vecdot(self._values, self._values).real.mean(axis=1)
        return np.asarray(drive / drive.mean(axis=1, keepdims=True) + 0.1)

    def step(self, cost: Lagrangian, network: Weights, pace: float) -> Slope:
        slope = cost(network, self._values, self._multipliers)
        self._steps += 1
        self._multipliers += MULTIPLIER_STEP * slope.violations
        self._multipliers.clip(0, MOST_MULTIPLIER, out=self._multipliers)
        square = (slope.baseband.real**2 + slope.baseband.imag**2).mean(axis=2, keepdims=True)
        self._square += max(0.02, 1 / self._steps) * (square - self._square)
        self._mean += (1 - BASEBAND_MOMENTUM) * (slope.baseband - self._mean)
        typical = np.sqrt(self._square + 0.1 * self._square.mean(axis=3, keepdims=True) + 1e-12)
        self._values -= self._mean * (pace * BASEBAND_STEP / typical)
        flat = self._values.reshape(*self._values.shape[:2], -1)
        self._values *= np.vecdot(flat, flat).real[..., None, None] ** -0.5
        return slope


def _limited(pull: Weights) -> Weights:
    """Near a user's null the cost is very steep, and a full step would wreck the network."""
    flat = pull.reshape(len(pull), -1)
    steepness = np.sqrt(np.vecdot(flat, flat).real / flat.shape[1]) / STEEPEST
    return np.asarray(pull * (1 / np.maximum(steepness, 1))[:, None, None])


def _noise(shape: tuple[int, ...], rng: np.random.Generator) -> Weights:
    return np.asarray(
        rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] / 2**0.5
    )

"""What links do to all others together, across the chains, as through a shared supply or heat sink."""

from dataclasses import replace

import numpy as np

from hwisac.array.hardware import Hardware
from hwisac.array.pulls import Pulls
from hwisac_calibration.fitting.model import Adjoint
from hwisac_calibration.fitting.problem import Array, summing
from hwisac_calibration.fitting.terms.base import SHARED, Context, Term
from hwisac_calibration.fitting.terms.shapes import standing_waves, state_parts

LONG_WAVES = 4  # these may each pull any other. A shorter one pulls only itself


class Supply(Term):
    """A mode weighs the links that pull, and those that are pulled. The values are (part, mode)."""

    name, factor, stage, toneless = "shared supply", "pull", SHARED, True
    least_claim = 0.15

    def __init__(self, context: Context) -> None:
        problem = context.model.problem
        (antennas, chains), readings = problem.exists.shape, problem.readings
        waves, octave = standing_waves(problem.layout)
        pulled, pulling = np.indices((len(octave),) * 2).reshape(2, -1)
        used = (pulled == pulling) | (np.maximum(pulled, pulling) < LONG_WAVES)
        pulled, pulling = pulled[used], pulling[used]
        # Besides the waves, each whole chain may pull each whole chain.
        whole, (one, other) = (
            np.tile(np.eye(chains), antennas),
            np.indices((chains, chains)).reshape(2, -1),
        )
        across = waves.T.repeat(chains, axis=1)
        self._pulled = np.vstack([across[pulled], whole[one]]).astype(np.float32)
        self._pulling = np.vstack([across[pulling], whole[other]]) * problem.exists.ravel()
        self._parts = state_parts(problem)
        states, pulling_by = (
            readings.states.reshape(len(readings.states), -1),
            self._pulling.T.astype(np.complex64),
        )
        self._drawn = np.array(
            [part[states] @ pulling_by for part in self._parts]
        )  # (part, state, mode)
        self._rows = [np.flatnonzero(readings.chain == chain) for chain in range(chains)]
        self._of_state = [summing(readings.state[rows], len(states)) for rows in self._rows]
        family = np.append(3 + 2 * octave[pulled] + (pulled == pulling), one == other)
        family = family * len(self._parts) + np.arange(len(self._parts))[:, None]
        super().__init__(context, family.shape, family)

    def apply(self, by_node: Array) -> Array:
        drawn, state = (
            np.sum(self._drawn * by_node[0][:, None], axis=0),
            self.problem.readings.state,
        )
        pull = np.zeros((1, *self.problem.codes.shape), np.complex64)
        for chain, rows in enumerate(self._rows):
            pull[0, rows] = drawn[state[rows]] @ self._pulled[:, chain :: len(self._rows)]
        return pull

    def gather(self, by_factor: Array, of: Adjoint) -> Array:
        by_mode = np.zeros(self._drawn.shape[1:], by_factor.dtype)
        for chain, rows in enumerate(self._rows):
            pulled = of(self._pulled[:, chain :: len(self._rows)])
            by_mode += self._of_state[chain] @ (by_factor[0, rows] @ pulled.T)
        return np.array([[np.sum(of(drawn) * by_mode, axis=0) for drawn in self._drawn]])

    def store(self, hardware: Hardware) -> Hardware:
        used = self.values[0].any(axis=0)
        modes = np.array([self._pulled[used], self._pulling[used]], float)
        pulls = hardware.pulls or Pulls.none(self._parts.astype(complex), modes.shape[-1])
        sizes = self.values[0][:, used].astype(complex)
        return replace(hardware, pulls=replace(pulls, modes=modes, mode_sizes=sizes))

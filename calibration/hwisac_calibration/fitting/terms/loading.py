"""A chain's gain by how many of its links are closed, as they load or share its divider."""

from dataclasses import replace

import numpy as np

from hwisac.array.hardware import Hardware
from hwisac.units import Ints
from hwisac_calibration.fitting.problem import Adjoint, Array, totals
from hwisac_calibration.fitting.terms.base import SHARED, Context, Term

SHAPES = 5


class Loading(Term):
    """The values are (chain + 1, shape): each chain's own, and last what all share."""

    name, factor, stage, orders = "loading", "load", SHARED, 3

    @classmethod
    def applies(cls, context: Context) -> bool:
        return len(np.unique(context.problem.closed)) > 2

    def prepare(self, context: Context) -> Ints:
        problem = self.problem
        antennas, self._chains = problem.exists.shape
        # A load goes as the count, and a power that is shared as its logarithm. Beyond the counts
        # that were read, it keeps its last value.
        read = problem.closed[problem.closed > 0]
        count = np.clip(np.arange(antennas + 1), read.min(), read.max()) / read.max()
        shapes = np.column_stack([count**0, count, np.log(count), count**2, count**3, count**4])
        shapes = shapes[:, : min(SHAPES + 1, len(np.unique(read)))]
        triangle = np.linalg.qr(shapes[read] * np.sqrt(read / read.sum())[:, None], mode="r")
        self._shapes = (shapes @ np.linalg.inv(triangle))[:, 1:].astype(np.float32)
        self._cell = problem.readings.chain * (antennas + 1) + problem.closed
        shared = np.arange(self._chains + 1)[:, None] == self._chains
        return np.asarray(2 * np.arange(self._shapes.shape[1]) + shared)

    def apply(self, by_node: Array) -> Array:
        return self._curves(by_node).reshape(len(by_node), -1)[:, self._cell]

    def gather(self, by_factor: Array, of: Adjoint) -> Array:
        cells = totals(self._cell, by_factor, self._chains * len(self._shapes))
        own = cells.reshape(len(cells), self._chains, -1) @ of(self._shapes)
        return np.concatenate([own, own.sum(axis=1, keepdims=True)], axis=1)

    def store(self, hardware: Hardware) -> Hardware:
        curves = self.problem.band.on_all_tones(self._curves(self.by_node))
        return replace(hardware, loading=np.exp(curves))

    def _curves(self, by_node: Array) -> Array:
        """(node, chain, closed links)"""
        return np.asarray((by_node[:, :-1] + by_node[:, -1:]) @ self._shapes.T)

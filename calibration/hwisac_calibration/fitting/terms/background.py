"""What each chain radiates whatever its state, as a feed line or a connector does."""

from dataclasses import replace

import numpy as np

from hwisac.array.hardware import Hardware
from hwisac.array.sources import Sources
from hwisac.units import Ints
from hwisac_calibration.fitting.problem import Adjoint, Array, totals
from hwisac_calibration.fitting.terms.base import INDIVIDUAL, Context, Term
from hwisac_calibration.fitting.terms.sources import Feeds, source_grid, with_sources

MOST_SOURCES = 1024


class Background(Term):
    """The values are (source, chain). From one direction, one source stands for all."""

    name, factor, stage, orders = "background", "background", INDIVIDUAL, 6

    def prepare(self, context: Context) -> Ints:
        problem, self._chains = self.problem, self.problem.exists.shape[1]
        self._from_m = source_grid(problem, MOST_SOURCES)
        self._cell = problem.visit * self._chains + problem.readings.chain
        return np.arange(len(self._from_m))[:, None].repeat(self._chains, axis=1)

    def apply(self, by_node: Array) -> Array:
        by_cell = self.model.waves(self._from_m) @ by_node
        return np.asarray(by_cell.reshape(len(by_node), -1)[:, self._cell])

    def gather(self, by_factor: Array, of: Adjoint) -> Array:
        waves = self.model.waves(self._from_m)
        cells = totals(self._cell, by_factor, waves.shape[1] * self._chains)
        return np.asarray(of(waves).mT @ cells.reshape(len(cells), -1, self._chains))

    def store(self, hardware: Hardware) -> Hardware:
        """It comes last, so its sources are the last."""
        band, used = self.problem.band, self.values.any(axis=(0, 2))
        no_shares = np.zeros((min(Feeds.orders, len(band.nodes)), 0), complex)
        no_feeds = np.zeros((0, 2), np.int64)
        unfed = Sources(self._from_m[used], no_feeds, no_shares, np.zeros(0), band.band_hz)
        others = len(earlier.positions_m) if (earlier := hardware.way.sources) else 0
        fed = np.pad(band.on_all_tones(self.by_node[:, used]), ((0, 0), (others, 0), (0, 0)))
        return replace(with_sources(hardware, unfed), background=fed)

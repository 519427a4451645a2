"""What each chain radiates whatever its state, as a feed line or a connector does."""

from dataclasses import replace

import numpy as np

from hwisac.array.hardware import Hardware
from hwisac.array.sources import Sources
from hwisac_calibration.fitting.model import Adjoint, Model
from hwisac_calibration.fitting.problem import Array, totals
from hwisac_calibration.fitting.terms.base import INDIVIDUAL, Context, Term
from hwisac_calibration.fitting.terms.sources import Feeds, source_grid, with_sources

MOST_SOURCES = 1024


class Background(Term):
    """The values are (source, chain). With the probe in one direction, one source stands for all."""

    name, factor, stage, orders = "background", "background", INDIVIDUAL, 6

    def __init__(self, context: Context) -> None:
        problem = context.model.problem
        self._from_m = np.zeros((1, 3))
        if problem.spread_axes:
            self._from_m = source_grid(problem, MOST_SOURCES)
        sources, self._chains = len(self._from_m), problem.exists.shape[1]
        self._cell = problem.visit * self._chains + problem.readings.chain
        super().__init__(context, (sources, self._chains), np.arange(sources)[:, None])
        self.look_from(context.model)

    def look_from(self, model: Model) -> None:
        self._model = model

    @property
    def _waves(self) -> Array:
        return self._model.waves(self._from_m)

    def apply(self, by_node: Array) -> Array:
        return np.asarray((self._waves @ by_node).reshape(len(by_node), -1)[:, self._cell])

    def gather(self, by_factor: Array, of: Adjoint) -> Array:
        cells = totals(self._cell, by_factor, self._waves.shape[1] * self._chains)
        return np.asarray(of(self._waves).mT @ cells.reshape(len(cells), -1, self._chains))

    def store(self, hardware: Hardware) -> Hardware:
        """It comes last, so its sources are the last."""
        band, used = self.problem.band, self.values.any(axis=(0, 2))
        no_shares = np.zeros((min(Feeds.orders, len(band.nodes)), 0), complex)
        unfed = Sources(
            self._from_m[used], np.zeros((0, 2), np.int64), no_shares, np.zeros(0), band.band_hz
        )
        hardware = with_sources(hardware, unfed)
        assert hardware.geometry and hardware.geometry.sources
        others = len(hardware.geometry.sources.positions_m) - int(used.sum())
        background = band.on_all_tones(self.by_node[:, used])
        return replace(hardware, background=np.pad(background, ((0, 0), (others, 0), (0, 0))))

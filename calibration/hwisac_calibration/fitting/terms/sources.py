"""What else each element feeds: its neighbours, and sources anywhere on and around the aperture."""

import numpy as np

from hwisac.array.field import wavenumber
from hwisac.array.hardware import Hardware
from hwisac.array.pairs import Pairs
from hwisac.array.sources import Sources
from hwisac.units import Floats, Ints
from hwisac_calibration.fitting.problem import Adjoint, Array, Problem, totals
from hwisac_calibration.fitting.terms.base import INDIVIDUAL, SHARED, Context, Term, with_geometry

NEIGHBOURS = 48
STEP_WAVELENGTHS = 0.4  # under a half, so that a source between two is a mix of those near it
NEAR_WAVELENGTHS = 2.0
MOST_FEEDS = 2**16  # past this, only the sources nearest to the aperture's rim are kept


class Feeds(Term):
    """Each feed is an antenna, a source and a value. What it passes is delayed by its length."""

    factor, orders, needs_angles = "sources", 3, True

    def connect(self, feeds: Ints, value: Ints, from_m: Floats | None = None) -> None:
        """For (feed, 2) and (feed,). The sources are at `from_m`, or else they are the elements."""
        self._feeds, self._value, self._from_m = feeds, value, from_m
        elements_m, band = self.problem.layout.positions_m, self.problem.band
        sources_m = elements_m if from_m is None else from_m
        self._path_m = np.linalg.norm(sources_m[feeds[:, 1]] - elements_m[feeds[:, 0]], axis=1)
        late = np.outer(wavenumber(band.node_hz - band.band_hz.mean()), self._path_m)
        self._delays = np.exp(-1j * late).astype(np.complex64)

    def apply(self, by_node: Array) -> Array:
        used, antenna, sources, column = self._in_use(by_node)
        shares = np.zeros((len(by_node), len(sources), self.problem.layout.antennas), np.complex64)
        shares[:, column, antenna] = by_node[:, self._value[used]] * self._delays[:, used]
        return np.asarray(self.model.waves(self._from_m)[..., sources] @ shares)

    def gather(self, by_factor: Array, of: Adjoint) -> Array:
        used, antenna, sources, column = self._in_use(self.wanted)
        waves = self.model.waves(self._from_m)[..., sources]
        by_feed = (of(waves).mT @ by_factor)[:, column, antenna]
        return totals(self._value[used], by_feed * of(self._delays[:, used]), self.values.shape[1])

    def _in_use(self, values: Array) -> tuple[Ints, Ints, Ints, Ints]:
        """The feeds whose (..., value) values are not zero, their antennas, the sources that they
        feed, and each one's place among those."""
        used = np.flatnonzero(np.asarray(values.any(axis=0))[self._value])
        antenna, source = self._feeds.take(used, axis=0).T
        fed = np.bincount(source) > 0
        return used, antenna, np.flatnonzero(fed), (np.cumsum(fed) - 1)[source]

    def store(self, hardware: Hardware) -> Hardware:
        used, antenna, sources, column = self._in_use(self.values)
        shares = self.problem.band.as_legendre(self.by_node, len(self.values))[:, self._value[used]]
        feeds, from_m = self._feeds[used], np.empty((0, 3))
        if self._from_m is not None:
            feeds = np.column_stack([antenna, column + self.problem.layout.antennas])
            from_m = self._from_m[sources]
        added = Sources(from_m, feeds, shares, self._path_m[used], self.problem.band.band_hz)
        return with_sources(hardware, added)


class SharedCoupling(Feeds):
    """What neighbours that lie alike all pass to one another."""

    name, stage = "coupling", SHARED

    def prepare(self, context: Context) -> Ints:
        pairs = Pairs.of(self.problem.layout, NEIGHBOURS)
        self.connect(np.column_stack([pairs.antenna, pairs.neighbour]), pairs.offset)
        return pairs.ring[np.unique(pairs.offset, return_index=True)[1]]


class PairCoupling(Feeds):
    name, stage = "coupling by pair", INDIVIDUAL

    def prepare(self, context: Context) -> Ints:
        pairs = Pairs.of(self.problem.layout, NEIGHBOURS)
        self.connect(np.column_stack([pairs.antenna, pairs.neighbour]), np.arange(len(pairs)))
        return pairs.ring


class Scatterers(Feeds):
    """Edges, screws and the like, which any element may light. Each source has a prior for
    the elements near it, and one for the others."""

    name, stage = "scatterers", INDIVIDUAL

    def prepare(self, context: Context) -> Ints:
        problem = self.problem
        from_m = source_grid(problem, MOST_FEEDS // problem.layout.antennas)
        feeds = np.indices((problem.layout.antennas, len(from_m))).reshape(2, -1).T
        apart_m = np.linalg.norm(problem.layout.positions_m[:, None] - from_m, axis=-1).ravel()
        self.connect(feeds, np.arange(len(feeds)), from_m)
        return np.asarray(2 * feeds[:, 1] + (apart_m < NEAR_WAVELENGTHS * problem.wavelength_m))


def source_grid(problem: Problem, most: int) -> Floats:
    """(source, 3) over twice the array's width, along each axis on which the probe moved."""
    layout, step_m = problem.layout, STEP_WAVELENGTHS * problem.wavelength_m
    middle_m = (layout.positions_m.min(axis=0) + layout.positions_m.max(axis=0)) / 2
    size_m = np.maximum(layout.extent_m + layout.pitch_m, 4 * problem.wavelength_m)
    steps = np.ceil(size_m / step_m).astype(int) * np.isin(range(3), problem.spread_axes)
    grid_m = step_m * (np.indices(2 * steps + 1).reshape(3, -1).T - steps)
    from_rim_m = abs((abs(grid_m) - layout.extent_m / 2)[:, problem.spread_axes or [0]].max(axis=1))
    return np.asarray(middle_m + grid_m[np.sort(np.argsort(from_rim_m, kind="stable")[:most])])


def with_sources(hardware: Hardware, added: Sources) -> Hardware:
    """The further sources of `added` come after any that are there."""
    if earlier := hardware.way.sources:
        shift = np.outer(added.feeds[:, 1] >= len(hardware.usable), [0, len(earlier.positions_m)])
        added = Sources(
            np.vstack([earlier.positions_m, added.positions_m]),
            np.vstack([earlier.feeds, added.feeds + shift]),
            np.hstack([earlier.shares, added.shares[: len(earlier.shares)]]),
            np.append(earlier.path_m, added.path_m),
            added.band_hz,
        )
    return with_geometry(hardware, sources=added)

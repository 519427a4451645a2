"""A box of places, in which the field anywhere follows from the field at a few nodes.

Across the box each antenna's phase turns by a bounded amount, so the field is a polynomial in
1/range, angle and elevation, to within `ERROR`. The nodes are Chebyshev's, ends included. A place
in the box has three coordinates, each from -1 to 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import NDArray

from hwisac.array.field import wavenumber
from hwisac.array.layout import Layout
from hwisac.array.places import Places
from hwisac.units import Floats

ERROR = 1e-4  # of a steering vector: 0.01 dB at a floor of -22 dB
WEAK_ERROR = 3e-3  # of the waves of a calibration's further sources, which carry little

Span = Sequence[float]


@dataclass(frozen=True, eq=False)
class Patch:
    ends: Floats  # (2, 3): 1/range, angle and elevation, at the coordinates -1 and 1
    turns_rad: Floats  # (3,) the most that a wave turns in a unit of each coordinate
    counts: tuple[int, ...]  # of the nodes along each

    @classmethod
    def over(
        cls, range_m: Span, angle_deg: Span, elevation_deg: Span, layout: Layout, top_hz: float
    ) -> Self:
        ends = np.array([1 / np.array(range_m), angle_deg, elevation_deg]).T
        turns_rad = _turns_rad(ends, layout.positions_m, top_hz)
        counts = [_enough_nodes(turn, ERROR) for turn in turns_rad]
        if layout.fitted and (sources := layout.fitted.sources) and len(sources.positions_m):
            further = _turns_rad(ends, sources.positions_m, top_hz)
            counts = np.maximum(counts, [_enough_nodes(it, WEAK_ERROR) for it in further]).tolist()
        return cls(ends, turns_rad, tuple(counts))

    def __len__(self) -> int:
        return math.prod(self.counts)

    @property
    def nodes(self) -> Places:
        return self.places(mesh([chebyshev(count) for count in self.counts]))

    def places(self, coordinates: Floats) -> Places:
        """Of (place, 3) coordinates."""
        return _places(self.ends, coordinates)

    def evenly(self, per_beamwidth: float) -> Floats:
        """(place, 3) coordinates, with the box's corners among them."""
        steps = np.ceil(per_beamwidth * 2 * self.turns_rad / np.pi).astype(int)
        return mesh([np.linspace(-1, 1, 1 + count) for count in steps])

    def weights(self, coordinates: Floats) -> Floats:
        """(..., node), which give a field at (..., 3) coordinates from that at the nodes."""
        parts = [_lagrange(n, coordinates[..., axis]) for axis, n in enumerate(self.counts)]
        return np.asarray(np.einsum("...i,...j,...k->...ijk", *parts)).reshape(
            *coordinates.shape[:-1], len(self)
        )


def chebyshev(count: int) -> Floats:
    return -np.cos(np.linspace(0, np.pi, count))


def mesh(axes: Sequence[Floats]) -> Floats:
    """(place, 3): every combination, the first running slowest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)


def resampled(values: NDArray[Any], axes: Sequence[Floats]) -> NDArray[Any]:
    """A polynomial on a mesh of coordinates, from values whose last three axes are on nodes."""
    for axis in np.argsort(values.shape[-3:])[::-1] - 3:  # the dearest while there are fewest
        weights = _lagrange(values.shape[axis], axes[axis])
        values = np.moveaxis(np.tensordot(values, weights, axes=(axis, 1)), -1, axis)
    return values


def _lagrange(count: int, wanted: Floats) -> Floats:
    return np.asarray(chebvander(wanted, count - 1) @ _to_series(count))


@cache
def _to_series(count: int) -> Floats:
    return np.asarray(np.linalg.inv(chebvander(chebyshev(count), count - 1)), float)


def _places(ends: Floats, coordinates: Floats) -> Places:
    nearness, angle_deg, elevation_deg = (ends[0] + (coordinates + 1) / 2 * (ends[1] - ends[0])).T
    return Places.at(1 / nearness, angle_deg, elevation_deg)


def _turns_rad(ends: Floats, positions_m: Floats, top_hz: float) -> Floats:
    """Spreading and the elements' patterns change the size too, and count as a slow turn."""
    steps = np.linspace(-1, 1, 5)
    places = _places(ends, mesh([steps] * 3))
    extra_m = np.linalg.norm(places.xyz_m[:, None] - positions_m, axis=-1) - places.range_m[:, None]
    phase_rad = wavenumber(np.array(top_hz)) * extra_m.reshape(5, 5, 5, -1)
    turns_rad = [abs(np.diff(phase_rad, axis=axis)).max() / 0.5 for axis in range(3)]
    spans = abs(ends[1] - ends[0]) * [1 / ends[:, 0].mean(), np.pi / 180, np.pi / 180]
    return np.asarray(np.where(spans > 0, turns_rad + spans, 0))


def _enough_nodes(turn_rad: float, error: float) -> int:
    """The series of e^(jcx) has terms of at most 2·(c/2)ⁿ/n!, and n nodes miss the n-th."""
    if not turn_rad:
        return 1
    count = max(int(turn_rad), 2)
    while count * math.log(turn_rad / 2) - math.lgamma(count + 1) > math.log(error / 2):
        count += 1
    return count

"""Each antenna's neighbours, sorted by how they lie from it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hwisac.array.layout import Layout
from hwisac.units import Floats, Ints


@dataclass(frozen=True, eq=False)
class Pairs:
    """All are (pair,)."""

    antenna: Ints
    neighbour: Ints
    distance_m: Floats
    offset: Ints  # the same for pairs that lie alike: as far apart, and the same way
    ring: Ints  # 0 for the nearest, and 1 more for each half octave of distance

    @classmethod
    def of(cls, layout: Layout, most: int) -> Self:
        """Those within the distance at which the best placed antenna has `most` neighbours."""
        from scipy.spatial import KDTree

        tree, pitch_m = KDTree(layout.positions_m), layout.pitch_m
        reach_m = layout.aperture_m
        if most < layout.antennas:
            reach_m = float(np.min(tree.query(layout.positions_m, [most + 1])[0]))
        one_way = tree.query_pairs(1.001 * reach_m, output_type="ndarray")
        antenna, neighbour = np.concatenate([one_way, one_way[:, ::-1]]).T
        apart_m = layout.positions_m[neighbour] - layout.positions_m[antenna]
        distance_m = np.linalg.norm(apart_m, axis=1)
        offset = np.unique(np.rint(20 * apart_m / pitch_m) + 0.0, axis=0, return_inverse=True)[1]
        ring = np.rint(2 * np.log2(np.maximum(distance_m / pitch_m, 1))).astype(np.int64)
        return cls(antenna, neighbour, distance_m, offset.ravel(), ring)

    def by_antenna(self, antennas: int) -> Ints:
        """(2, antenna, slot): itself and its neighbours, and their offsets + 1, or -1 if spare."""
        order = np.argsort(self.antenna, kind="stable")
        antenna = self.antenna[order]
        slot = 1 + np.arange(len(order)) - np.searchsorted(antenna, antenna)
        table = np.full((2, antennas, slot.max(initial=0) + 1), -1)
        table[0], table[1, :, 0] = np.arange(antennas)[:, None], 0
        table[:, antenna, slot] = self.neighbour[order], self.offset[order] + 1
        return table

    def __len__(self) -> int:
        return len(self.antenna)

"""Each element's own pattern among its neighbours, as a calibration measured it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import ArrayLike

from hwisac.array.sources import in_band
from hwisac.errors import InputError
from hwisac.files.archive import Archive
from hwisac.units import Complexes, Floats, Ints

MOST_ORDER = 32


@dataclass(frozen=True, eq=False)
class EmbeddedPatterns:
    """An element's field is multiplied by (1 + Σ own · T) · exp(Σ shared · T + j Σ common_rad · T).

    Each term T is P_a(u) · P_b(v) · P_c(f), of Legendre polynomials. u and v are the x and y of the
    direction from the element, and f the frequency, each scaled to ±1 over what was measured.
    Further out a pattern keeps its last value.

    For `common_rad`, u and v are from the array's middle. No reading can tell whether that phase
    is the elements' or the probe's cable's, and it bends no beam.
    """

    orders: Ints  # (term, 3): a, b and c
    own: Complexes  # (antenna, term)
    shared: Complexes  # (term,)
    common_rad: Floats  # (term,)
    reach: Floats  # (2,) the largest u and v that were measured
    band_hz: Floats  # (2,) the lowest and the highest tone

    def toward(self, directions: Floats, frequency_hz: Floats) -> Complexes:
        """(tone, point, antenna) for (point, antenna, 3) unit vectors."""
        terms = self.place_terms(directions)
        turn = self.place_terms(directions.mean(axis=1)) @ self.common_rad
        logarithm = self.summed(terms * self.shared, frequency_hz) + 1j * turn[:, None]
        return np.asarray((1 + self.summed(terms * self.own, frequency_hz)) * np.exp(logarithm))

    def summed(self, by_place: Complexes, frequency_hz: Floats) -> Complexes:
        """(tone, ...) from (..., term) place terms, each already times its coefficient."""
        orders = self.orders[:, 2]
        by_order = by_place @ np.eye(orders.max() + 1)[orders]
        band = legvander(in_band(frequency_hz, self.band_hz), int(orders.max()))
        return np.asarray(np.tensordot(band, by_order, (1, -1)))

    def place_terms(self, directions: Floats) -> Floats:
        """(..., term) for (..., 3) unit vectors."""
        u, v = (directions[..., axis] / self.reach[axis] for axis in range(2))
        return self._terms(u, 0) * self._terms(v, 1)

    def _terms(self, scaled: Floats, axis: int) -> Floats:
        orders = self.orders[:, axis]
        return np.asarray(legvander(np.clip(scaled, -1, 1), int(orders.max()))[..., orders])

    def to_arrays(self) -> dict[str, ArrayLike]:
        return {f"patterns_{name}": values for name, values in vars(self).items()}

    @classmethod
    def from_archive(cls, archive: Archive, antennas: int) -> Self | None:
        """None if the file holds no patterns."""
        if "patterns_orders" not in archive.arrays:
            return None
        orders = archive.array("patterns_orders", np.int64, (None, 3))
        reach = archive.array("patterns_reach", np.float64, (2,))
        if not (orders.size and np.all((orders >= 0) & (orders <= MOST_ORDER)) and reach.min() > 0):
            raise InputError(f"{archive.path}: its element patterns are damaged. Calibrate again.")
        return cls(
            orders,
            archive.array("patterns_own", np.complex128, (antennas, len(orders))),
            archive.array("patterns_shared", np.complex128, (len(orders),)),
            archive.array("patterns_common_rad", np.float64, (len(orders),)),
            reach,
            archive.array("patterns_band_hz", np.float64, (2,)),
        )

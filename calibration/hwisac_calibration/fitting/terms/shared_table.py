"""How the code table that all links share departs from the board's profile, across the band."""

from hwisac.units import Ints
from hwisac_calibration.fitting.problem import Adjoint, Array
from hwisac_calibration.fitting.terms.base import SHARED, Context, Term
from hwisac_calibration.fitting.terms.shapes import table_shapes


class SharedTable(Term):
    name, factor, stage, orders = "shared table", "table", SHARED, 8

    def prepare(self, context: Context) -> Ints:
        self._shapes, family = table_shapes(self.problem.table, self.problem)
        return family

    def apply(self, by_node: Array) -> Array:
        return by_node @ self._shapes.T

    def gather(self, by_factor: Array, of: Adjoint) -> Array:
        return by_factor @ of(self._shapes)

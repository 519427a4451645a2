"""How the code table that all links share departs from the board's profile, across the band."""

from hwisac_calibration.fitting.model import Adjoint
from hwisac_calibration.fitting.problem import Array
from hwisac_calibration.fitting.terms.base import SHARED, Context, Term
from hwisac_calibration.fitting.terms.shapes import table_shapes


class SharedTable(Term):
    name, factor, stage, orders = "shared table", "table", SHARED, 8

    def __init__(self, context: Context) -> None:
        problem = context.model.problem
        self._shapes, family = table_shapes(problem.table, problem)
        super().__init__(context, family.shape, family)

    def apply(self, by_node: Array) -> Array:
        return by_node @ self._shapes.T

    def gather(self, by_factor: Array, of: Adjoint) -> Array:
        return by_factor @ of(self._shapes)

"""What every term does. A new effect is a new term, listed in this folder's `TERMS`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from hwisac.array.hardware import Hardware
from hwisac.units import Floats, Ints
from hwisac_calibration.fitting.model import Adjoint, Evaluation, Factor, Model
from hwisac_calibration.fitting.priors import Claims, Evidence, learnt_variance
from hwisac_calibration.fitting.problem import Array
from hwisac_calibration.fitting.start import Start

# Terms enter in this order, so that what many links share is not mistaken for each one's own.
FIRST, SHARED, SMOOTH, TABLES, INDIVIDUAL = range(5)
STAGE_NAMES = "link gains", "shared terms", "shared pattern", "link tables", "all terms"
FREE = 1e6  # the prior variance of a value that may be anything


@dataclass(frozen=True, eq=False)
class Context:
    """The fit so far."""

    model: Model
    start: Start
    terms: Sequence["Term"]
    weights: Floats  # (reading,) 0 for one that is held out

    @cached_property
    def now(self) -> Evaluation:
        factors: dict[Factor, Array] = {}
        for term in self.terms:
            if term.values.any() or term.present:
                factors[term.factor] = factors.get(term.factor, 0) + term.forward()
        return Evaluation(self.model, factors)

    def with_term(self, term: "Term") -> "Context":
        grown = replace(self, terms=(*self.terms, term))
        if not term.present:  # it adds nothing yet
            vars(grown)["now"] = self.now
        return grown


class Term(ABC):
    """Adds to one of the model's factors, linearly in its `values`.

    They are (order, ...): the coefficients of polynomials over the band. Each has a Gaussian prior
    about zero, and is held at zero while its `variance` is.
    """

    name: ClassVar[str]
    factor: ClassVar[Factor]
    stage: ClassVar[int]
    orders: ClassVar[int] = 1  # at most
    real: ClassVar[bool] = False
    least_claim: ClassVar[float] = 0.02  # of the residual, for a term with rivals to be in the fit
    toneless: ClassVar[bool] = False  # `apply` takes its values as one node's

    def __init__(self, context: Context, shape: tuple[int, ...], family: Ints | int = 0) -> None:
        """`family` numbers the (...) values that share a prior. Each order has priors of its own."""
        self.problem = context.model.problem
        self.polynomials = self.problem.band.polynomials(self.orders).astype(np.float32)
        if self.toneless:
            self.polynomials = self.polynomials[:1]
        orders = self.polynomials.shape[1]
        self.values: Array = np.zeros((orders, *shape), np.float32 if self.real else np.complex64)
        self.variance: Floats = np.zeros(self.values.shape)
        by_order = np.arange(orders).reshape(-1, *[1] * len(shape))
        self.family = np.broadcast_to(np.asarray(family) * orders + by_order, self.values.shape)

    @classmethod
    def applies(cls, context: Context) -> bool:
        """Whether such readings can show it at all."""
        return True

    @classmethod
    def enters(cls, start: Start) -> int:
        return cls.stage

    @abstractmethod
    def apply(self, by_node: Array) -> Array:
        """Its part in the factor, for (node, ...) values."""

    @abstractmethod
    def gather(self, by_factor: Array, of: Adjoint) -> Array:
        """(node, ...) the adjoint of `apply`, with `of` applied to each multiplier."""

    def store(self, hardware: Hardware) -> Hardware:
        """With this term's part. The links' tables are stored together, and the bench's not at all."""
        return hardware

    def learn(self, evidence: Evidence) -> Claims:
        """Sets the priors. Those that were zero until now are the claims."""
        before, self.variance = self.variance, learnt_variance(evidence, self.family, self.variance)
        # What has no mean over the band has no slope either. Chance would often give it one.
        self.variance *= np.logical_and.accumulate(self.variance > 0)
        return Claims.of(evidence, self.family, self.variance * (before == 0))

    def moved(self, model: Model) -> Model:
        """The model to go on with, for a term that is linear only near its present values."""
        return model

    def look_from(self, model: Model) -> None:  # noqa: B027
        """Called between rounds, for a term whose multipliers depend on the geometry."""

    def follow(self, context: Context) -> bool:
        """Called next, for a term that depends on the prediction. Whether that has changed."""
        return False

    @property
    def present(self) -> bool:
        return bool(self.variance.any())

    @property
    def by_node(self) -> Array:
        """(node, ...)"""
        return np.tensordot(self.polynomials, self.values, 1)

    def forward(self) -> Array:
        return self.apply(self.by_node)

    def backward(self, by_factor: Array, of: Adjoint, everywhere: bool = True) -> Array:
        """Unless `everywhere`, it need only be right where the prior leaves a value free."""
        self.wanted = (self.variance > 0) | everywhere
        by_value = np.tensordot(of(self.polynomials).T, self.gather(by_factor, of), 1)
        return by_value.real if self.real else by_value

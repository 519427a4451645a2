"""A reading's own factor, which is the bench's: a group's gain, a cable's phase, a sweep's phase."""

import numpy as np

from hwisac.units import Ints
from hwisac_calibration.fitting.model import Adjoint
from hwisac_calibration.fitting.priors import Claims, Evidence, learnt_variance
from hwisac_calibration.fitting.problem import Array, power, totals
from hwisac_calibration.fitting.start import Start
from hwisac_calibration.fitting.terms.base import FIRST, FREE, INDIVIDUAL, TABLES, Context, Term

# Any misfit lies partly along a phase, so phases count only if they explain this share of it.
LEAST_SHARE = 0.15
# The runner's visits leave this much of a usual drift. It holds over about so many readings.
DRIFT_DEG, DRIFT_READINGS = 0.25, 24


class OwnFactors(Term):
    """The logarithm of a factor for each set of readings; if `real`, a phase.

    Where the start has found that they may be anything they are free, and else their size is learnt.
    """

    factor, stage, real = "own", FIRST, True

    def __init__(self, context: Context, index: Ints, free: bool) -> None:
        super().__init__(context, (int(index.max()) + 1,))
        self._index, self._free, self._turn = index, free, np.complex64(1j if self.real else 1)
        if free:
            self.variance[:] = FREE
            self.values[0] = self._best_step(context)

    def apply(self, by_node: Array) -> Array:
        return self._turn * by_node[:, self._index]

    def gather(self, by_factor: Array, of: Adjoint) -> Array:
        return totals(self._index, of(self._turn) * by_factor, self.values.shape[1])

    def learn(self, evidence: Evidence) -> Claims:
        """All or none: one reading with a phase of its own is an outlier."""
        if not self._free:
            variance = learnt_variance(evidence, self.family, self.variance)
            variance = variance[np.isfinite(evidence.error)].min(initial=FREE)
            there = variance * evidence.share.sum() > LEAST_SHARE
            self.variance = np.full(self.values.shape, variance * there)
        return Claims.of(evidence, self.family, 0 * self.variance)

    def follow(self, context: Context) -> bool:
        """Those that are held out keep up, so that they can join the fit."""
        if self.present:
            held = totals(self._index, context.weights, self.values.shape[1]) == 0
            self.values[0, held] += self._best_step(context)[held]
        return self.present

    def _best_step(self, context: Context) -> Array:
        predicted, count = context.now.predicted, self.values.shape[1]
        measured = predicted + context.now.residual
        overlap = totals(self._index, np.sum(measured * predicted.conj(), axis=0), count)
        ratio = overlap / np.maximum(
            totals(self._index, power(predicted).sum(axis=0), count), 1e-15
        )
        return np.angle(ratio) if self.real else np.log(np.where(abs(ratio) > 1e-15, ratio, 1))


class GroupGains(OwnFactors):
    name, real = "group gains", False

    @classmethod
    def applies(cls, context: Context) -> bool:
        return context.model.problem.group.any()

    def __init__(self, context: Context) -> None:
        super().__init__(context, context.model.problem.group, free=True)


class DriftPhases(OwnFactors):
    """What is left of the bench's drift between its visits to the reference."""

    name, stage = "drift", TABLES

    @classmethod
    def applies(cls, context: Context) -> bool:
        readings = context.model.problem.readings
        return readings.has_phase and readings.time_s is not None and not context.start.unlocked

    def __init__(self, context: Context) -> None:
        super().__init__(context, np.arange(len(context.weights)) // DRIFT_READINGS, free=True)
        self.variance[:], self.values[:] = np.radians(DRIFT_DEG) ** 2, 0

    def follow(self, context: Context) -> bool:
        """A place that is held out has no say in its own drift."""
        return False


class CablePhases(OwnFactors):
    """One phase for each visit to a place."""

    name = "cable phases"

    @classmethod
    def enters(cls, start: Start) -> int:
        return FIRST if start.flexes else TABLES

    @classmethod
    def applies(cls, context: Context) -> bool:
        problem = context.model.problem
        return problem.readings.has_phase and problem.visit.any() and not context.start.unlocked

    def __init__(self, context: Context) -> None:
        super().__init__(context, context.model.problem.visit, context.start.flexes)


class SweepPhases(OwnFactors):
    name = "sweep phases"

    @classmethod
    def enters(cls, start: Start) -> int:
        return FIRST if start.unlocked else INDIVIDUAL

    @classmethod
    def applies(cls, context: Context) -> bool:
        """Not where repeats agreed: the phase that a state gives is the array's."""
        readings = context.model.problem.readings
        return readings.has_phase and (
            context.start.unlocked or readings.conditions.jitter_rad != 0
        )

    def __init__(self, context: Context) -> None:
        super().__init__(context, np.arange(len(context.weights)), context.start.unlocked)

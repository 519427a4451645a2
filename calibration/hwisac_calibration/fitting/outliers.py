"""Readings that the others contradict. They count for less, and for nothing if they are far out."""

import numpy as np

from hwisac.units import Bools, Floats
from hwisac_calibration.fitting.problem import Array, Problem, power

# The power of a miss is spread exponentially, so chance passes 15 times the median once in 30,000.
# What goes wrong in 3% of a chain's readings or more is the array's doing.
OVER_MEDIAN, OVER_MOST, MOST = 15.0, 3.0, 0.97
LEAST_MISS = 1e-2  # against one link's signal: a smaller outlier does no harm
FAR_OUT = 4.0  # times the limit


def excess(misses: Floats, chain: Array, kind: Array, link_power: float) -> Floats:
    """(reading,) each miss over the limit. What reads the same twice is no outlier.

    `kind` is the same for readings of one state, chain and place.
    """
    over = np.zeros(len(misses))
    for own in chain == np.unique(chain)[:, None]:
        median, most = np.quantile(misses[own], [0.5, MOST], method="lower")
        limit = max(OVER_MEDIAN * median, OVER_MOST * most, LEAST_MISS * link_power)
        over[own] = misses[own] / limit
    alike = np.bincount(kind, over > 1)[kind] > np.maximum(np.bincount(kind)[kind] / 2, 1)
    return np.where(alike, 0, over)


def robust_weights(problem: Problem, residual: Array, training: Bools) -> Floats:
    """(reading,) from 1 down to 0, which is also the weight of those that are not `training`."""
    over = excess(
        power(residual[:, training]).mean(axis=0),
        problem.readings.chain[training],
        problem.first_of_its_kind[training],
        1 / max(problem.closed.mean(), 1),
    )
    weights = np.zeros(len(training))
    weights[training] = np.where(over > FAR_OUT, 0, np.maximum(over, 1) ** -2)
    return weights

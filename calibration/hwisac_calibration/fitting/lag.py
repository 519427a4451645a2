"""Readings that belong to the state before: a board that latches late, or a sweep that is stale."""

from dataclasses import replace

import numpy as np

from hwisac.units import Ints
from hwisac_calibration.fitting.folds import folds_of
from hwisac_calibration.fitting.problem import Problem, power
from hwisac_calibration.fitting.solver import Solver

DEVIATIONS = 4.5
ALIKE, FEWEST_ALIKE = 3e-3, 2  # readings that differ by less than this share are taken for one
# A fit that leaves more than this has learnt too little to predict the state before. One that
# leaves a quarter as much, with the states shifted by one, shows that they were.
LOST, BETTER = 0.25, 0.25


def lags(solver: Solver, error: float) -> bool:
    """The reading before may be the last of all, or the last on the same chain."""
    problem = solver.context.problem
    rows = np.arange(len(problem.readings))
    on_chain = rows.copy()
    for own in problem.by_chain:
        on_chain[own[1:]] = own[:-1]
    return any(
        _now_and_then(problem, before)
        or _partly(solver, before)
        or (error > LOST and _wholly(problem, before) < BETTER * error)
        for before in (np.maximum(rows - 1, 0), on_chain)
    )


def _now_and_then(problem: Problem, before: Ints) -> bool:
    """Whether unlike states read as the one `before` did, more often than as an earlier one."""
    s21, codes = problem.readings.s21, problem.readings.codes

    def repeats(other: Ints) -> int:
        unlike = (problem.state != problem.state[other]) & (
            np.mean(codes != codes[other], 1) > 0.25
        )
        return int(np.sum(unlike & (power(s21 - s21[other]).sum(1) < ALIKE * power(s21).sum(1))))

    by_chance = repeats(before[before])
    return bool(repeats(before) > by_chance + FEWEST_ALIKE + DEVIATIONS * np.sqrt(2 * by_chance))


def _partly(solver: Solver, before: Ints) -> bool:
    """Whether the residual leans toward what the reading `before` should have been."""
    now, readings = solver.context.now, solver.context.problem.readings
    earlier, own = now.own * now.through_links[:, before], now.predicted
    if not readings.has_phase:
        earlier = abs(earlier) * np.exp(1j * np.angle(own))
    changed = readings.state[before] != readings.state
    leans = np.sum(now.residual * np.conj([earlier - own, earlier]), axis=1).real[:, changed]
    # Readings that merely dropped out lean away from their own prediction, but toward no other.
    return bool(np.all(leans.sum(1) > np.linalg.norm(leans, axis=1) * DEVIATIONS * [1, 0.5]))


def _wholly(problem: Problem, before: Ints) -> float:
    """The held-out error after the shared terms, if each reading is of the state `before`."""
    readings = problem.readings
    shifted = replace(readings, state=readings.state[before], chain=readings.chain[before])
    problem = Problem.of(shifted, problem.layout, problem.nominal)
    solver = Solver(problem, folds_of(problem)[0])
    return next(solver.errors[-1] for stage in solver.stages() if stage)

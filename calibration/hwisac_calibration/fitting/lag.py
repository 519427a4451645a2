"""Readings that belong to the state before: a board that latches late, or a sweep that is stale."""

from dataclasses import replace

import numpy as np

from hwisac.units import Ints
from hwisac_calibration.fitting.folds import folds_of
from hwisac_calibration.fitting.problem import Problem
from hwisac_calibration.fitting.solver import Solver

DEVIATIONS = 4.5
# A fit that leaves more than this has learnt too little to predict the state before. One that
# leaves a quarter as much, with the states shifted by one, shows that they were.
LOST, BETTER = 0.25, 0.25


def lags(solver: Solver, error: float) -> bool:
    problem = solver.context.problem
    readings, rows = problem.readings, np.arange(len(problem.readings))
    on_chain = rows.copy()
    for chain in np.unique(readings.chain):
        own = rows[readings.chain == chain]
        on_chain[own[1:]] = own[:-1]
    for before in np.maximum(rows - 1, 0), on_chain:
        if _partly(solver, before) or (error > LOST and _wholly(problem, before) < BETTER * error):
            return True
    return False


def _partly(solver: Solver, before: Ints) -> bool:
    """Whether the residual leans toward what the reading `before` should have been."""
    now, readings = solver.context.now, solver.context.problem.readings
    changed = readings.state[before] != readings.state
    earlier, own = now.own * now.through_links[:, before], now.predicted
    if not readings.has_phase:
        earlier = abs(earlier) * np.exp(1j * np.angle(own))

    def deviations(toward: np.ndarray) -> float:
        lean = np.sum(now.residual * toward.conj(), axis=0).real[changed]
        return float(lean.sum() / max(np.linalg.norm(lean), 1e-30))

    # Readings that merely dropped out lean away from their own prediction, but toward no other.
    return deviations(earlier - own) > DEVIATIONS and deviations(earlier) > DEVIATIONS / 2


def _wholly(problem: Problem, before: Ints) -> float:
    """The held-out error of one gain a link, if each reading is of the state `before`."""
    readings = problem.readings
    shifted = replace(readings, state=readings.state[before], chain=readings.chain[before])
    problem = Problem.of(shifted, problem.layout, problem.nominal)
    solver = Solver(problem, folds_of(problem)[0])
    for stage in solver.stages():
        if stage:
            break
    return solver.errors[-1]

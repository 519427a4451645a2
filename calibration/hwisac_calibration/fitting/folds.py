"""Which readings to hold out of a fit: whole places, spread over the span and over every range."""

import numpy as np

from hwisac.units import Bools, Ints
from hwisac_calibration.fitting.problem import Problem, combined

FOLDS = 5, 8  # the fewest and the most: many places let a fit keep more of them
# One fold is enough once it holds so many places and readings: they pin the error to about 1 dB.
ENOUGH_PLACES, ENOUGH_READINGS = 20, 100
ENOUGH_BUSY, MOST_PARTS = 64, 32
BUSY = 8  # a place with this many times the usual readings cannot be spared, so its states are


def folds_of(problem: Problem) -> list[Bools]:
    """Each is (reading,). A state that was read at several places is held out from all of them."""
    readings, place = problem.readings, problem.readings.place
    first, busy = np.unique(place, return_index=True)[1], is_busy(problem)
    at, spare = readings.places[first], np.flatnonzero(~busy[first])
    state = problem.state
    reused = np.bincount(state[np.unique(combined(state, place), return_index=True)[1]])[state] > 1
    folds = int(np.clip(len(spare) // ENOUGH_PLACES, *FOLDS)) if reused.mean() < 0.5 else FOLDS[1]

    by_place = np.full(len(first), -1)
    by_range = np.argsort(range_octave(problem)[first[spare]], kind="stable")
    by_place[spare[by_range]] = np.arange(len(spare)) % folds
    if len(spare) > 2 * ENOUGH_PLACES:  # not all will be held out, so the ends must be
        for values in at.angle_deg[spare], at.elevation_deg[spare]:
            by_place[spare[[values.argmin(), values.argmax()]]] *= not np.ptp(values)
    # A fit may have few readings to spare, so a busy place gives up no more than a check needs.
    used = np.ceil(folds * min(ENOUGH_PLACES / max(len(spare), 1), 1))
    parts = np.where(
        reused, folds, int(np.clip(used * busy.sum() / ENOUGH_BUSY, folds, MOST_PARTS))
    )
    by_state = np.where(busy | reused, (state + 1) % parts, -1)
    masks: list[Bools] = []
    for number in range(folds):
        if (mask := (by_place[place] == number) | (by_state == number)).any() and not mask.all():
            masks.append(mask)
        places = np.sum((by_place >= 0) & (by_place <= number))
        if places >= min(ENOUGH_PLACES, len(spare)) and np.sum(masks) >= ENOUGH_READINGS:
            break
    return masks


def is_busy(problem: Problem) -> Bools:
    """(reading,) whether its place has most of the readings, or far more than the others do."""
    place = problem.readings.place
    count = np.bincount(place)
    return np.asarray((count > BUSY * np.median(count)) | (count > count.sum() / 2))[place]


def range_octave(problem: Problem) -> Ints:
    """(reading,) 0 at the usual range, 1 from one and a half times it, and so on."""
    octaves = np.log2(problem.readings.places.range_m / problem.home_range_m)
    return np.asarray(np.rint(octaves), np.int64)

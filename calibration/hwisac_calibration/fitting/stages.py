"""A run's stages as lists of steps. They follow from the job alone, so a run can resume."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from hwisac.units import Ints
from hwisac_calibration.fitting.plan import FEW_CODES, OPEN, States, group_states, whole_states
from hwisac_calibration.fitting.raw import Job, Role

# The least that lies between two readings of the reference.
REFERENCE_READINGS = 24
HOLDOUT_SHARE, SCOUT_SHARE = 0.02, 0.04
SURVEY_ANGLES, SURVEY_READINGS_AN_ANTENNA = 16, 12


class Stage(IntEnum):
    FIRST = 0
    SURVEY = 1  # only if other angles do not read as drawn
    TOP_UP = 2  # only if the hold-out falls short


@dataclass(frozen=True, eq=False)
class Step:
    role: Role
    state: States  # (antenna, chain)
    chains: Ints  # those to read
    angle_deg: float = 0.0


def first_steps(job: Job) -> list[Step]:
    """Groups and a hold-out from broadside, then one look from each of a few other angles."""
    rng, chains = np.random.default_rng([job.seed, Stage.FIRST]), len(_chains(job))
    holdouts = int(np.clip(HOLDOUT_SHARE * job.first_readings / chains + 1, 2, 16))
    angles = int(np.clip(SCOUT_SHARE * job.first_readings / chains, 3, 12))
    checks = _whole_steps(job, rng, Role.HOLDOUT, holdouts, 0.0) + _tour(job, rng, angles, 1)
    if len(job.table_real) <= FEW_CODES:
        checks += _leak_steps(job)
    left = _less_references(job, job.first_readings) - _readings_in(checks)
    return _group_steps(job, rng, max(left, 2 * int(job.exists.sum()) + 2)) + checks


def survey_steps(job: Job, allowed: int) -> list[Step]:
    """At most `allowed` readings, references counted, from angles across the span."""
    readings = min(_less_references(job, allowed), SURVEY_READINGS_AN_ANTENNA * len(job.exists))
    states = readings // len(_chains(job))
    if states < 1:
        return []
    angles = min(SURVEY_ANGLES, states)
    return _tour(job, np.random.default_rng([job.seed, Stage.SURVEY]), angles, states // angles)


def top_up_steps(job: Job, allowed: int) -> list[Step]:
    """At most `allowed` readings, references counted: of the leaks, and more of the groups."""
    readings = _less_references(job, allowed)
    leaks = _leak_steps(job) if len(job.table_real) > FEW_CODES else []
    if _readings_in(leaks) > readings:
        leaks = []
    if (readings := readings - _readings_in(leaks)) < job.exists.sum() / 4:
        return leaks
    return _group_steps(job, np.random.default_rng([job.seed, Stage.TOP_UP]), readings) + leaks


def one_chain_at_a_time(job: Job, steps: list[Step]) -> list[Step]:
    """The same readings, in the order that moves the analyser's cable least."""
    chains = np.arange(job.exists.shape[1])
    return [
        replace(step, state=np.where(chains == chain, step.state, OPEN), chains=chains[[chain]])
        for chain in chains.tolist()
        for step in steps
        if chain in step.chains
    ]


def _readings_in(steps: list[Step]) -> int:
    return sum(len(step.chains) for step in steps)


def _less_references(job: Job, readings: int) -> int:
    """What is left of a stage's readings once the reference has had the most that it can take."""
    ends = len(_chains(job)) + 1 if job.cabled_by_hand else 2
    return readings - readings // (REFERENCE_READINGS + 1) - ends


def _group_steps(job: Job, rng: np.random.Generator, readings: int) -> list[Step]:
    plan = group_states(rng, job.exists, len(job.table_real), job.has_phase, readings)
    return [
        Step(Role.LINKS, state, np.flatnonzero(read)) for state, read in zip(*plan, strict=True)
    ]


def _leak_steps(job: Job) -> list[Step]:
    """A cut with every link open is the leaks' Fourier transform, given a point a beamwidth."""
    if not (job.span_deg and job.has_phase):
        return []
    aperture = max(np.ptp(np.flatnonzero(job.exists[:, chain])) + 1 for chain in _chains(job))
    reach = np.sin(np.radians(job.span_deg))
    count = 2 * int(np.ceil(aperture * reach / 2))  # even, so that none lies at broadside
    angles_deg = np.degrees(np.arcsin(reach * (1 - (2 * np.arange(count) + 1) / count)))
    state = np.full(job.exists.shape, OPEN, np.int16)
    return [Step(Role.LEAKS, state, _chains(job), angle) for angle in angles_deg.round(2).tolist()]


def _tour(job: Job, rng: np.random.Generator, angles: int, states: int) -> list[Step]:
    """Some angles are held out. All are uneven, so that no offset can mimic another."""
    if not job.span_deg:
        return []
    sines = (2 * (np.arange(angles) + rng.uniform(0.1, 0.9, angles)) / angles - 1) * np.sin(
        np.radians(job.span_deg)
    )
    steps = []
    for index, angle_deg in enumerate(np.degrees(np.arcsin(sines)).round(2).tolist()):
        held = index % max(angles // 4, 3) == 1
        role, count = (Role.HOLDOUT, min(states, 2)) if held else (Role.SURVEY, states)
        steps += _whole_steps(job, rng, role, count, angle_deg or 0.01)
    return steps


def _whole_steps(
    job: Job, rng: np.random.Generator, role: Role, count: int, angle_deg: float
) -> list[Step]:
    states = whole_states(rng, job.exists, len(job.table_real), count)
    return [Step(role, state, _chains(job), angle_deg) for state in states]


def _chains(job: Job) -> Ints:
    return np.flatnonzero(job.exists.any(axis=0))

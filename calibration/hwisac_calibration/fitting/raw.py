"""A run's raw readings, as its journal keeps them: all that a fit needs, with no bench."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from hwisac.array.places import Places
from hwisac.errors import InputError
from hwisac.files.archive import Archive
from hwisac.files.journal import Record
from hwisac.files.toml import Table
from hwisac.model.scenario import Scenario
from hwisac.units import Bools, Complexes, Floats, Ints
from hwisac_calibration.fitting.outliers import impossibly_large, stray_visits
from hwisac_calibration.measuring.drift import NO_VISIT, common_gain
from hwisac_calibration.measuring.steps import (
    OPEN,
    REFERENCE,
    Position,
    States,
    each_reading,
    position_of,
    state_of,
)

SHORT_S = 5.0  # a bench drifts by no more than a tenth of a degree or two in this time


class Role(IntEnum):
    LINKS = 0  # one group of each chain, from broadside
    SURVEY = 1  # every link, from another angle
    HOLDOUT = 2  # every link, from any angle; never fitted
    REFERENCE = REFERENCE  # always the same state, so any change is drift
    LEAKS = 4  # no link closed, from many angles
    TABLES = 5  # as LINKS, with a varied share of the group closed
    LOADS = 6  # every link, from broadside, with from few to all closed
    REPEAT = 7  # a hold-out again at the end, so any change is the array's


class Job(Table):
    """What must stay the same for the readings of two sittings to count as one run."""

    kind: str = Field(pattern="^calibration$", description="These are not a calibration's.")
    scenario: Scenario
    board_serial: str
    profile_name: str
    profile_digest: str
    emulated: bool
    missing_links: list[int]  # antenna · chains + chain
    table_real: list[float] = Field(min_length=1, max_length=2**15)
    table_imag: list[float]
    has_phase: bool
    cabled_by_hand: bool  # the board cannot route the analyser, so chains are read one by one
    range_m: float = Field(gt=0)
    span_deg: float
    first_readings: int
    most_readings: int
    seed: int
    elevation_span_deg: float = Field(default=0.0, ge=0, lt=90)
    switched: bool = True
    in_plane: bool = False  # the probe rides an x-y scanner, `range_m` from the array
    plain_readings: int | None = None  # the most for a unit that only noise keeps from fitting
    settle_us: float = Field(default=0.0, ge=0)
    latch_us: float = Field(default=0.0, ge=0)

    def places(self, angle_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Places:
        """Where the probe is in these directions."""
        places = Places.at(self.range_m, angle_deg, elevation_deg)
        if not self.in_plane:
            return places
        return replace(places, range_m=places.range_m / places.directions[:, 2])

    def position(self, angle_deg: float, elevation_deg: float = 0.0) -> Position:
        return float(self.places(angle_deg, elevation_deg).range_m[0]), angle_deg, elevation_deg

    @property
    def chains(self) -> Ints:
        """Those that have any link."""
        return np.flatnonzero(self.exists.any(axis=0))

    @property
    def exists(self) -> Bools:
        """(antenna, chain)"""
        shape = self.scenario.array.antennas, self.scenario.array.rf_chains
        return ~np.isin(np.arange(shape[0] * shape[1]), self.missing_links).reshape(shape)

    @property
    def table(self) -> Complexes:
        """(code,) what the board's profile says that each code does."""
        return np.asarray(self.table_real + 1j * np.array(self.table_imag), complex)

    @model_validator(mode="after")
    def _table_is_whole(self) -> Self:
        if len(self.table_real) != len(self.table_imag):
            raise ValueError("table_imag must be as long as table_real.")
        return self


@dataclass(frozen=True, eq=False)
class Readings:
    """Each is one sweep of one chain."""

    number: Ints  # (reading,) counted through the run
    role: Ints  # (reading,)
    chain: Ints  # (reading,)
    direction_deg: Floats  # (reading, 2) the probe's angle and elevation
    stay: Ints  # (reading,) counts the probe's moves, but is 0 whenever it is at broadside
    states: States  # (reading, antenna)
    s21: Complexes  # (reading, tone), with the drift taken out

    def __len__(self) -> int:
        return len(self.role)

    def __getitem__(self, chosen: Bools | Ints) -> "Readings":
        return Readings(*(values[chosen] for values in vars(self).values()))

    def of(self, *roles: Role) -> "Readings":
        return self[np.isin(self.role, roles)]

    def without(self, numbers: Ints) -> "Readings":
        return self[~np.isin(self.number, numbers)]

    @property
    def at_home(self) -> Bools:
        """(reading,) whether the probe was at broadside."""
        return np.asarray(~self.direction_deg.any(axis=1))

    @property
    def closed(self) -> Ints:
        """(reading,) how many links were."""
        return np.asarray(np.count_nonzero(self.states != OPEN, axis=1))

    def places(self, job: Job) -> tuple[Places, Ints]:
        """The place of each of the probe's stays, and (reading,) which one it belongs to."""
        _, first, place = np.unique(self.stay, return_index=True, return_inverse=True)
        return job.places(*self.direction_deg[first].T), place


def sweeps_in(records: Sequence[Record]) -> list[Record]:
    """The records that hold readings. The others say how a sitting began."""
    return [record for record in records if record.keys() & {"s21", "chains", "codes"}]


def readings_of(job: Job, records: Sequence[Record]) -> tuple[Readings, Ints]:
    """All the readings, and the numbers of those that cannot be right."""
    records = sweeps_in(records)
    role, chain = (each_reading(records, name).astype(np.int64) for name in ("role", "chains"))
    directions_deg = np.repeat(
        [position_of(record, job.range_m)[1:] for record in records],
        [len(record["chains"]) for record in records],
        axis=0,
    )
    shape = job.exists.shape
    states = np.concatenate([state_of(r, shape).T[r["chains"]] for r in records])
    s21 = np.concatenate([record["s21"] for record in records])
    s21 = s21 if job.has_phase else abs(s21).astype(complex)
    wild = impossibly_large(s21, chain, len(job.exists))

    visits = np.zeros(len(role), bool)
    references = np.flatnonzero(role == Role.REFERENCE)
    for first in references[np.unique(chain[references], return_index=True)[1]]:
        same = (chain == chain[first]) & np.all(states == states[first], axis=1)
        rows = np.flatnonzero(same & ~directions_deg.any(axis=1) & ~wild)
        wild[rows] = stray_visits(s21[rows])
        visits[rows] = ~wild[rows]
    breaks = np.diff(each_reading(records, "sitting")) != 0
    spell = np.append(0, breaks | (np.diff(chain) != 0) & job.cabled_by_hand).cumsum()
    number, time_s = np.arange(len(role)), each_reading(records, "time_s")
    away = directions_deg.any(axis=1)
    stay = np.append(0, np.diff(directions_deg, axis=0).any(axis=1) | (np.diff(spell) > 0)).cumsum()
    if job.plain_readings is not None:  # format 1 keeps the figures that it had
        time_s = _held_within_stays(time_s, stay, visits)
    s21 = s21 / common_gain(s21, time_s, np.where(visits, number, NO_VISIT), chain, spell)
    readings = Readings(number, role, chain, directions_deg, (stay + 1) * away, states, s21)
    return readings, number[wild]


def _held_within_stays(time_s: Floats, stay: Ints, visits: Bools) -> Floats:
    """(reading,) the times at which to take the drift.

    A cable may come back from a move with another phase. That step is no drift, so a short stay is
    not drawn toward the reference of the next.
    """
    held_s = time_s.copy()
    for rows in np.split(np.arange(len(stay)), np.flatnonzero(np.diff(stay)) + 1):
        known_s = time_s[rows[visits[rows]]] if visits[rows].any() else time_s[rows].mean()
        nearest_s = np.clip(time_s[rows], np.min(known_s), np.max(known_s))
        held_s[rows] = np.where(abs(nearest_s - time_s[rows]) < SHORT_S, nearest_s, time_s[rows])
    return held_s


def require_whole(job: Job, records: Sequence[Record], source: str) -> None:
    """Refuse records that the fit could not use, whatever wrote them."""
    shape, tones = job.exists.shape, job.scenario.signal.subcarriers
    for record in sweeps_in(records):
        arrays = Archive(source, 1, {}, record)
        for name in "role", "stage", "sitting":
            arrays.array(name, np.int64, ())
        for name in {"angle_deg", "unix_s"} | {"range_m", "elevation_deg"} & record.keys():
            arrays.array(name, np.float64, ())
        chains = arrays.array("chains", np.int64, (None,))
        closed = arrays.array("closed", np.int64, (None,))
        codes = arrays.array("codes", np.int64, closed.shape)
        arrays.array("time_s", np.float64, chains.shape)
        arrays.array("s21", np.complex128, (len(chains), tones))
        limits = (chains, shape[1]), (closed, shape[0] * shape[1]), (codes, len(job.table_real))
        if not chains.size or any(np.any((values < 0) | (values >= top)) for values, top in limits):
            raise InputError(f"{source}: a reading does not fit the run's board. Calibrate anew.")

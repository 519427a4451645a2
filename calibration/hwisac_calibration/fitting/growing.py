"""A run on the bench: measure, fit, and measure more only where held-out readings ask."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hwisac.files.journal import Journal
from hwisac.progress import Progress
from hwisac.units import from_db
from hwisac_calibration.fitting.fit import Fit
from hwisac_calibration.fitting.raw import Job, Readings, Role
from hwisac_calibration.fitting.room import ROOM_READINGS, prepare
from hwisac_calibration.fitting.stages import (
    REPEAT_READINGS,
    RunStage,
    first_steps,
    steps_again,
    survey_readings,
    survey_steps,
    table_steps,
    top_up_steps,
)
from hwisac_calibration.measuring.recorder import Recorder
from hwisac_calibration.measuring.steps import Step

if TYPE_CHECKING:
    from hwisac_drivers.bench import Bench

# The error at broadside, less noise, that needs no more readings: plain, and with tables.
GOOD_DB, TABLES_GOOD_DB = -41.5, -40.5
MILD_DB = -31.0  # the first pass has few readings to spare, so chance alone can leave this much
TABLES_POOR_DB, TABLES_BAD_DB = -36.0, -29.0
LEAKS_ALONE_DB = -22.0  # what leaks that are not yet read can do to other places
MILD_GROWTH = 1.7
SEVERE_DB = -20.0  # a unit this far from plain needs all the readings, so no fit is spent to see
ROOMY_LINKS = 256
TABLE_READINGS_A_LINK = {RunStage.TABLES: 5, RunStage.MORE_TABLES: 4}
# Noise in the readings that were fitted makes about this much error, against that in the hold-out:
# some whatever the tones, and more that they average away.
NOISE_ERROR, NOISE_ERROR_OF_ONE_TONE = 1.5, 20.0


class Run:
    def __init__(self, bench: "Bench", job: Job, journal: Journal, progress: Progress) -> None:
        self._bench, self._job, self._journal, self._progress = bench, job, journal, progress
        self._recorder = Recorder(bench, journal, progress)
        self._done: list[RunStage] = []
        self._known: dict[Any, Any] = {}

    def measure(self) -> Fit:
        """Takes whatever the journal lacks."""
        job, records = self._job, self._journal.records
        prepare(self._bench, job, self._journal, self._recorder.sitting, self._progress)
        # Format 1 had no look at the room. A small board's first pass has no readings to spare
        # for it beside those from other angles, so there it comes out of the later stages.
        tight = job.exists.sum() < ROOMY_LINKS and job.span_deg > 0
        later = tight and job.first_readings + ROOM_READINGS <= (job.plain_readings or 0)
        spent = 0 if "s21" in records[0] or later else ROOM_READINGS
        self._take(RunStage.FIRST, "Measuring links", first_steps(job, spent))
        first_readings = len(self._fit.all_readings)
        self._read_again(RunStage.AGAIN, self._fit.outliers(at_home_only=True))
        if self._fit.home_error_db < MILD_DB or not self._is_misfit(self._fit.home_error_db):
            self._measure_plainly()
        if self._fit.home_error_db > TABLES_GOOD_DB and self._is_misfit(self._fit.home_error_db):
            self._measure_tables()
        fit, model = self._fit, self._fit.final[0]
        away_db = fit.error_db(model, fit.held(at_home=False))
        promising = model.geometry.fitted or away_db > MILD_DB
        if promising and fit.falls_short(model, Role.HOLDOUT) and self._is_misfit(away_db):
            steps = survey_steps(job, RunStage.MORE_SURVEY, self._left(), with_leaks=False)
            self._take(RunStage.MORE_SURVEY, "Surveying further", steps)
        outliers = self._fit.outliers()
        later = (outliers.number >= first_readings) | ~outliers.at_home
        self._read_again(RunStage.LATER_AGAIN, outliers[later])
        if set(self._done) - {RunStage.FIRST, RunStage.AGAIN} and not job.cabled_by_hand:
            held = self._fit.held(at_home=True)
            steps = steps_again(job, held[np.arange(len(held))[-REPEAT_READINGS:]], Role.REPEAT)
            self._take(RunStage.REPEAT, "Checking that nothing changed", steps)
        return Fit(job, records, self._progress, self._known)

    def _measure_tables(self) -> None:
        job, severe = self._job, self._fit.home_error_db > SEVERE_DB
        for stage, a_link in TABLE_READINGS_A_LINK.items():
            spare = max(self._left() - survey_readings(job), self._left() // 2)
            steps = table_steps(job, stage, min(a_link * int(job.exists.sum()), spare))
            self._take(stage, "Measuring each link's table", steps)
            if self._left() <= survey_readings(job):
                break
            if not severe and self._fit.home_error_db < TABLES_GOOD_DB:
                break
        if self._tables_come_first():
            spare = self._left() - min(survey_readings(job), self._left()) * 2 // 3
            steps = table_steps(job, RunStage.LAST_TABLES, spare)
            self._take(RunStage.LAST_TABLES, "Measuring each link's table", steps)
        steps = survey_steps(job, RunStage.LEAK_SURVEY, self._left(), with_leaks=True)
        self._take(RunStage.LEAK_SURVEY, "Surveying leaks and patterns", steps)

    def _tables_come_first(self) -> bool:
        """Tables with nothing in common need a reading for each code, which the survey must give
        up. That pays only if they are very poor, or if other places need little."""
        fit = self._fit
        if fit.home_error_db < TABLES_POOR_DB:
            return False
        away_db = fit.error_db(fit.as_drawn, fit.held(at_home=False))
        return fit.home_error_db > TABLES_BAD_DB or away_db < LEAKS_ALONE_DB

    def _measure_plainly(self) -> None:
        job, fit = self._job, self._fit
        short, most = fit.home_error_db > GOOD_DB, job.plain_readings or job.most_readings
        if self._is_misfit(fit.home_error_db):  # the rest may be needed for tables
            most = min(most, int(MILD_GROWTH * job.first_readings))
        if fit.falls_short(fit.as_drawn, Role.SURVEY, Role.HOLDOUT):
            allowed = self._left(most) * 2 // 3 if short else self._left(most)
            steps = survey_steps(job, RunStage.SURVEY, allowed, with_leaks=False)
            self._take(RunStage.SURVEY, "Surveying from other angles", steps)
        if short:
            self._take(
                RunStage.TOP_UP, "Measuring links further", top_up_steps(job, self._left(most))
            )

    def _is_misfit(self, error_db: float) -> bool:
        """Whether this error is more than the noise can have caused. Magnitudes stay plain."""
        share = NOISE_ERROR + NOISE_ERROR_OF_ONE_TONE / self._job.scenario.signal.subcarriers
        noise = self._fit.noise_of(self._fit.held(at_home=True))
        return self._job.has_phase and bool(from_db(error_db) > share * noise)

    def _read_again(self, stage: RunStage, outliers: Readings) -> None:
        steps = steps_again(self._job, outliers[outliers.role != Role.REFERENCE])
        self._take(stage, "Reading outliers again", steps)

    def _take(self, stage: RunStage, name: str, steps: list[Step]) -> None:
        if not steps:
            return
        self._recorder.run(stage, name, steps)
        self._done.append(stage)
        # Later stages and sittings are left out, so that a resumed run decides as the first did.
        first, *later = self._journal.records
        records = [first, *(r for r in later if "s21" in r and r["stage"] in self._done)]
        self._fit = Fit(self._job, records, self._progress, self._known)

    def _left(self, most: int | None = None) -> int:
        """The readings that remain of the most, with some kept back for the last check."""
        taken = len(self._fit.all_readings) + self._fit.room.sweeps
        return (most or self._job.most_readings) - taken - REPEAT_READINGS - 2

"""A calibration from start to end, on the bench or from its raw readings."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hwisac.errors import InputError, warn
from hwisac.files.atomic import PathLike
from hwisac.files.journal import Record, open_journal, read_journal, unfinished_path
from hwisac.files.toml import validate
from hwisac.model.scenario import Scenario
from hwisac.progress import Progress, silent
from hwisac_calibration.fitting.fit import Fit
from hwisac_calibration.fitting.growing import Run
from hwisac_calibration.fitting.jobs import Wishes, plan_job
from hwisac_calibration.fitting.raw import Job, Role, require_whole, sweeps_in
from hwisac_calibration.fitting.results import calibration_of
from hwisac_calibration.fitting.room import Room
from hwisac_calibration.records.advice import concerns
from hwisac_calibration.records.calibration import USABLE_DB, Calibration, require_error_limit

if TYPE_CHECKING:
    from hwisac_drivers.bench import Bench

STALE_AFTER_H = 12


def calibrate(
    bench: "Bench",
    scenario: Scenario,
    *,
    raw_path: PathLike | None = None,
    power_only: bool = False,
    readings_per_link: float | None = None,
    max_readings_per_link: float | None = None,
    range_m: float | None = None,
    span_deg: float | None = None,
    elevation_span_deg: float | None = None,
    max_error_db: float = USABLE_DB,
    seed: int = 0,
    progress: Progress = silent,
) -> Calibration:
    """Measure every link of the bench's board on the scenario's tones. RF is off afterwards.

    The first pass takes `readings_per_link`, checks and references counted. A unit that needs more
    gets up to `max_readings_per_link`. The probe goes at most `span_deg` to either side: by
    default 60°, but nowhere if it is moved by hand, since no hand puts it back to a wavelength.
    Before an array with height it also goes `elevation_span_deg` up and down, by default 45°.

    It first waits for the array to warm up. If it finds an echo, it gates that out, and leaves
    the gate on the bench. The result has `passed` if its `error_db` is within `max_error_db`.

    Readings are kept as they come in `unfinished_path(raw_path)`, where the same call finds them
    and goes on. At the end that file becomes `raw_path`, which `refit` reads, or
    `failed_path(raw_path)` if the result has not `passed`.
    """
    require_error_limit(max_error_db)
    budget, spans = (readings_per_link, max_readings_per_link), (span_deg, elevation_span_deg)
    job = plan_job(bench, scenario, Wishes(power_only, *budget, range_m, *spans, seed))
    path = unfinished_path(raw_path) if raw_path else None

    def upgrade(kept: dict[str, Any]) -> dict[str, Any]:
        """A format 1 job knew one ceiling for its readings, and nothing of switching times."""
        newer = job.model_dump(include={"most_readings", "settle_us", "latch_us"})
        if "plain_readings" not in kept:
            kept = kept | newer | {"plain_readings": kept.get("most_readings")}
        return validate(kept, Job, str(path)).model_dump()

    with open_journal(path, job.model_dump(), bench.setup, upgrade) as journal:
        _require_usable(job, journal.records, str(path))
        _warn_if_stale(journal.records, str(path))
        with bench.rf_off_after():
            fit = Run(bench, job, journal, progress).measure()
        calibration = calibration_of(fit, max_error_db)
        if raw_path:
            journal.finish(keep_as=raw_path if calibration.passed else failed_path(raw_path))
    return _with_warnings(calibration)


def refit(
    raw_path: PathLike,
    *,
    scenario: Scenario | None = None,
    max_error_db: float = USABLE_DB,
    progress: Progress = silent,
) -> Calibration:
    """Fit the raw readings that `calibrate` kept, with no bench.

    A `scenario` replaces the run's own, to correct its layout. Its size and tones must be the same.
    """
    require_error_limit(max_error_db)
    header, records = read_journal(raw_path)
    if header.get("kind") != "calibration":
        raise InputError(f"{raw_path}: holds no calibration's readings. Name a calibration's .raw.")
    job = validate(header, Job, str(raw_path))
    if scenario is not None:
        if _measured_part(scenario) != _measured_part(job.scenario):
            raise InputError(
                f"`scenario` has other antennas, chains or tones than {raw_path} was measured "
                "with. Only its layout, users and target may differ."
            )
        job = job.model_copy(update={"scenario": scenario})
    _require_usable(job, records, str(raw_path))
    roles = {int(record["role"]) for record in sweeps_in(records)}
    if not {Role.LINKS, Role.HOLDOUT, Role.REFERENCE} <= roles:
        raise InputError(
            f"{raw_path}: the run stopped before its first pass was done. Finish it on the bench, "
            "with the command that began it."
        )
    return _with_warnings(calibration_of(Fit(job, records, progress, {}), max_error_db))


def failed_path(raw_path: PathLike) -> Path:
    """Apart from `raw_path`, so that a bad run cannot replace the readings of a good one."""
    return Path(f"{Path(raw_path)}.failed")


def _measured_part(scenario: Scenario) -> tuple[int, int, list[float]]:
    return scenario.array.antennas, scenario.array.rf_chains, scenario.frequency_hz.tolist()


def _require_usable(job: Job, records: Sequence[Record], source: str) -> None:
    require_whole(job, records, source)
    Room.of(records, source)


def _warn_if_stale(records: Sequence[Record], source: str) -> None:
    if not (sweeps := sweeps_in(records)):
        return
    if (hours := (time.time() - float(sweeps[0]["unix_s"])) / 3600) > STALE_AFTER_H:
        warn(
            f"{source}: going on from readings {hours:.0f} hours old. The links may have drifted "
            "since; delete the file to start anew."
        )


def _with_warnings(calibration: Calibration) -> Calibration:
    for message in concerns(calibration):
        warn(message)
    return calibration

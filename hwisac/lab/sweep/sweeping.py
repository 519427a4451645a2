"""A sweep from its file to its folder: plan, run what is not yet known, and write it all."""

import json
from contextlib import closing, suppress
from pathlib import Path

from hwisac.errors import InputError, warn
from hwisac.files.atomic import PathLike, read_bytes, write_text
from hwisac.files.kinds import identify
from hwisac.files.outputs import outputs
from hwisac.files.replacing import writing
from hwisac.lab.sweep.case import COLUMNS, OTHER_CODE, Row, failed
from hwisac.lab.sweep.cluster import run_on_cluster
from hwisac.lab.sweep.plan import Case, Plan, load_plan
from hwisac.lab.sweep.report import REPORT_FILES, write_report
from hwisac.lab.sweep.results import SweepResult
from hwisac.lab.sweep.workers import run_locally
from hwisac.progress import Progress, silent
from hwisac.threads import available_cores

MAX_WORKERS = 1024
MAX_KEPT_BYTES = 2**20


def run_sweep(
    path: PathLike,
    folder: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    plots: bool = True,
    progress: Progress = silent,
) -> SweepResult:
    """Run a sweep file, and write results.csv, the plots and report.html into `folder`.

    `workers` is the number of local processes: by default one a core, and with 0 the cases run in
    this process. `scheduler` is the address of a Dask cluster to use in their place. Each finished
    case is kept in `folder`/cases, where a later call finds it.
    """
    _require_one_place(workers, scheduler)
    plan, folder = load_plan(path), Path(folder)
    table = folder / "results.csv"
    drawn = [(folder / name, kind) for name, kind in REPORT_FILES.items() if plots]
    earlier = REPORT_FILES if identify(table).kind == "sweep table" else {}
    with outputs((table, "sweep table"), *drawn, folder=folder, earlier=earlier):
        result = _results(plan, folder, workers, scheduler, progress)
        write_text(table, result.csv())
        if plots:
            write_report(result, folder, Path(path).name)
    return result


def _results(
    plan: Plan, folder: Path, workers: int | None, scheduler: str | None, progress: Progress
) -> SweepResult:
    if faults := [case.point.fault for case in plan.cases if case.point.fault]:
        warn(f"{len(faults)} of {len(plan.cases)} cases cannot run. The first: {faults[0]}")
    runnable = {case.key: case for case in plan.cases if not case.point.fault}
    known = {key: row for key in runnable if (row := _kept(folder, key))}
    pending, reused = [case for key, case in runnable.items() if key not in known], len(known)
    if pending:
        progress("Cases", reused, len(runnable))
        count = available_cores() if workers is None else workers
        finished = run_on_cluster(pending, scheduler) if scheduler else run_locally(pending, count)
        with closing(finished):
            for case, row in finished:
                _keep(folder, case, row)
                known[case.key] = row
                progress("Cases", len(known), len(runnable))
    rows = [_row(case, known) for case in plan.cases]
    if failures := [known[key] for key in runnable if known[key]["status"] == "failed"]:
        warn(f"{len(failures)} of {len(rows)} cases failed. The first: {failures[0]['message']}")
    return SweepResult.from_rows(plan.axes, rows, computed=len(pending), reused=reused)


def _require_one_place(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler is not None:
        raise InputError("`workers` counts local processes, and `scheduler` uses none. Give one.")
    if scheduler == "":
        raise InputError("`scheduler` is empty. Give an address, such as tcp://127.0.0.1:8786.")
    if workers is not None and not 0 <= workers <= MAX_WORKERS:
        raise InputError(f"`workers` is {workers}. Give 0 to {MAX_WORKERS:,}.")


def _row(case: Case, known: dict[str, Row]) -> Row:
    """A unit whose case failed has not passed: to leave it out would flatter the share."""
    row = failed(case.point.fault) if case.point.fault else known[case.key]
    return case.labels | {"passed": None if case.emulator_seed is None else False} | row


def _kept(folder: Path, key: str) -> Row | None:
    """A file that is missing or damaged only costs its case being run again."""
    with suppress(ValueError, RecursionError):
        row = json.loads(read_bytes(folder / "cases" / f"{key}.json", MAX_KEPT_BYTES))
        if isinstance(row, dict) and {"status", "message"} <= row.keys() <= set(COLUMNS):
            return row
    return None


def _keep(folder: Path, case: Case, row: Row) -> None:
    """A failure may be the machine's, so it is not kept, and the next run tries it again."""
    if row["message"] == OTHER_CODE:
        raise InputError(OTHER_CODE)
    if row["status"] != "failed":
        with writing(path := folder / "cases" / f"{case.key}.json"):
            path.unlink(missing_ok=True)  # one that is there is damaged
        write_text(path, json.dumps(row), history="nowhere")

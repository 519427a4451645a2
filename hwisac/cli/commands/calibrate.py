"""`calibrate` and `refit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from hwisac.cli.options import BenchFile, BoardFile, Json, Output, ScenarioFile
from hwisac.cli.output import progress_bars, show
from hwisac.cli.runs import finishing, note_default_bench, resumable
from hwisac.cli.table_options import with_import_options
from hwisac.errors import InputError
from hwisac.files.outputs import outputs, require_outputs
from hwisac.files.replacing import Replacement
from hwisac.formats.options import ImportOptions

if TYPE_CHECKING:
    from hwisac_calibration import Calibration

app = typer.Typer()

MaxError = Annotated[float, Option(help="It passes up to this held-out NMSE, less noise.")]
Report = Annotated[Path | None, Option(help="Also write an HTML page of what was found.")]


@app.command()
def calibrate(
    scenario_file: ScenarioFile,
    output: Output,
    bench_file: BenchFile = None,
    power_only: Annotated[
        bool, Option("--power-only", help="Use magnitudes alone, as a power meter must.")
    ] = False,
    readings_per_link: Annotated[
        float | None, Option(help="For the first pass. Default: the phase bits + 5.")
    ] = None,
    max_readings_per_link: Annotated[
        float | None, Option(help="For a unit that needs more. Default: 24; 16 from 512 links on.")
    ] = None,
    range_m: Annotated[float | None, Option(help="The probe's. Default: the bench's.")] = None,
    span_deg: Annotated[
        float | None,
        Option(help="How far to either side the probe may go. Default: 60, or 0 with no motor."),
    ] = None,
    elevation_span_deg: Annotated[
        float | None,
        Option(help="How far up and down. Default: 45 for an array with height, else 0."),
    ] = None,
    max_error_db: MaxError = -20.0,
    report: Report = None,
    seed: Annotated[int, Option(help="Chooses the random states.")] = 0,
    restart: Annotated[
        bool, Option("--restart", help="Drop the readings of an unfinished run.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Measure what every link does, for every code, across the band.

    The raw readings are kept beside the output. After an abort, the same command goes on from them.
    """
    import hwisac_calibration
    from hwisac import load_scenario
    from hwisac.files.journal import unfinished_path
    from hwisac.lab import open_bench
    from hwisac_calibration.fitting.calibrating import failed_path

    scenario = load_scenario(scenario_file)
    results, raw_path = _results(output, report), output.with_suffix(".raw")
    unfinished = unfinished_path(raw_path)
    journals = (raw_path, "raw file"), (failed_path(raw_path), "raw file")
    require_outputs((unfinished, None), *results, inputs=[scenario_file, bench_file])
    with (
        outputs(*results, *journals, inputs=[scenario_file, bench_file]) as files,
        resumable(unfinished, restart, output),
    ):
        note_default_bench(bench_file)
        with open_bench(bench_file, scenario) as bench, progress_bars() as progress:
            calibration = hwisac_calibration.calibrate(
                bench,
                scenario,
                raw_path=raw_path,
                power_only=power_only,
                readings_per_link=readings_per_link,
                max_readings_per_link=max_readings_per_link,
                range_m=range_m,
                span_deg=span_deg,
                elevation_span_deg=elevation_span_deg,
                max_error_db=max_error_db,
                seed=seed,
                progress=progress,
            )
        kept = raw_path if calibration.passed else failed_path(raw_path)
        _finish(calibration, files, output, report, kept, as_json)


@app.command()
@with_import_options
def refit(
    raw_path: Annotated[
        list[Path],
        Argument(
            metavar="C.raw | TABLE...",
            help="Kept by `calibrate`, or tables of states and readings.",
        ),
    ],
    output: Output,
    options: ImportOptions,
    scenario_file: Annotated[
        Path | None,
        Option("--scenario", help="The array of a table. For a run's own, it corrects the layout."),
    ] = None,
    board: BoardFile = None,
    max_error_db: MaxError = -20.0,
    report: Report = None,
    as_json: Json = False,
) -> None:
    """Fit a calibration to any readings, without the bench."""
    import hwisac_calibration
    from hwisac import load_scenario
    from hwisac_drivers import load_profile

    scenario = load_scenario(scenario_file) if scenario_file else None
    hardware = load_profile(board, scenario).hardware() if board else None
    with outputs(*_results(output, report), inputs=[*raw_path, scenario_file, board]) as files:
        with progress_bars() as progress:
            calibration = hwisac_calibration.refit(
                raw_path,
                scenario=scenario,
                hardware=hardware,
                options=options,
                max_error_db=max_error_db,
                progress=progress,
            )
        _finish(calibration, files, output, report, ", ".join(map(str, raw_path)), as_json)


def _results(output: Path, report: Path | None) -> list[tuple[Path | None, str]]:
    if output.suffix.lower() not in (".npz", ""):
        raise InputError(
            f"{output}: a calibration is written as .npz. `hwisac export` makes CSV and .mat of it."
        )
    return [(output, "calibration"), (report, "report"), (report and _failed(report), "report")]


def _failed(report: Path) -> Path:
    return report.parent / f"{report.stem}.failed{report.suffix}"


def _finish(
    calibration: "Calibration",
    files: Replacement,
    output: Path,
    report: Path | None,
    raw_path: Path | str,
    as_json: bool,
) -> None:
    """One that fails its own check replaces nothing of one that works."""
    from hwisac_calibration.records import summary

    figures, found = summary.figures(calibration), list(summary.rows(calibration))
    finishing(figures, found)
    if calibration.passed:
        calibration.save(output)
        files.stale += files.declared  # so that nothing of a failed run stays beside it
    written = f"{output}" if calibration.passed else "not written: it failed its own check"
    rows = [
        ("Calibration", _marked(written, calibration.emulated)),
        *found,
        ("Raw readings", f"{raw_path}"),
    ]
    if report:
        from hwisac_calibration.reports.calibrated import calibration_report

        if not calibration.passed and (output.exists() or report.exists()):
            report = _failed(report)
        calibration_report(calibration, report)
        rows.append(("Report", f"{report}"))
    files.commit()
    show(as_json, figures | {"raw": raw_path, "report": report}, rows)
    if not calibration.passed:
        raise typer.Exit(1)


def _marked(text: str, emulated: bool) -> str:
    return f"{text} (emulated)" if emulated else text

"""`diff` and `drift`: what has changed between files, and since a unit was calibrated."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from hwisac.cli.boards import SizeFile, scenario_in
from hwisac.cli.options import BenchFile, BoardFile, DryRun, Json
from hwisac.cli.output import conclude, progress_bars
from hwisac.cli.runs import finishing, note_default_bench, rehearsal
from hwisac.files.outputs import outputs, require_outputs

app = typer.Typer()

Report = Annotated[Path | None, Option(help="Also write an HTML page of what changed.")]


@app.command()
def diff(
    files: Annotated[
        list[Path],
        Argument(
            metavar="A B [MORE...]", help="Designs, register images, calibrations or measurements."
        ),
    ],
    design_file: Annotated[
        Path | None,
        Option("--design", help="Give its margins on each calibration, or name measured links."),
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="Write every change to this CSV file.")
    ] = None,
    report: Report = None,
    board: BoardFile = None,
    scenario_file: SizeFile = None,
    as_json: Json = False,
) -> None:
    """Say what differs between files of one kind. Exits with 1 if anything does."""
    import hwisac
    from hwisac_calibration import reports

    inputs = [*files, design_file, board, scenario_file]
    with outputs((output, "table of changes"), (report, "report"), inputs=inputs):
        design = hwisac.load_design(design_file) if design_file else None
        found = hwisac.diff(*files, design=design, board=board, scenario=scenario_in(scenario_file))
        if output:
            found.save(output)
        if report:
            reports.diff_report(found, report)
    conclude(as_json, found, output=output, report=report)


@app.command()
def drift(
    calibration_file: Annotated[Path, Argument(metavar="C.npz", help="Calibration file.")],
    bench_file: BenchFile = None,
    design_file: Annotated[
        Path | None, Option("--design", help="Also judge its margins, on the unit as it is now.")
    ] = None,
    max_error_db: Annotated[
        float | None,
        Option(help="It holds up to this NMSE, less noise. Default: what its designs allow for."),
    ] = None,
    max_loss_db: Annotated[float, Option(help="It holds up to this change of level.")] = 1.0,
    find_links: Annotated[
        bool, Option(help="If the unit has changed, read on to tell which links moved.")
    ] = True,
    log: Annotated[Path | None, Option(help="Add a row to this CSV file.")] = None,
    report: Report = None,
    dry_run: DryRun = False,
    as_json: Json = False,
) -> None:
    """Check quickly whether a calibration still holds. Exits with 1 if not, or if it can't tell."""
    from hwisac import load_design
    from hwisac.lab import open_bench
    from hwisac_calibration import check_drift, load_calibration, reports

    calibration = load_calibration(calibration_file)
    design = load_design(design_file) if design_file else None
    inputs = calibration_file, design_file, bench_file
    require_outputs((log, "drift log"), (report, "report"), inputs=inputs)
    if dry_run:
        dry = rehearsal(bench_file, calibration.measured_scenario())
        return conclude(as_json, dry.drift(calibration, design, find_links))
    note_default_bench(bench_file)
    with (
        open_bench(bench_file, calibration.measured_scenario()) as bench,
        progress_bars() as progress,
    ):
        found = check_drift(
            bench,
            calibration,
            design=design,
            find_links=find_links,
            max_error_db=max_error_db,
            max_loss_db=max_loss_db,
            progress=progress,
        )
        finishing(found.summary(), found.rows())
        if log:
            found.append_to(log)
        if report:
            reports.drift_report(found, report)
    return conclude(as_json, found, log=log, report=report)

"""`measure` and `predict`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option, Typer

import hwisac_calibration
from hwisac import lab
from hwisac.cli.boards import (
    AnyUnit,
    load_board_design,
)
from hwisac.cli.calibrations import given_calibration
from hwisac.cli.flag_groups import flag, gathered
from hwisac.cli.options import (
    BenchFile,
    CalibrationFile,
    DesignFile,
    DryRun,
    Json,
    Output,
)
from hwisac.cli.output import conclude, progress_bars, written_as
from hwisac.cli.runs import finishing, note_default_bench, note_estimate, rehearsal, resumable
from hwisac.cli.table_options import with_import_options
from hwisac.errors import InputError
from hwisac.files.outputs import require_outputs
from hwisac.formats.options import ImportOptions
from hwisac.results import Facts

app = Typer()

ANGLE, RANGE, ELEVATION = "Sweeping the angle", "Sweeping the range", "Sweeping the elevation"
OTHER = "Planes and lists"
SCAN = {
    "elevation_deg": flag(float, "Default: 0, or on a panel the aim's."),
    "points": flag(int, "Along the cut. Default: one every half degree, or 41 in range."),
    "start_deg": flag(float, "Default: -60, or past every user.", ANGLE),
    "stop_deg": flag(float, "Default: 60, or past every user.", ANGLE),
    "start_m": flag(float, "The first range.", RANGE),
    "stop_m": flag(float, "The last range.", RANGE),
    "range_points": flag(int, "The ranges of a map. Default: 21.", RANGE),
    "start_elevation_deg": flag(float, "The first elevation.", ELEVATION),
    "stop_elevation_deg": flag(float, "The last elevation.", ELEVATION),
    "elevation_points": flag(int, "The rows of a map or a plane.", ELEVATION),
    "width_m": flag(float, "Scan a plane this wide, --range-m away.", OTHER),
    "height_m": flag(float, "The plane's height.", OTHER),
    "positions": flag(
        Path, "A table of range_m, angle_deg and elevation_deg, or x_m, y_m and z_m.", OTHER
    ),
}
# `predict` has these among its options for other programs' files.
PLACE = {
    "range_m": flag(float, "Default: the bench's, or the beam's focus or target's middle."),
    "angle_deg": flag(float, "Stay at this angle. Default: the aim's."),
    "decimal": flag(str, "The table's decimal mark: point or comma.", OTHER),
}


@app.command()
@gathered("scan", PLACE | SCAN)
def measure(
    design_file: DesignFile,
    output: Output,
    scan: dict[str, Any],
    bench_file: BenchFile = None,
    averages: Annotated[int, Option(help="Sweeps for each reading.")] = 1,
    any_unit: AnyUnit = False,
    dry_run: DryRun = False,
    restart: Annotated[
        bool, Option("--restart", help="Drop the readings of an unfinished scan.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Flash a design and scan its field, one chain at a time, to .npz or .csv.

    By default it takes a cut in angle. Sweep two coordinates for a map. After an abort, the same
    command goes on where the scan stopped.
    """
    from hwisac.files.journal import unfinished_path
    from hwisac_calibration.measuring.cuts import require_output
    from hwisac_calibration.records.run_record import run_record

    plan = hwisac_calibration.ScanOptions(**scan)
    design, unfinished = load_board_design(design_file), unfinished_path(output)
    require_output(output)
    inputs = design_file, bench_file, plan.positions
    require_outputs((output, "measurement"), (unfinished, None), inputs=inputs)
    if dry_run:
        return conclude(
            as_json, rehearsal(bench_file, design.scenario).measure(design, plan, averages)
        )
    note_default_bench(bench_file)
    with (
        resumable(unfinished, restart, output),
        lab.open_bench(bench_file, design.scenario) as bench,
        progress_bars() as progress,
    ):
        measured = hwisac_calibration.measure_at(
            bench,
            plan.places(bench, design),
            design=design,
            output=output,
            averages=averages,
            any_unit=any_unit,
            progress=progress,
            on_estimate=note_estimate,
        )
        finishing()
    run = run_record(measured).facts(bench.readings)
    return conclude(as_json, measured, run, written_as(output, measured.emulated))


@app.command()
@with_import_options
@gathered("scan", SCAN)
def predict(
    design_file: DesignFile,
    output: Output,
    options: ImportOptions,
    scan: dict[str, Any],
    like: Annotated[Path | None, Option(help="A measurement, for its points and tones.")] = None,
    bench_file: Annotated[
        Path | None, Option("--bench", help="Bench file, for its range and reach. It stays closed.")
    ] = None,
    calibration: CalibrationFile = None,
    as_json: Json = False,
) -> None:
    """Work out what each chain should read, to .npz, .csv or .s2p.

    Without --like, that is at the places that `measure` would take with the same options.
    """
    from hwisac_calibration.exchange.measurements import require_export_suffix

    design, place = load_board_design(design_file), {key: getattr(options, key) for key in PLACE}
    kind = "Touchstone export" if require_export_suffix(output) == ".s2p" else "prediction"
    inputs = design_file, like, calibration, bench_file, scan["positions"]
    require_outputs((output, kind), inputs=inputs)
    if like and (bench_file or any(value is not None for value in scan.values())):
        raise InputError("`like` gives the places. Leave out `bench` and the options of a scan.")
    if not like and options != ImportOptions(**place):
        raise InputError("Those options say how to read a measurement. Give one with `like`.")
    if like:
        at: Any = hwisac_calibration.read_measurement(like, options)
    else:
        bench = lab.DryRun(bench_file, design.scenario).bench
        at = hwisac_calibration.ScanOptions(**scan, **place).places(bench, design)
    predicted = hwisac_calibration.predict(
        design, like=at, calibration=given_calibration(calibration)
    )
    rows = [("Links", predicted.model.hardware.name), *(at.source_rows() if like else ())]
    output = hwisac_calibration.export_measurement(predicted, output)
    conclude(as_json, predicted, Facts(lines=rows), written_as(output, predicted.emulated))

"""`measure` and `predict`."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from hwisac.cli import table_options as table
from hwisac.cli.boards import Row, load_board_design
from hwisac.cli.calibrations import given_calibration
from hwisac.cli.options import BenchFile, CalibrationFile, DesignFile, Json, Output
from hwisac.cli.output import progress_bars, show
from hwisac.cli.runs import duration, finishing, note_default_bench, note_estimate, resumable
from hwisac.files.outputs import require_outputs
from hwisac.formats.options import ImportOptions
from hwisac.units import counted

if TYPE_CHECKING:
    from hwisac.array.places import Places
    from hwisac_calibration import Measurement

app = typer.Typer()


ANGLE, RANGE, ELEVATION = "Sweeping the angle", "Sweeping the range", "Sweeping the elevation"
OTHER = "Planes and lists"
Number = float | None
Count = int | None


def _in(panel: str, text: str) -> Any:
    return Option(help=text, rich_help_panel=panel)


@app.command()
def measure(
    design_file: DesignFile,
    output: Output,
    bench_file: BenchFile = None,
    range_m: Annotated[
        Number, Option(help="Default: the bench's, or the beam's focus or target's middle.")
    ] = None,
    angle_deg: Annotated[Number, Option(help="Stay at this angle. Default: the aim's.")] = None,
    elevation_deg: Annotated[Number, Option(help="Default: 0, or on a panel the aim's.")] = None,
    points: Annotated[
        Count, Option(help="Along the cut. Default: one every half degree, or 41 in range.")
    ] = None,
    start_deg: Annotated[Number, _in(ANGLE, "Default: -60, or past every user.")] = None,
    stop_deg: Annotated[Number, _in(ANGLE, "Default: 60, or past every user.")] = None,
    start_m: Annotated[Number, _in(RANGE, "The first range.")] = None,
    stop_m: Annotated[Number, _in(RANGE, "The last range.")] = None,
    range_points: Annotated[Count, _in(RANGE, "The ranges of a map. Default: 21.")] = None,
    start_elevation_deg: Annotated[Number, _in(ELEVATION, "The first elevation.")] = None,
    stop_elevation_deg: Annotated[Number, _in(ELEVATION, "The last elevation.")] = None,
    elevation_points: Annotated[Count, _in(ELEVATION, "The rows of a map or a plane.")] = None,
    width_m: Annotated[Number, _in(OTHER, "Scan a plane this wide, --range-m away.")] = None,
    height_m: Annotated[Number, _in(OTHER, "The plane's height.")] = None,
    positions: Annotated[
        Path | None,
        _in(OTHER, "A table of range_m, angle_deg and elevation_deg, or x_m, y_m and z_m."),
    ] = None,
    decimal: Annotated[str | None, _in(OTHER, "The table's decimal mark: point or comma.")] = None,
    averages: Annotated[int, Option(help="Sweeps for each reading.")] = 1,
    any_unit: Annotated[
        bool, Option("--any-unit", help="Use a design that was calibrated for another unit.")
    ] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Say how long it would take. Nothing is set or moved.")
    ] = False,
    restart: Annotated[
        bool, Option("--restart", help="Drop the readings of an unfinished scan.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Flash a design and scan its field, one chain at a time, to .npz or .csv.

    By default it takes a cut in angle. Sweep two coordinates for a map. After an abort, the same
    command goes on where the scan stopped.
    """
    given = dict(locals())
    from hwisac.cli.scan_options import ScanOptions
    from hwisac.files.journal import unfinished_path
    from hwisac.lab import open_bench
    from hwisac_calibration.measuring import cuts

    plan = ScanOptions(**{field.name: given[field.name] for field in fields(ScanOptions)})
    mark = ImportOptions(decimal=decimal).decimal_mark
    design, unfinished = load_board_design(design_file), unfinished_path(output)
    cuts.require_output(output)
    inputs = design_file, bench_file, positions
    require_outputs((output, "measurement"), (unfinished, None), inputs=inputs)
    note_default_bench(bench_file)
    if dry_run:
        with open_bench(bench_file, design.scenario) as bench:
            cuts.tune_for(bench, [design])
            places = plan.places(bench, design, mark)
            seconds = cuts.estimate_scan_s(bench, places, averages=averages)
        result = {"points": len(places), "estimate_s": seconds, "emulated": bench.emulated}
        rows = [("Points", _where(places)), ("Bench time", f"about {duration(seconds)}")]
        return show(as_json, result, rows)
    with (
        resumable(unfinished, restart, output),
        open_bench(bench_file, design.scenario) as bench,
        progress_bars() as progress,
    ):
        measured = cuts.measure_at(
            bench,
            plan.places(bench, design, mark),
            design=design,
            output=output,
            averages=averages,
            any_unit=any_unit,
            progress=progress,
            on_estimate=note_estimate,
        )
        finishing()
    return _show_written(measured, output, *_run_facts(measured, bench.readings), as_json)


def _run_facts(measured: "Measurement", readings: int) -> tuple[dict[str, object], list[Row]]:
    from hwisac_calibration.records.run_record import run_record

    record = run_record(measured)
    verified = bool(record.flash and record.flash.verified and record.state_confirmed)
    facts: dict[str, object] = {"readings": readings, "verified": verified}
    facts |= record.model_dump(include={"bench_time_s", "wild_readings", "unsteady_db"})
    flash = "verified, and after each position too"
    rows = [
        ("Flash", flash if verified else "unverified: the board cannot be read back"),
        ("Readings", f"{readings}, in {record.bench_time_s or 0:.0f} s of bench time"),
    ]
    if record.wild_readings:
        rows.append(("Read again", counted(record.wild_readings, "outlier")))
    if record.unsteady_db is not None:
        rows.append(("Unsteady", f"the reference changed by {record.unsteady_db:.0f} dB"))
    return facts, rows


@app.command()
@table.with_import_options
def predict(
    design_file: DesignFile,
    like: Annotated[Path, Option(help="A measurement, for its points and tones.")],
    output: Output,
    options: ImportOptions,
    calibration: CalibrationFile = None,
    as_json: Json = False,
) -> None:
    """Work out what each chain should read at a measurement's points and tones."""
    import hwisac_calibration
    from hwisac_calibration.exchange.measurements import (
        export_measurement,
        read_measurement,
        require_export_suffix,
    )

    design = load_board_design(design_file)
    kind = "Touchstone export" if require_export_suffix(output) == ".s2p" else "prediction"
    require_outputs((output, kind), inputs=[design_file, like, calibration])
    measured = read_measurement(like, options)
    predicted = hwisac_calibration.predict(
        design, like=measured, calibration=given_calibration(calibration)
    )
    rows = [("Links", predicted.model.hardware.name), *table.source_rows(measured)]
    _show_written(predicted, export_measurement(predicted, output), {}, rows, as_json)


def _show_written(
    values: "Measurement", output: Path, facts: Mapping[str, object], rows: list[Row], as_json: bool
) -> None:
    points, tones, chains = values.s21.shape
    result = {"points": points, "tones": tones, "chains": chains, "emulated": values.emulated}
    rows = [("Points", _where(values.places)), ("Tones, chains", f"{tones}, {chains}"), *rows]
    rows.append(("Written to", f"{output} (emulated)" if values.emulated else f"{output}"))
    show(as_json, {**result, **facts, "output": output}, rows)


def _where(places: "Places") -> str:
    def place(point: int) -> str:
        level = f"{places.range_m[point]:g} m, {places.angle_deg[point]:g}°"
        up = f", elevation {places.elevation_deg[point]:g}°"
        return level + up if places.elevation_deg.any() else level

    if len(places) == 1:
        return f"1, at {place(0)}"
    return f"{len(places)}, from {place(0)} to {place(-1)}"

"""`drift`: what has changed since a unit was calibrated."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from hwisac.cli.options import BenchFile, Json
from hwisac.cli.output import progress_bars, show
from hwisac.cli.runs import finishing, note_default_bench

app = typer.Typer()


@app.command()
def drift(
    calibration_file: Annotated[Path, Argument(metavar="C.npz", help="Calibration file.")],
    bench_file: BenchFile = None,
    max_error_db: Annotated[
        float | None,
        Option(help="It holds up to this NMSE, less noise. Default: what its designs allow for."),
    ] = None,
    max_loss_db: Annotated[float, Option(help="It holds up to this change of level.")] = 1.0,
    as_json: Json = False,
) -> None:
    """Check quickly whether a calibration still holds. Exits with 1 if not, or if it can't tell."""
    from dataclasses import asdict

    from hwisac.lab import open_bench
    from hwisac_calibration import check_drift, load_calibration

    calibration = load_calibration(calibration_file)
    note_default_bench(bench_file)
    with (
        open_bench(bench_file, calibration.measured_scenario()) as bench,
        progress_bars() as progress,
    ):
        found = check_drift(
            bench,
            calibration,
            max_error_db=max_error_db,
            max_loss_db=max_loss_db,
            progress=progress,
        )
        finishing()
    verdict = "It still holds." if found.holds else "It no longer holds. Calibrate again."
    verdict = verdict if found.judged else "Cannot judge."
    allowed = f"against ±{max_loss_db:g} dB" if found.level_judged else "which was not judged"
    rows = [
        ("Calibration", f"{verdict} (emulated)" if found.emulated else verdict),
        *(("Why", fault) for fault in found.faults),
        ("NMSE", f"{found.nmse_db:.1f} dB, against a limit of {found.max_error_db:g} dB"),
        ("Noise alone", f"{max(found.noise_db, -300):.1f} dB"),
        ("By chain", ", ".join(f"{value:.0f}" for value in found.chain_nmse_db) + " dB"),
        ("Common gain", f"{found.gain_change_db:+.2f} dB, {allowed}"),
        ("Made", f"{calibration.created}, {found.age_hours:.1f} hours ago"),
        ("Readings", f"{found.readings}, against {calibration.readings} to calibrate"),
    ]
    show(as_json, asdict(found) | {"passed": found.holds}, rows)
    if not found.holds:
        raise typer.Exit(1)

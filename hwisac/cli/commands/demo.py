"""`demo`."""

from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from hwisac.cli.boards import (
    scenario_in,
)
from hwisac.cli.options import (
    Json,
)
from hwisac.cli.output import conclude, note, progress_bars

app = Typer()


@app.command()
def demo(
    folder: Annotated[
        Path, Option("--output", "-o", help="Folder for the report and each step's file.")
    ] = Path("hwisac-demo"),
    scenario_file: Annotated[
        Path | None, Option("--scenario", help="Default: the paper's, with 128 antennas.")
    ] = None,
    seed: Annotated[int, Option(help="Chooses the emulated unit.")] = 0,
    as_json: Json = False,
) -> None:
    """Run the whole loop on the emulator: design, flash, measure, calibrate, and again."""
    from hwisac.lab.demo import REPORT, run_demo

    scenario = scenario_in(scenario_file)
    note("Using the emulator: an ideal unit, then a typical one. No hardware is touched.")
    with progress_bars() as progress:
        loop = run_demo(folder, scenario, seed=seed, progress=progress)
    conclude(as_json, loop, report=folder / REPORT)

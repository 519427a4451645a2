"""`switching`."""

from pathlib import Path
from typing import Annotated

from typer import Option, Typer

import hwisac
from hwisac import lab
from hwisac.cli.options import (
    BenchFile,
    DryRun,
    Json,
    ScenarioFile,
)
from hwisac.cli.output import conclude, progress_bars
from hwisac.cli.runs import finishing, note_default_bench, rehearsal
from hwisac.errors import InputError
from hwisac.files.atomic import write_text
from hwisac.files.outputs import require_outputs

app = Typer()


@app.command()
def switching(
    scenario_file: ScenarioFile,
    bench_file: BenchFile = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="TOML file of the keys for a scenario and a profile."),
    ] = None,
    chain: Annotated[int, Option(help="The chain whose settling and loss are measured.")] = 0,
    shifter_loss_db: Annotated[
        float, Option(help="A phase shifter's loss, which is not charged to the switch.")
    ] = 5.8,
    dry_run: DryRun = False,
    as_json: Json = False,
) -> None:
    """Measure the switches' settling time, toggle energy and loss.

    The status is 1 if neither the time nor the energy could be measured or bounded.
    """
    scenario = hwisac.load_scenario(scenario_file)
    if output is not None and output.suffix.lower() != ".toml":
        raise InputError(f"{output}: the keys are written as TOML. Name a .toml file.")
    require_outputs((output, "switching result"), inputs=[scenario_file, bench_file])
    if dry_run:
        return conclude(as_json, rehearsal(bench_file, scenario).switching(chain))
    note_default_bench(bench_file)
    with progress_bars() as progress:
        result = lab.measure_switching(
            bench_file, scenario, chain=chain, shifter_loss_db=shifter_loss_db, progress=progress
        )
    finishing(result.summary(), result.rows())
    if output is not None:
        write_text(output, result.as_toml())
    return conclude(as_json, result, output=output)

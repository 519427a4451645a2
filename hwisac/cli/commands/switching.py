"""`switching`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option, Typer

from hwisac.cli.options import BenchFile, Json, ScenarioFile
from hwisac.cli.output import progress_bars, show
from hwisac.cli.runs import finishing, note_default_bench
from hwisac.errors import InputError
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
    as_json: Json = False,
) -> None:
    """Measure the switches' settling time, toggle energy and loss.

    The status is 1 if neither the time nor the energy could be measured or bounded.
    """
    from hwisac import load_scenario
    from hwisac.files.atomic import write_text
    from hwisac.lab import measure_switching

    scenario = load_scenario(scenario_file)
    if output is not None and output.suffix.lower() != ".toml":
        raise InputError(f"{output}: the keys are written as TOML. Name a .toml file.")
    require_outputs((output, "switching result"), inputs=[scenario_file, bench_file])
    note_default_bench(bench_file)
    with progress_bars() as progress:
        result = measure_switching(
            bench_file, scenario, chain=chain, shifter_loss_db=shifter_loss_db, progress=progress
        )
    rows = result.rows()
    if result.insertion_loss_db.value is not None:
        basis = f"(what a link loses beyond a {shifter_loss_db:g} dB shifter and a 0 dBi element)"
        rows.append(("", basis))
    tables = {f"Scenario [{name}]": keys for name, keys in result.scenario_keys().items()}
    for label, keys in (tables | {"Profile": result.profile_keys()}).items():
        if keys:
            rows.append((label, ", ".join(f"{key} = {value}" for key, value in keys.items())))
    if result.emulated:
        rows.append(("Bench", "emulated"))
    passed = result.settle_s.is_informative or result.toggle_energy_j.is_informative
    finishing(found := result.as_json() | {"passed": passed}, rows)
    if output is not None:
        write_text(output, result.as_toml())
        rows.append(("Written to", str(output)))
    show(as_json, found | {"output": output}, rows)
    if not passed:
        raise Exit(1)

"""`selftest` and `emulate`."""

import signal
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Exit, Option, Typer

from hwisac.cli.options import BenchFile, Json, ScenarioFile
from hwisac.cli.output import note, show
from hwisac.cli.runs import note_default_bench
from hwisac.files.outputs import require_outputs

app = Typer()


@app.command()
def selftest(
    bench_file: BenchFile = None,
    scenario_file: Annotated[
        Path | None,
        Option("--scenario", help="Gives the size and band. Default: the bench file's."),
    ] = None,
    move: Annotated[
        bool, Option("--move", help="Also move the probe 1° or 1 mm, and back.")
    ] = False,
    rf: Annotated[bool, Option("--rf", help="Also look for a signal on each chain.")] = False,
    as_json: Json = False,
) -> None:
    """Try each device of a bench, and say which fails and why."""
    from hwisac import example_scenario, load_scenario
    from hwisac.lab import self_test
    from hwisac_drivers.bench_file import load_bench_file

    file = load_bench_file(bench_file)
    scenario = file.choose_scenario(load_scenario(scenario_file) if scenario_file else None)
    if scenario is None and file.emulator is not None:
        scenario = example_scenario("small")
    note_default_bench(bench_file)
    tested = self_test(bench_file, scenario, move=move, rf=rf)
    failed = [step.device for step in tested.steps if step.tried and not step.passed]
    verdict = f"FAILED: {', '.join(failed)}" if failed else "passed"
    steps = {
        step.device: {"passed": step.passed, "tried": step.tried, "detail": step.detail}
        for step in tested.steps
    }
    rows = [(s.device, f"{s.outcome:<7}  {s.detail}") for s in tested.steps]
    show(
        as_json,
        {"passed": tested.passed, "emulated": tested.emulated, "devices": steps},
        [*rows, ("Self-test", f"{verdict} (emulated)" if tested.emulated else verdict)],
    )
    raise Exit(max(step.status for step in tested.steps))


@app.command()
def emulate(
    scenario_file: ScenarioFile,
    output: Annotated[
        Path, Option("--output", "-o", help="Bench file to write, once everything is ready.")
    ],
    bench_file: Annotated[
        Path | None, Option("--bench", help="Bench file whose emulator table gives the unit.")
    ] = None,
    port: Annotated[
        int,
        Option(min=0, max=65532, help="The analyser's TCP port; the others follow. 0 is any."),
    ] = 0,
    as_json: Json = False,
) -> None:
    """Serve the emulated board and instruments to other programs, until interrupted."""
    from hwisac import load_scenario
    from hwisac.lab import serve_emulator
    from hwisac_emulator import Emulator

    emulator = Emulator(load_scenario(scenario_file), bench=bench_file)
    require_outputs((output, "bench file of the emulator"), inputs=[scenario_file, bench_file])
    board = emulator.board
    # A script's background job starts with Ctrl-C ignored, and could then not be interrupted.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    serving = serve_emulator(emulator, output, scenario_file=scenario_file, first_port=port)
    with suppress(KeyboardInterrupt), serving as served:
        places = {"board": served.board_port, **served.resources}
        unit = ("Emulated", emulator.name)
        rows = [(role.capitalize().replace("_", " "), place) for role, place in places.items()]
        result = places | {"emulated": True, "output": output}
        show(as_json, result, [unit, *rows, ("Written to", str(output))])
        sys.stdout.flush()
        note("Serving. Press Ctrl-C to stop.")
        while True:
            time.sleep(0.2)
    note(f"Stopped after {board.latches} latches, {board.toggles} toggles, {board.energy_j:.3g} J.")

"""`flash`, `recall`, `readback` and `off`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

import hwisac
import hwisac_drivers as drivers
from hwisac import lab
from hwisac.cli.boards import (
    AnyUnit,
    LinksFile,
    SizeFile,
    load_board_design,
    refuse_suffix,
    scenario_in,
)
from hwisac.cli.options import (
    BenchFile,
    DesignFile,
    DryRun,
    Json,
)
from hwisac.cli.output import conclude, progress_bars, written
from hwisac.cli.runs import note_default_bench, rehearsal
from hwisac.errors import InputError
from hwisac.files.outputs import require_outputs
from hwisac.results import Facts

app = Typer()

OnlyRead = Annotated[
    bool, Option("--dry-run", help="Only read. Say what would change, and its time.")
]


@app.command()
def flash(
    design_file: DesignFile,
    bench: BenchFile = None,
    dry_run: OnlyRead = False,
    slot: Annotated[
        int | None, Option(help="Store it in this beam slot for `recall`, and do not latch it.")
    ] = None,
    any_unit: AnyUnit = False,
    as_json: Json = False,
) -> None:
    """Put a design's switches and phase codes on the board, and verify them."""
    from hwisac_drivers.board.summaries import summarise_flash

    if dry_run and slot is not None:
        raise InputError("--dry-run compares with the live state, so it takes no --slot.")
    design = load_board_design(design_file)
    with _open(bench, design.scenario) as board, progress_bars() as progress:
        if slot is None:
            report = board.flash(design, dry_run=dry_run, progress=progress, any_unit=any_unit)
        else:
            report = board.store(slot, design, progress=progress, any_unit=any_unit)
    found = summarise_flash(board, report, slot, stored=slot is not None)
    conclude(as_json, found, *_time(bench, design.scenario, report))


@app.command()
def recall(
    slot: Annotated[int, Argument(help="A beam slot that `flash --slot` filled, from 0.")],
    bench: BenchFile = None,
    scenario: SizeFile = None,
    dry_run: DryRun = False,
    as_json: Json = False,
) -> None:
    """Switch the array to a stored beam, with one short command."""
    from hwisac_drivers.board.summaries import summarise_flash

    size = _size(bench, scenario)
    if dry_run:
        return conclude(as_json, rehearsal(bench, size).flash(0))
    with _open(bench, size) as board:
        report = board.recall(slot)
    return conclude(as_json, summarise_flash(board, report, slot))


@app.command()
def off(
    bench: BenchFile = None,
    scenario: SizeFile = None,
    dry_run: OnlyRead = False,
    as_json: Json = False,
) -> None:
    """Open every link's switch."""
    from hwisac_drivers.board.summaries import summarise_flash

    with _open(bench, size := _size(bench, scenario)) as board:
        report = board.all_off(dry_run=dry_run)
    conclude(as_json, summarise_flash(board, report), *_time(bench, size, report))


@app.command()
def readback(
    design_file: Annotated[
        Path | None, Argument(metavar="D.npz", help="Exit with 1 unless it holds this design.")
    ] = None,
    bench: BenchFile = None,
    scenario: SizeFile = None,
    slot: Annotated[int | None, Option(help="Read this beam slot, not the live state.")] = None,
    output: LinksFile = None,
    dry_run: DryRun = False,
    as_json: Json = False,
) -> None:
    """Read the switches and phase codes that are live on the board."""
    from hwisac_drivers.board.exports import export_links
    from hwisac_drivers.board.summaries import summarise_readback

    design = load_board_design(design_file) if design_file else None
    refuse_suffix(output, "a table", ".csv")
    require_outputs((output, "link table"), inputs=(design_file, bench, scenario))
    size = design.scenario if design else _size(bench, scenario)
    if dry_run:
        return conclude(as_json, rehearsal(bench, size).readback())
    with _open(bench, size) as board:
        links = board.read_links(slot)
        if slot is None:
            board.confirm(links)  # a controller's copy may outlast what its parts hold
    if output is not None:
        export_links(links, output, emulated=board.identity.emulated)
    return conclude(as_json, summarise_readback(board, links, design, slot), written(output))


def _size(bench: Path | None, path: Path | None) -> "hwisac.Scenario | None":
    return scenario_in(path) or (None if bench else hwisac.example_scenario("paper"))


@contextmanager
def _open(bench: Path | None, scenario: "hwisac.Scenario | None") -> Iterator["drivers.BaseBoard"]:
    from hwisac_drivers.board.absent import NOTHING_SETS

    note_default_bench(bench, "It starts blank; `hwisac emulate` serves one that keeps its state.")
    with lab.open_bench_board(bench, scenario) as board:
        if not board.can_set:
            raise InputError(f"{bench}: {NOTHING_SETS}")
        yield board


def _time(
    bench: Path | None, scenario: "hwisac.Scenario | None", report: "drivers.FlashReport"
) -> list[Facts]:
    return [lab.DryRun(bench, scenario).flash(report.written_bytes)] if report.dry_run else []

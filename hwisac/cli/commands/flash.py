"""`flash`, `recall`, `readback` and `off`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

from hwisac.cli.boards import (
    AnyUnit,
    LinksFile,
    Row,
    SizeFile,
    link_rows,
    load_board_design,
    refuse_suffix,
    scenario_in,
    written,
)
from hwisac.cli.options import BenchFile, DesignFile, Json
from hwisac.cli.output import progress_bars, show
from hwisac.cli.runs import note_default_bench
from hwisac.errors import InputError
from hwisac.files.outputs import require_outputs
from hwisac.report.text import si
from hwisac.units import counted

if TYPE_CHECKING:
    from hwisac import Scenario
    from hwisac_drivers import BaseBoard, FlashReport

app = Typer()

DryRun = Annotated[bool, Option("--dry-run", help="Only read, and say what would change.")]


@app.command()
def flash(
    design_file: DesignFile,
    bench: BenchFile = None,
    dry_run: DryRun = False,
    slot: Annotated[
        int | None, Option(help="Store it in this beam slot for `recall`, and do not latch it.")
    ] = None,
    any_unit: AnyUnit = False,
    as_json: Json = False,
) -> None:
    """Put a design's switches and phase codes on the board, and verify them."""
    if dry_run and slot is not None:
        raise InputError("--dry-run compares with the live state, so it takes no --slot.")
    design = load_board_design(design_file)
    with _open(bench, design.scenario) as board, progress_bars() as progress:
        if slot is None:
            report = board.flash(design, dry_run=dry_run, progress=progress, any_unit=any_unit)
        else:
            report = board.store(slot, design, progress=progress, any_unit=any_unit)
    _show_report(as_json, board, report, slot, stored=slot is not None)


@app.command()
def recall(
    slot: Annotated[int, Argument(help="A beam slot that `flash --slot` filled, from 0.")],
    bench: BenchFile = None,
    scenario: SizeFile = None,
    as_json: Json = False,
) -> None:
    """Switch the array to a stored beam, with one short command."""
    with _open(bench, scenario_in(scenario)) as board:
        report = board.recall(slot)
    _show_report(as_json, board, report, slot)


@app.command()
def off(
    bench: BenchFile = None,
    scenario: SizeFile = None,
    dry_run: DryRun = False,
    as_json: Json = False,
) -> None:
    """Open every link's switch."""
    with _open(bench, scenario_in(scenario)) as board:
        report = board.all_off(dry_run=dry_run)
    _show_report(as_json, board, report)


@app.command()
def readback(
    design_file: Annotated[
        Path | None, Argument(metavar="D.npz", help="Exit with 1 unless it holds this design.")
    ] = None,
    bench: BenchFile = None,
    scenario: SizeFile = None,
    slot: Annotated[int | None, Option(help="Read this beam slot, not the live state.")] = None,
    output: LinksFile = None,
    as_json: Json = False,
) -> None:
    """Read the switches and phase codes that are live on the board."""
    from hwisac_drivers.board.exports import export_links
    from hwisac_drivers.board.packing import first_difference

    design = load_board_design(design_file) if design_file else None
    refuse_suffix(output, "a table", ".csv")
    require_outputs((output, "link table"), inputs=(design_file, bench, scenario))
    with _open(bench, design.scenario if design else scenario_in(scenario)) as board:
        links = board.read_links(slot)
        if slot is None:
            board.confirm(links)  # a controller's copy may outlast what its parts hold
    difference = first_difference(design, links, board.profile) if design else None
    if output is not None:
        export_links(links, output, emulated=board.identity.emulated)
    result = _identity(board) | {
        "slot": slot,
        "links": links.switches.sum(),
        "unverified_parts": board.unverified_parts,
        "matches": not difference if design else None,
        "difference": difference,
        **asdict(links),
    }
    rows = [_board_row(board), *link_rows(links), *written(output)]
    if board.unverified_parts:
        parts = ", ".join(board.unverified_parts)
        rows.append(("UNVERIFIED", f"this is the controller's copy; not read back: {parts}"))
    if design:
        rows.append(("Design", f"DIFFERS, first at {difference}" if difference else "matches"))
    show(as_json, result, rows)
    if difference:
        raise Exit(1)


@contextmanager
def _open(bench: Path | None, scenario: "Scenario | None") -> Iterator["BaseBoard"]:
    from hwisac import example_scenario
    from hwisac.lab import open_bench_board
    from hwisac_drivers.board.absent import NOTHING_SETS

    if bench is None:
        scenario = scenario or example_scenario("paper")
    note_default_bench(bench, "It starts blank; `hwisac emulate` serves one that keeps its state.")
    with open_bench_board(bench, scenario) as board:
        if not board.can_set:
            raise InputError(f"{bench}: {NOTHING_SETS}")
        yield board


def _show_report(
    as_json: bool,
    board: "BaseBoard",
    report: "FlashReport",
    slot: int | None = None,
    stored: bool = False,
) -> None:
    parts = ", ".join(report.unverified_parts)
    if report.dry_run:
        outcome = "dry run: nothing was written"
    elif stored:
        outcome = f"stored in slot {slot}; the live state is as it was"
    else:
        outcome = f"latched, UNVERIFIED: not read back: {parts}" if parts else "latched, verified"
    rows = [_board_row(board), ("Result", outcome)]
    if not stored:
        latch = f", after a latch of {si(report.latch_s, 's')}" if report.latch_s else ""
        rows += [
            ("Toggles", str(report.toggles)),
            ("Settling", si(report.settle_s, "s") + latch),
            ("Energy", si(report.energy_j, "J")),
        ]
    if report.wire_bytes:  # a lab's own class sends its bytes unseen
        share = f"{report.written_bytes} of {board.identity.image_bytes} bytes"
        retries = counted(report.retries, "retry", "retries")
        rows += [
            ("To write" if report.dry_run else "Written", share),
            ("On the wire", f"{report.wire_bytes} bytes, {retries}"),
        ]
    show(as_json, asdict(report) | _identity(board) | {"slot": slot}, rows)


def _identity(board: "BaseBoard") -> dict[str, object]:
    identity = board.identity
    return {"board": identity.name, "serial": identity.serial, "emulated": identity.emulated}


def _board_row(board: "BaseBoard") -> Row:
    identity = board.identity
    mark = " (emulated)" if identity.emulated else ""
    return "Board", f"{identity.name}, serial {identity.serial}{mark}"

"""`board`, `pack`, `unpack`, `flash`, `recall`, `readback` and `off`."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Exit, Option, Typer

from hwisac.cli.options import BenchFile, BoardFile, DesignFile, Json, Output
from hwisac.cli.output import progress_bars, show
from hwisac.cli.runs import note_default_bench
from hwisac.errors import InputError

if TYPE_CHECKING:
    from hwisac import Links, Scenario
    from hwisac_drivers import Board, FlashReport

app = Typer()
Row = tuple[str, str]

Format = Annotated[
    Literal["bin", "hex", "mem", "c"] | None,
    Option(help="Raw, Intel HEX, Verilog or a C header. Default: by the suffix, or else bin."),
]
SizeFile = Annotated[
    Path | None,
    Option("--scenario", help="A scenario or design, if the profile leaves its size to one."),
]
BitMap = Annotated[
    Path | None, Option("--map", help="List which bits belong to which link, in this CSV file.")
]
LinksFile = Annotated[
    Path | None, Option("--output", "-o", help="Write the switches and codes to this CSV file.")
]
DryRun = Annotated[bool, Option("--dry-run", help="Only read, and say what would change.")]


@app.command("board", rich_help_panel="Board")
def describe(
    name: Annotated[
        str, Argument(metavar="PROFILE", help="A file, or reference, adar1000 or pe44820.")
    ],
    scenario: SizeFile = None,
    copy: Annotated[Path | None, Option(help="Copy the profile to this new file, to edit.")] = None,
    header: Annotated[Path | None, Option(help="Write the firmware's hwisac_board.h here.")] = None,
    bit_map: BitMap = None,
    as_json: Json = False,
) -> None:
    """Check and describe a board profile, and write the header for its firmware."""
    from hwisac.files.atomic import atomic_write
    from hwisac_drivers import export_bit_map, export_firmware_header, load_profile, pack
    from hwisac_drivers.board.profile import find_profile

    profile = load_profile(name, _scenario_in(scenario))
    _require_outputs(copy, header, bit_map, inputs=(find_profile(name), scenario))
    if copy is not None:
        if copy.exists():
            raise InputError(f"{copy}: it exists, and may hold your edits. Name a new file.")
        with atomic_write(copy) as file:
            file.write(find_profile(name).read_bytes())
    if header is not None:
        export_firmware_header(profile, header)
    if bit_map is not None:
        export_bit_map(profile, bit_map)
    links, size = int(profile.exists.sum()), len(pack(profile.all_open(), profile))
    chips = Counter(chip.part.name for chip in profile.chips)
    result = {
        "name": profile.name,
        "antennas": profile.antennas,
        "chains": profile.chains,
        "links": links,
        "codes": len(profile.words),
        "image_bytes": size,
        "chips": chips,
        "unverified_parts": profile.write_only_parts,
        "settle_s": profile.settle_s,
        "latch_s": profile.latch_s,
    }
    rows = [
        ("Profile", profile.name),
        ("Links", f"{links}, among {profile.antennas} antennas and {profile.chains} chains"),
        ("Phase codes", f"{len(profile.words)}, in words of {profile.word_bits} bits"),
        ("Image", f"{size} bytes"),
        *(("Chips", f"{count} × {part}") for part, count in chips.items()),
        ("Not read back", ", ".join(profile.write_only_parts) or "nothing"),
        *([("Latch", _si(profile.latch_s, "s"))] if chips else []),
        *_written(copy, header, bit_map),
    ]
    show(as_json, result, rows)


@app.command(rich_help_panel="Board")
def pack(
    design_file: DesignFile,
    output: Output,
    format: Format = None,
    board: BoardFile = None,
    bit_map: BitMap = None,
    as_json: Json = False,
) -> None:
    """Write a design's register image. The default board is the reference board."""
    from hwisac import load_design
    from hwisac_drivers import export_bit_map, export_image, load_profile
    from hwisac_drivers.board.exports import format_of
    from hwisac_drivers.board.protocol import digest

    design = load_design(design_file)
    profile = load_profile(board or "reference", design.scenario)
    _require_outputs(output, bit_map, inputs=(design_file, board))
    image = export_image(design, profile, output, format)
    if bit_map is not None:
        export_bit_map(profile, bit_map)
    result = {
        "board": profile.name,
        "format": format_of(output, format),
        "bytes": len(image),
        "crc32": f"0x{digest(image):08X}",
        "links": design.switches.sum(),
        "emulated": design.hardware.emulated,
        "output": output,
    }
    rows = [
        ("Board", profile.name + " (from an emulated calibration)" * design.hardware.emulated),
        ("Image", f"{len(image)} bytes as {result['format']}, CRC-32 {result['crc32']}"),
        *_written(output, bit_map),
    ]
    show(as_json, result, rows)


@app.command(rich_help_panel="Board")
def unpack(
    image_file: Annotated[Path, Argument(metavar="IMAGE", help="A file that `pack` wrote.")],
    output: LinksFile = None,
    format: Format = None,
    board: BoardFile = None,
    scenario: SizeFile = None,
    as_json: Json = False,
) -> None:
    """List the switches and phase codes in a register image."""
    import hwisac_drivers as drivers
    from hwisac_drivers.board.exports import export_links

    profile = drivers.load_profile(board or "reference", _scenario_in(scenario))
    image = drivers.load_image(image_file, format)
    _require_outputs(output, inputs=(image_file, board, scenario))
    try:
        links = drivers.unpack(image, profile)
    except InputError as error:
        raise InputError(f"{image_file}: {error}") from None
    if output is not None:
        export_links(links, output)
    result = {"board": profile.name, "links": links.switches.sum(), **asdict(links)}
    show(as_json, result, [("Board", profile.name), *_link_rows(links), *_written(output)])


@app.command(rich_help_panel="Board")
def flash(
    design_file: DesignFile,
    bench: BenchFile = None,
    dry_run: DryRun = False,
    slot: Annotated[
        int | None, Option(help="Store it in this beam slot for `recall`, and do not latch it.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Send what differs to the board, verify it, and only then latch it."""
    from hwisac import load_design

    if dry_run and slot is not None:
        raise InputError("--dry-run compares with the live state, so it takes no --slot.")
    design = load_design(design_file)
    design.require_links()
    with _open(bench, design.scenario) as board, progress_bars() as progress:
        if slot is None:
            report = board.flash(design, dry_run=dry_run, progress=progress)
        else:
            report = board.store(slot, design, progress=progress)
    _show_report(as_json, board, report, slot, stored=slot is not None)


@app.command(rich_help_panel="Board")
def recall(
    slot: Annotated[int, Argument(help="A beam slot that `flash --slot` filled, from 0.")],
    bench: BenchFile = None,
    scenario: SizeFile = None,
    as_json: Json = False,
) -> None:
    """Switch the array to a stored beam, with one short command."""
    with _open(bench, _scenario_in(scenario)) as board:
        report = board.recall(slot)
    _show_report(as_json, board, report, slot)


@app.command(rich_help_panel="Board")
def off(
    bench: BenchFile = None,
    scenario: SizeFile = None,
    dry_run: DryRun = False,
    as_json: Json = False,
) -> None:
    """Open every link's switch."""
    with _open(bench, _scenario_in(scenario)) as board:
        report = board.all_off(dry_run=dry_run)
    _show_report(as_json, board, report)


@app.command(rich_help_panel="Board")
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
    from hwisac import load_design
    from hwisac_drivers.board.exports import export_links
    from hwisac_drivers.board.packing import first_difference

    design = load_design(design_file) if design_file else None
    _require_outputs(output, inputs=(design_file, bench, scenario))
    with _open(bench, design.scenario if design else _scenario_in(scenario)) as board:
        links = board.read_links(slot)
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
    rows = [_board_row(board), *_link_rows(links), *_written(output)]
    if board.unverified_parts:
        parts = ", ".join(board.unverified_parts)
        rows.append(("UNVERIFIED", f"this is the controller's copy; not read back: {parts}"))
    if design:
        rows.append(("Design", f"DIFFERS, first at {difference}" if difference else "matches"))
    show(as_json, result, rows)
    if difference:
        raise Exit(1)


@contextmanager
def _open(bench: Path | None, scenario: "Scenario | None") -> Iterator["Board"]:
    from hwisac import example_scenario
    from hwisac.lab import open_bench_board

    if bench is None:
        scenario = scenario or example_scenario("paper")
    note_default_bench(bench, "It starts blank; `hwisac emulate` serves one that keeps its state.")
    with open_bench_board(bench, scenario) as board:
        yield board


def _scenario_in(path: Path | None) -> "Scenario | None":
    from hwisac import load_design, load_scenario

    if path is None:
        return None
    return load_design(path).scenario if path.suffix.lower() == ".npz" else load_scenario(path)


def _require_outputs(*outputs: Path | None, inputs: tuple[Path | None, ...]) -> None:
    """All can be written, and none would take the place of an input or of another."""
    from hwisac.files.atomic import require_writable

    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path}: this command already uses that file. Name another output.")
        taken.add(path.resolve())
        require_writable(path)


def _show_report(
    as_json: bool,
    board: "Board",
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
        latch = f", after a latch of {_si(report.latch_s, 's')}" if report.latch_s else ""
        rows += [
            ("Toggles", str(report.toggles)),
            ("Settling", _si(report.settle_s, "s") + latch),
            ("Energy", _si(report.energy_j, "J")),
        ]
    rows += [
        (
            "To write" if report.dry_run else "Written",
            f"{report.written_bytes} of {board.identity.image_bytes} bytes",
        ),
        ("On the wire", f"{report.wire_bytes} bytes, {report.retries} retries"),
    ]
    show(as_json, asdict(report) | _identity(board) | {"slot": slot}, rows)


def _identity(board: "Board") -> dict[str, object]:
    identity = board.identity
    return {"board": identity.name, "serial": identity.serial, "emulated": identity.emulated}


def _board_row(board: "Board") -> Row:
    identity = board.identity
    return "Board", f"{identity.name}, serial {identity.serial}" + " (emulated)" * identity.emulated


def _link_rows(links: "Links") -> Iterator[Row]:
    yield (
        "Links",
        f"{links.switches.sum()} closed" + ", as antenna:code" * bool(links.switches.any()),
    )
    for chain, (closed, codes) in enumerate(
        zip(links.switches.T, links.phase_codes.T, strict=True)
    ):
        if closed.any():
            yield f"  chain {chain}", " ".join(f"{a}:{codes[a]}" for a in closed.nonzero()[0])


def _written(*paths: Path | None) -> list[Row]:
    return [("Written to", str(path)) for path in paths if path]


def _si(value: float, unit: str) -> str:
    for scale, prefix in (1.0, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n"), (1e-12, "p"):
        if value >= 0.9995 * scale:
            return f"{value / scale:.3g} {prefix}{unit}"
    return f"{value:.3g} {unit}"

"""`beam` and `codebook`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option, Typer

from hwisac.cli.boards import AnyUnit
from hwisac.cli.options import BoardFile, CalibrationFile, Json, Output, ScenarioFile
from hwisac.cli.output import progress_bars, show
from hwisac.cli.runs import finishing, note_default_bench, note_estimate, resumable
from hwisac.errors import InputError
from hwisac.files.outputs import require_outputs

if TYPE_CHECKING:
    from hwisac import Design

app = Typer()

Elevation = Annotated[float, Option(help="Above the horizon.")]
Focus = Annotated[float | None, Option(help="Focus at this range. Default: infinity.")]
Nulls = Annotated[
    list[float] | None,
    Option(
        "--null-deg", metavar="N", help="Put a null here, at the beam's range. May be repeated."
    ),
]
Chain = Annotated[int, Option(help="The chain to drive, from 0.")]
Taper = Annotated[
    str | None,
    Option(help="Lower the sidelobes: cosine, hamming, hann, taylor, or a Taylor level in dB."),
]


@app.command()
def beam(
    scenario_file: ScenarioFile,
    output: Output,
    angle_deg: Annotated[float, Option(help="Where to point, from broadside.")],
    elevation_deg: Elevation = 0.0,
    range_m: Focus = None,
    nulls_deg: Nulls = None,
    chain: Chain = 0,
    taper: Taper = None,
    board: BoardFile = None,
    calibration: CalibrationFile = None,
    as_json: Json = False,
) -> None:
    """Point one beam. The scenario needs only the array and the band."""
    import hwisac
    from hwisac.cli.designs import chosen_hardware

    scenario = hwisac.load_scenario(scenario_file)
    hardware = chosen_hardware(scenario, board, calibration)
    require_outputs((output, "design"), inputs=[scenario_file, board, calibration])
    made = hwisac.beam(
        scenario,
        angle_deg,
        elevation_deg=elevation_deg,
        range_m=range_m,
        nulls_deg=nulls_deg or (),
        chain=chain,
        taper=taper,
        hardware=hardware,
    )
    made.save(output)
    facts = _facts(made)
    result = facts | {"emulated": made.hardware.emulated, "output": output}
    show(as_json, result, [*_beam_rows(made, facts), ("Written to", str(output))])


@app.command()
def codebook(
    scenario_file: ScenarioFile,
    folder: Annotated[Path, Option("--output", "-o", metavar="DIR", help="Folder for the beams.")],
    start_deg: Annotated[float, Option(help="The first beam's angle.")],
    stop_deg: Annotated[float, Option(help="The last beam's angle.")],
    count: Annotated[int, Option(help="How many beams, at even steps.")],
    elevation_deg: Elevation = 0.0,
    range_m: Focus = None,
    nulls_deg: Nulls = None,
    chain: Chain = 0,
    taper: Taper = None,
    board: BoardFile = None,
    calibration: CalibrationFile = None,
    bench_file: Annotated[
        Path | None, Option("--bench", help="Load the beams into this bench's board's slots.")
    ] = None,
    measure: Annotated[
        bool, Option("--measure", help="Measure them all in one pass, into DIR/cuts.")
    ] = False,
    points: Annotated[int | None, Option(help="Of each cut. Default: every half degree.")] = None,
    restart: Annotated[
        bool, Option("--restart", help="Drop the readings of an unfinished pass.")
    ] = False,
    any_unit: AnyUnit = False,
    as_json: Json = False,
) -> None:
    """Make a set of beams, load them into the board's slots, and measure them."""
    import hwisac
    from hwisac.cli.designs import chosen_hardware
    from hwisac.lab.codebooks import CUTS, INDEX, beam_paths, codebook_outputs, save_codebook
    from hwisac.units import counted

    if points is not None and not measure:
        raise InputError("--points goes with --measure.")
    scenario = hwisac.load_scenario(scenario_file)
    hardware = chosen_hardware(scenario, board, calibration)
    aim = {"elevation_deg": elevation_deg, "range_m": range_m, "nulls_deg": nulls_deg or ()}
    options: dict[str, Any] = aim | {"chain": chain, "taper": taper, "hardware": hardware}
    with progress_bars() as progress:
        beams = hwisac.codebook(scenario, start_deg, stop_deg, count, progress=progress, **options)
    paths = beam_paths(folder, count)
    cuts = beam_paths(folder / CUTS, count) if measure else []
    slots, emulated = 0, False
    with codebook_outputs(folder, paths, cuts, [scenario_file, board, calibration, bench_file]):
        if measure:
            slots, emulated = _measure(beams, bench_file, cuts, points, restart)
        elif bench_file:
            slots, emulated = _load(beams, bench_file, any_unit)
        finishing()
        save_codebook(beams, folder)
    facts = [_facts(made) | {"file": path} for made, path in zip(beams, paths, strict=True)]
    low_db, high_db = (bound(fact["gain_db"] for fact in facts) for bound in (min, max))
    emulated = emulated or beams[0].hardware.emulated
    mark = " (emulated)" if emulated else ""
    rows = [
        ("Beams", f"{count}, from {start_deg:g}° to {stop_deg:g}°{mark}"),
        ("Predicted gain", f"{low_db:.1f} to {high_db:.1f} dB over one element"),
    ]
    if measure or bench_file:
        rows.append(("Slots", f"{slots} of the {counted(count, 'beam')} loaded, from slot 0"))
    if cuts:
        rows.append(("Measured", f"{counted(len(cuts), 'cut')} in {cuts[0].parent}"))
    result = {"beams": facts, "slots": slots, "cuts": cuts, "emulated": emulated, "output": folder}
    show(as_json, result, [*rows, ("Written to", f"{folder}, listed in {folder / INDEX}")])


def _load(beams: list["Design"], bench_file: Path, any_unit: bool) -> tuple[int, bool]:
    """How many slots were filled, and whether the board is emulated."""
    from hwisac.lab import open_bench_board

    with open_bench_board(bench_file, beams[0].scenario) as board:
        for slot, made in zip(range(board.slots), beams, strict=False):
            board.store(slot, made, any_unit=any_unit)
        return min(board.slots, len(beams)), board.identity.emulated


def _measure(
    beams: list["Design"],
    bench_file: Path | None,
    cuts: list[Path],
    points: int | None,
    restart: bool,
) -> tuple[int, bool]:
    """The same, where measuring fills the slots."""
    from hwisac.files.journal import unfinished_path
    from hwisac.lab import open_bench
    from hwisac.methods.aim import cut_angles_deg
    from hwisac_calibration.measuring.cuts import measure_designs
    from hwisac_calibration.measuring.routes import default_scan

    scenario, aims_deg = beams[0].scenario, [made.origin["beam"]["angle_deg"] for made in beams]
    angles_deg = cut_angles_deg(scenario, points=points, aims_deg=aims_deg)
    note_default_bench(bench_file)
    with (
        resumable(unfinished_path(cuts[0]), restart, cuts[0]),
        open_bench(bench_file, scenario) as bench,
        progress_bars() as progress,
    ):
        places = default_scan(bench, beams, angles_deg=angles_deg)
        measure_designs(
            bench, beams, places, outputs=cuts, progress=progress, on_estimate=note_estimate
        )
        return min(bench.board.slots, len(beams)), bench.emulated


def _facts(made: "Design") -> dict[str, Any]:
    from hwisac.methods.beams import beam_levels_db

    gain_db, nulls_db = beam_levels_db(made)
    figures = {"links": made.switches.sum(), "gain_db": gain_db, "null_levels_db": nulls_db}
    return {**made.origin["beam"], **figures}


def _beam_rows(made: "Design", facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    from hwisac.cli.designs import array_rows

    height = f", {facts['elevation_deg']:g}° up" if facts["elevation_deg"] else ""
    focus = f"{facts['range_m']:g} m" if facts["range_m"] else "infinity"
    yield "Beam", f"{facts['angle_deg']:g}°{height}, focused at {focus}"
    yield from array_rows(made)
    yield "Links", f"{made.switches[:, facts['chain']].sum()} on chain {facts['chain']}"
    yield "Predicted gain", f"{facts['gain_db']:.1f} dB over one element"
    for null_deg, level_db in zip(facts["nulls_deg"], facts["null_levels_db"], strict=True):
        yield f"  null at {null_deg:g}°", f"{level_db:.1f} dB, the mean over the band"

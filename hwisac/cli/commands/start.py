"""`init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Typer

from hwisac.cli.options import Json
from hwisac.cli.output import show
from hwisac.errors import InputError
from hwisac.files.atomic import require_writable, write_text

EXAMPLES = Path(__file__).parents[2] / "examples"
STARTERS = {
    "scenario.toml": ("small.toml", "the array, the users and the target"),
    "board.toml": ("board.toml", "the board's links and registers"),
    "bench.toml": ("bench.toml", "the ports and instruments; for now, the emulator"),
    "sweep.toml": ("sweep.toml", "what to vary in a sweep"),
}

app = Typer()


@app.command(rich_help_panel="Start")
def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="Made if it is missing.")],
    as_json: Json = False,
) -> None:
    """Write commented scenario, board, bench and sweep files to start from."""
    paths = [folder / name for name in STARTERS]
    if taken := [path.name for path in paths if path.exists() or path.is_symlink()]:
        raise InputError(
            f"{folder} already holds {', '.join(taken)}, so nothing was written. "
            "Name another folder."
        )
    require_writable(paths[0])
    rows = []
    for path, (source, purpose) in zip(paths, STARTERS.values(), strict=True):
        write_text(path, (EXAMPLES / source).read_text("utf-8"))
        rows.append((str(path), purpose))
    rows.append(("Next", f"hwisac design {paths[0]} -o {folder / 'design.npz'}"))
    show(as_json, {"files": paths}, rows)

"""What the commands for a board share."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from hwisac.errors import InputError

if TYPE_CHECKING:
    from hwisac import Design, Links, Scenario

Row = tuple[str, str]

# Other programs would take a file with one of these for what it is not.
TELLING_SUFFIXES = {".npz", ".mat", ".csv", ".xlsx", ".json", ".toml", ".html", ".pdf", ".png"}
TELLING_SUFFIXES |= {".svg", ".h", ".c", ".hex", ".bin"}

AnyUnit = Annotated[
    bool, Option("--any-unit", help="Use a design that is, or may be, another unit's or board's.")
]
SizeFile = Annotated[
    Path | None,
    Option("--scenario", help="A scenario or design, if the profile leaves its size to one."),
]
LinksFile = Annotated[
    Path | None, Option("--output", "-o", help="Write the switches and codes to this CSV file.")
]


def load_board_design(path: Path) -> "Design":
    """One that has switches and codes."""
    from hwisac import load_design

    design = load_design(path)
    try:
        design.require_links()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return design


def refuse_suffix(path: Path | None, what: str, *fitting: str) -> None:
    if path is not None and path.suffix.lower() in TELLING_SUFFIXES - set(fitting):
        raise InputError(f"{path}: this writes {what}. Give it the suffix {' or '.join(fitting)}.")


def scenario_in(path: Path | None) -> "Scenario | None":
    from hwisac import load_design, load_scenario

    if path is None:
        return None
    return load_design(path).scenario if path.suffix.lower() == ".npz" else load_scenario(path)


def link_rows(links: "Links") -> Iterator[Row]:
    count = links.switches.sum()
    yield "Links", f"{count} closed, as antenna:code" if count else "0 closed"
    for chain, (closed, codes) in enumerate(
        zip(links.switches.T, links.phase_codes.T, strict=True)
    ):
        if closed.any():
            yield f"  chain {chain}", " ".join(f"{a}:{codes[a]}" for a in closed.nonzero()[0])


def written(*paths: Path | None) -> list[Row]:
    return [("Written to", str(path)) for path in paths if path]

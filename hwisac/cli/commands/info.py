"""`info`: what a file is, and where it came from."""

from pathlib import Path
from typing import Annotated

import typer

from hwisac.cli.options import Json
from hwisac.cli.output import conclude

app = typer.Typer()


@app.command()
def info(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A file, or a codebook's or a sweep's folder.")
    ],
    save_scenario: Annotated[
        Path | None, typer.Option(metavar="S.toml", help="Save the scenario that it holds.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Say what a file is, and where it came from."""
    import hwisac

    found = hwisac.info(file)
    if save_scenario:
        found.save_scenario(save_scenario)
    conclude(as_json, found, saved_scenario=save_scenario)

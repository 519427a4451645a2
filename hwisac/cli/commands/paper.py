"""`reproduce`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Option, Typer

from hwisac.cli.options import FigureFormat, FigureWidth, Json
from hwisac.cli.output import conclude, progress_bars
from hwisac.results import Facts

app = Typer()


@app.command()
def reproduce(
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="Folder to write.")],
    scenario: Annotated[Path | None, Option(help="Scenario file. Default: the paper's.")] = None,
    quick: Annotated[bool, Option("--quick", help="A small array and a short search.")] = False,
    seed: Annotated[int, Option(help="Of the designs and the echoes' noise.")] = 0,
    figure: Annotated[
        str | None, Option(metavar="NAME", help="Draw only this one, for print. Such as rates.")
    ] = None,
    column: Annotated[str | None, Option(help="Draw only this column of its CSV.")] = None,
    format: FigureFormat = "pdf",
    width: FigureWidth = "one",
    as_json: Json = False,
) -> None:
    """Redraw the paper's figures and tables, and test its claims."""
    from hwisac.lab.paper.reproducing import figure_path, reproduce
    from hwisac.model.scenario import load_scenario

    chosen = load_scenario(scenario) if scenario else None
    drawing: dict[str, Any] = {"figure": figure, "column": column, "format": format, "width": width}
    with progress_bars() as progress:
        claims = reproduce(output, chosen, seed=seed, quick=quick, progress=progress, **drawing)
    rows = [("holds" if claim.holds else "fails", claim.says) for claim in claims]
    conclude(
        as_json,
        Facts({"claims": [asdict(claim) for claim in claims]}, rows),
        figure=figure_path(output, figure, column, format) if figure else None,
        report=None if figure else output / "report.html",
    )

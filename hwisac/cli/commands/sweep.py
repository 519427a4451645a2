"""`sweep`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from hwisac.cli.options import FigureFormat, FigureWidth, Json
from hwisac.cli.output import conclude, progress_bars
from hwisac.results import Facts

app = Typer()


@app.command()
def sweep(
    sweep_file: Annotated[Path, Argument(metavar="SWEEP.toml", help="Sweep file.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="Folder for results.csv and the plots.")
    ],
    workers: Annotated[
        int | None, Option(help="Local processes. By default one a core; 0 for this process.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    plots: Annotated[bool, Option(help="Draw the plots and write report.html.")] = True,
    keep_designs: Annotated[
        bool, Option("--keep-designs", help="Save each case's design in DIR/designs.")
    ] = False,
    figure: Annotated[
        str | None, Option(metavar="COLUMN", help="Draw this column for print, with its CSV.")
    ] = None,
    against: Annotated[
        str | None, Option(metavar="KEY", help="Its x axis: a varied key, or another column.")
    ] = None,
    where: Annotated[
        list[str] | None, Option(metavar="KEY=VALUE", help="Draw only these cases.")
    ] = None,
    format: FigureFormat = "pdf",
    width: FigureWidth = "one",
    as_json: Json = False,
) -> None:
    """Vary bits, links, chains or any other key, and see what share of built units pass.

    The status is 1 if a case could not be run. The results are written all the same.
    """
    from hwisac.lab.sweep.sweeping import run_sweep

    with progress_bars() as progress:
        result = run_sweep(
            sweep_file,
            output,
            workers=workers,
            scheduler=scheduler,
            plots=plots,
            progress=progress,
            keep_designs=keep_designs,
            figure=figure,
            against=against,
            where=where or (),
            format=format,
            width=width,
        )
    conclude(
        as_json,
        Facts(result.summary(), result.lines()),
        output=output / "results.csv",
        figure=result.figure,
        report=output / "report.html" if plots else None,
    )

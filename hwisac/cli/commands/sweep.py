"""`sweep`."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

from hwisac.cli.options import Json
from hwisac.cli.output import progress_bars, show

if TYPE_CHECKING:
    from hwisac.lab.sweep.results import SweepResult

app = Typer()
MOST_SHOWN = 20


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
    as_json: Json = False,
) -> None:
    """Vary bits, links, chains or any other key, and see what share of built units pass.

    The status is 1 if a case could not be run. The results are written all the same.
    """
    from hwisac.lab.sweep.sweeping import run_sweep

    with progress_bars() as progress:
        result = run_sweep(
            sweep_file, output, workers=workers, scheduler=scheduler, plots=plots, progress=progress
        )
    summary = {
        "passed": result.passed,
        "cases": len(result.rows),
        **{status: result.count(status) for status in ("ok", "infeasible", "failed")},
        "computed": result.computed,
        "reused": result.reused,
        "units": sum(outcome.units for outcome in result.outcomes),
        "units_passed": sum(outcome.passed for outcome in result.outcomes),
        "emulated": any(row["emulated"] for row in result.rows),
        "best": [asdict(outcome) for outcome in result.front],
        "output": output / "results.csv",
    }
    counts = "{cases}: {ok} ok, {infeasible} infeasible, {failed} failed".format_map(summary)
    rows = [
        (
            "Cases",
            f"{counts}; {result.reused} kept from an earlier run" if result.reused else counts,
        )
    ]
    if summary["units"]:
        rows.append(("Units", "{units_passed} of {units} pass (emulated)".format_map(summary)))
    rows += [*_trade_offs(result), ("Written to", str(summary["output"]))]
    if plots:
        rows.append(("Report", str(output / "report.html")))
    show(as_json, summary, rows)
    if not result.passed:
        raise Exit(1)


def _trade_offs(result: "SweepResult") -> Iterator[tuple[str, str]]:
    """The designs that no other beats in both bound and power, as aligned columns."""
    if not result.front:
        return
    built = any(outcome.units for outcome in result.front)
    table = [["W", "mm", *(["pass"] if built else []), *result.headings.values(), "method"]]
    for o in result.front[:MOST_SHOWN]:
        share = f"{o.passed}/{o.units}" if o.units else "-"
        figures = [f"{o.power_w:.2f}", f"{o.position_bound_mm:.3f}", *([share] if built else [])]
        table.append([*figures, *map(str, o.labels.values())])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for index, cells in enumerate(table):
        line = "  ".join(cell.ljust(width) for cell, width in zip(cells, widths, strict=True))
        yield "" if index else "Best", line
    if len(result.front) > MOST_SHOWN:
        yield "", f"and {len(result.front) - MOST_SHOWN} more"

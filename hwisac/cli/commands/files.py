"""`import` and `export`: other programs' files, in and out."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option, Typer

from hwisac import lab
from hwisac.cli.boards import (
    AnyUnit,
)
from hwisac.cli.options import (
    BoardFile,
    CalibrationFile,
    Json,
    Output,
)
from hwisac.cli.output import conclude
from hwisac.cli.table_options import PANEL, with_import_options
from hwisac.formats.options import ImportOptions

app = Typer()

Kind = Literal["measurement", "calibration", "profile", "design"]


@app.command("import")
@with_import_options
def import_(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Files, or a folder.")],
    output: Output,
    options: ImportOptions,
    kind: Annotated[
        Kind | None,
        Option(
            "--as",
            metavar="KIND",
            help="measurement, calibration, profile or design. By default a measurement; "
            "a profile if the output is .toml, and a design if the input is a .mat of links.",
        ),
    ] = None,
    scenario_file: Annotated[
        Path | None, Option("--scenario", help="The scenario of a calibration or a design.")
    ] = None,
    board: BoardFile = None,
    calibration: CalibrationFile = None,
    count_from: Annotated[
        int | None,
        Option(help="Whether a list of links counts from 0 or 1.", rich_help_panel=PANEL),
    ] = None,
    any_unit: AnyUnit = False,
    as_json: Json = False,
) -> None:
    """Read the files of analysers, ranges, simulators, spreadsheets and MATLAB."""
    found = lab.import_files(
        files,
        output,
        kind,
        replace(options, count_from=count_from),
        scenario_file=scenario_file,
        board=board,
        calibration=calibration,
        any_unit=any_unit,
    )
    conclude(as_json, found)


@app.command()
def export(
    file: Annotated[
        Path, Argument(metavar="FILE", help="A measurement, a design or a calibration.")
    ],
    output: Output,
    baseband: Annotated[
        bool, Option("--baseband", help="Write a design's baseband to CSV, not its links.")
    ] = False,
    codes: Annotated[
        bool, Option("--codes", help="Write a calibration's CSV by code, not by tone.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Write a measurement as .csv or .s2p, or a design or a calibration as .csv or MATLAB .mat."""
    conclude(as_json, lab.export_file(file, output, baseband=baseband, codes=codes))

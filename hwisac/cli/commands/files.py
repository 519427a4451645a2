"""`import` and `export`: other programs' files, in and out."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hwisac.cli import importing
from hwisac.cli import table_options as table
from hwisac.cli.boards import AnyUnit
from hwisac.cli.options import BoardFile, CalibrationFile, Json, Output
from hwisac.cli.output import show
from hwisac.errors import InputError
from hwisac.files.outputs import require_outputs
from hwisac.formats.options import ImportOptions

app = typer.Typer()


class Kind(StrEnum):
    measurement = "measurement"
    calibration = "calibration"
    profile = "profile"
    design = "design"


# A measurement's kind of file depends on its suffix, so it is judged as it is written.
OUTPUT_KINDS = {
    Kind.calibration: "calibration",
    Kind.profile: "measured profile",
    Kind.design: "design",
}


@app.command("import")
@table.with_import_options
def import_(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files, or a folder.")],
    output: Output,
    options: ImportOptions,
    kind: Annotated[
        Kind | None,
        typer.Option(
            "--as",
            metavar="KIND",
            help="measurement, calibration, profile or design. By default a measurement; "
            "a profile if the output is .toml, and a design if the input is a .mat of links.",
        ),
    ] = None,
    scenario_file: Annotated[
        Path | None, typer.Option("--scenario", help="The scenario of a calibration or a design.")
    ] = None,
    board: BoardFile = None,
    calibration: CalibrationFile = None,
    count_from: Annotated[
        int | None,
        typer.Option(
            help="Whether a list of links counts from 0 or 1.", rich_help_panel=table.PANEL
        ),
    ] = None,
    any_unit: AnyUnit = False,
    as_json: Json = False,
) -> None:
    """Read the files of analysers, ranges, simulators, spreadsheets and MATLAB."""
    from hwisac import load_scenario

    options = replace(options, count_from=count_from)
    kind = kind or _implied_kind(files, output, scenario_file)
    _require_fitting(kind, output, scenario_file, board, calibration)
    require_outputs(
        (output, OUTPUT_KINDS.get(kind)), inputs=[*files, scenario_file, board, calibration]
    )
    scenario = load_scenario(scenario_file) if scenario_file else None
    if kind is Kind.measurement:
        result, rows = importing.measurement(files, options, output)
    elif scenario and kind is Kind.design:
        from hwisac.cli.designs import chosen_hardware

        hardware = chosen_hardware(scenario, board, calibration)
        result, rows = importing.design(files, options, output, scenario, hardware, any_unit)
    elif scenario and kind is Kind.calibration and importing.lists_elements(files, options):
        result, rows = importing.elements(files, options, output, scenario, board or "reference")
    else:
        result, rows = importing.states(files, options, output, scenario, board or "reference")
    result = {"kind": kind, "output": output} | result
    show(as_json, result, [*rows, ("Written to", str(result["output"]))])


@app.command()
def export(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A measurement, a design or a calibration.")
    ],
    output: Output,
    baseband: Annotated[
        bool, typer.Option("--baseband", help="Write a design's baseband to CSV, not its links.")
    ] = False,
    codes: Annotated[
        bool, typer.Option("--codes", help="Write a calibration's CSV by code, not by tone.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Write a measurement as .csv or .s2p, or a design or a calibration as .csv or MATLAB .mat."""
    from hwisac import load_design
    from hwisac_calibration import load_calibration
    from hwisac_calibration.exchange.calibrations import export_calibration
    from hwisac_calibration.exchange.designs import export_design
    from hwisac_calibration.exchange.measurements import export_measurement, read_measurement

    require_outputs((output, None), inputs=[file])
    kind = _kind_held(file)
    for flag, given, fits in (
        ("baseband", baseband, Kind.design),
        ("codes", codes, Kind.calibration),
    ):
        if given and kind is not fits:
            raise InputError(f"{file}: `{flag}` is for a {fits}, and this is a {kind}.")
    if kind is Kind.design:
        design = load_design(file)
        export_design(design, output, baseband=baseband)
        emulated = design.hardware.emulated
    elif kind is Kind.calibration:
        calibration = load_calibration(file)
        export_calibration(calibration, output, codes=codes)
        emulated = calibration.emulated
    else:
        measurement = read_measurement(file)
        output, emulated = export_measurement(measurement, output), measurement.emulated
    written = f"{output} ({'emulated ' if emulated else ''}{kind})"
    show(as_json, {"kind": kind, "output": output, "emulated": emulated}, [("Written to", written)])


def _implied_kind(files: list[Path], output: Path, scenario: Path | None) -> Kind:
    from hwisac_calibration.exchange.link_tables import holds_links

    if output.suffix.lower() == ".toml":
        return Kind.profile
    is_design = files[0].suffix.lower() == ".mat" and (scenario or holds_links(files[0]))
    return Kind.design if is_design else Kind.measurement


def _require_fitting(
    kind: Kind, output: Path, scenario: Path | None, board: Path | None, calibration: Path | None
) -> None:
    if kind is Kind.measurement and (scenario or board or calibration):
        raise InputError(
            "A measurement needs no --scenario, --board or --calibration. To make something "
            "else, give --as calibration, --as profile or --as design."
        )
    if calibration and kind is not Kind.design:
        raise InputError("--calibration goes with --as design only.")
    if scenario is None and kind in (Kind.calibration, Kind.design):
        raise InputError(f"A {kind} is for one array and band. Give --scenario FILE.")
    suffix = ".toml" if kind is Kind.profile else ".npz"
    if kind is not Kind.measurement and output.suffix.lower() != suffix:
        raise InputError(f"{output}: a {kind} is written as {suffix}.")


def _kind_held(file: Path) -> Kind:
    from hwisac.files.archive import read_archive

    if file.suffix.lower() != ".npz":
        return Kind.measurement
    kinds = ("measurement", "prediction", "design", "calibration")
    archive = read_archive(file, kinds, 2**31)  # each kind's own loader judges the version
    if archive.record.get("kind") == "calibration":
        return Kind.calibration
    return Kind.measurement if "s21" in archive.arrays else Kind.design

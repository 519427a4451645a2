"""Which format a file has, by its signature. Only a table that has none is guessed at."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from hwisac.errors import InputError
from hwisac.files.table import MAX_BYTES, TextTable
from hwisac.files.text import read_text
from hwisac.files.workbook import is_workbook, read_sheet
from hwisac.formats.file_readings import Parts
from hwisac.formats.options import ImportOptions
from hwisac.formats.patterns import cst, feko, grasp, hfss, millibox, mvg, nec, nsi, planet
from hwisac.formats.tables import nested
from hwisac.formats.tables.cross_tables import cross_readings
from hwisac.formats.tables.curves import one_curve
from hwisac.formats.tables.values import table_readings
from hwisac.formats.tables.vectors import read_vectors
from hwisac.formats.traces import anritsu, citi, keysight, rohde, touchstone

SIGNATURE_CHARACTERS = 16_384


class TextFormat(NamedTuple):
    """Known by a pattern in the start of its text. Its reader gets the lines and the path."""

    name: str
    signature: re.Pattern[str]
    read: Callable[[list[str], str, ImportOptions], Parts]


class TableFormat(NamedTuple):
    """Known by its header, so it stays known after a spreadsheet has saved it again."""

    name: str
    recognises: Callable[[list[str]], bool]
    read: Callable[[TextTable, ImportOptions], Parts]


TEXT_FORMATS = (
    TextFormat("FEKO far field", feko.SIGNATURE, feko.read_far_field),
    TextFormat("CST far-field source", cst.SOURCE_SIGNATURE, cst.read_source),
    TextFormat("HFSS far field", hfss.FAR_FIELD_SIGNATURE, hfss.read_far_field),
    TextFormat("NSI listing", nsi.SIGNATURE, nsi.read_listing),
    TextFormat("GRASP cuts", grasp.CUT_SIGNATURE, grasp.read_cuts),
    TextFormat("GRASP grid", grasp.GRID_SIGNATURE, grasp.read_grid),
    TextFormat("NEC output", nec.SIGNATURE, nec.read_output),
    TextFormat("MVG text", mvg.SIGNATURE, mvg.read_export),
    TextFormat(planet.NAME, planet.SIGNATURE, planet.read_pattern),
    TextFormat("Keysight CSV", keysight.SIGNATURE, keysight.read_traces),
    TextFormat("FieldFox CSV", keysight.FIELDFOX_SIGNATURE, keysight.read_fieldfox),
    TextFormat("Anritsu CSV", anritsu.SIGNATURE, anritsu.read_traces),
    TextFormat("chamber blocks", nested.SIGNATURE, nested.read_blocks),
)
TABLE_FORMATS = (
    TableFormat("CST text export", cst.is_export, cst.read_export),
    TableFormat("HFSS report", hfss.is_report, hfss.read_report),
    TableFormat("FEKO far field", feko.is_table, feko.read_columns),
    TableFormat("MilliBox sweep", millibox.is_sweep, millibox.read_sweep),
    TableFormat("Rohde & Schwarz CSV", rohde.is_trace_file, rohde.read_traces),
    TableFormat("Keysight CSV", keysight.is_formatted, keysight.read_formatted),
)


def read_file(path: Path, options: ImportOptions) -> Parts:
    is_citi = path.suffix.lower() in citi.SUFFIXES
    if is_citi or touchstone.SUFFIX.fullmatch(path.suffix):
        if options.columns or options.where or options.sheet:
            raise InputError(
                f"{path}: `columns`, `where` and `sheet` are for tables. Use `parameter` here."
            )
        return {"": (citi.read_citi if is_citi else touchstone.read_touchstone)(path, options)}
    if is_workbook(path):
        sheet, lines = read_sheet(path, options.sheet, options.decimal_mark or ".")
        return _noted(_from_lines(lines, path, options, "\t"), taken=f"on the sheet {sheet!r}")
    if options.sheet:
        raise InputError(f"{path}: is not a workbook, so it has no `sheet`. Leave that out.")
    if path.suffix.lower() == ".mat":
        return _noted({"": table_readings(read_vectors(path), options)}, format="MATLAB")
    text = read_text(path, MAX_BYTES)
    for known in TEXT_FORMATS:
        if known.signature.search(text[:SIGNATURE_CHARACTERS]):
            return _noted(known.read(text.split("\n"), str(path), options), format=known.name)
    return _from_lines(text.split("\n"), path, options)


def _from_lines(
    lines: list[str], path: Path, options: ImportOptions, separator: str | None = None
) -> Parts:
    table, options, others = one_curve(lines, str(path), options, separator)
    return _noted(_from_table(table, options), left_out=others)


def _from_table(table: TextTable, options: ImportOptions) -> Parts:
    for known in TABLE_FORMATS:
        if known.recognises(table.names):
            return _noted(known.read(table, options), format=known.name)
    return {"": cross_readings(table, options) or table_readings(table, options)}


def _noted(parts: Parts, **notes: str) -> Parts:
    return {name: part.noting(**notes) for name, part in parts.items()}

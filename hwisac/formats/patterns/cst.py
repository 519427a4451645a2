"""CST Studio's far fields: the source file (.ffs), and a plot exported as text."""

import math
import re

from hwisac.errors import InputError, warn
from hwisac.files.table import TextTable
from hwisac.formats.file_readings import Parts
from hwisac.formats.options import ImportOptions
from hwisac.formats.patterns import feko
from hwisac.formats.patterns.blocks import (
    Line,
    at_tone,
    block_table,
    number_in,
    numbered,
    stacked,
)
from hwisac.formats.patterns.fields import Component, field_parts
from hwisac.formats.tables.roles import words

SOURCE_SIGNATURE = re.compile(
    r"^// *(?:CST Far ?field Source|>> *Total #phi samples)", re.IGNORECASE | re.MULTILINE
)
SOURCE_NAMES = ("Phi (deg)", "Theta (deg)", "Re(E_Theta)", "Im(E_Theta)", "Re(E_Phi)", "Im(E_Phi)")
USUAL_AXES = {"z axis": [0, 0, 1], "x axis": [1, 0, 0]}

# Such as "Abs(Theta)[dBi   ]". Names are cut to five letters.
_EXPORTED = re.compile(r"(abs|phase) ?\(([^()]*)\) ?\[([^\[\]]*)\]", re.IGNORECASE)
_POLARISATIONS = {
    "theta": "theta",
    "phi": "phi",
    "copol": "co",
    "cross": "cross",
    "horiz": "x",
    "verti": "y",
    "left": "left",
    "right": "right",
}


def read_source(lines: list[str], path: str, options: ImportOptions) -> Parts:
    """Each part of the file stands under a comment that names it."""
    sections: list[tuple[Line, list[Line]]] = []
    for line in numbered(lines):
        if line.text.startswith("//"):
            sections.append((line, []))
        elif sections:
            sections[-1][1].append(line)
    tones: list[float] = []
    count, tables = None, []
    for heading, rows in sections:
        title = re.sub("^([xz]) ?axis", r"\1 axis", words(heading.text))
        if title.startswith("phi theta"):
            tables.append(block_table(path, SOURCE_NAMES, rows, count, heading))
        elif "samples" in title:
            count = math.prod(_numbers(rows, path))
        elif "frequency" in title:  # with the powers, it is the last of each four numbers
            tones += _numbers(rows, path)[3::4] if "power" in title else _numbers(rows, path)
        elif title in USUAL_AXES and _numbers(rows, path) != USUAL_AXES[title]:
            warn(f"{path}: its {title} is not the model's. The file's own z is taken as broadside.")
    if len(tones) != len(tables) and (tones or len(tables) > 1):
        raise InputError(
            f"{path}: its frequencies number {len(tones)}, and its blocks of data {len(tables)}. "
            "Is it cut short?"
        )
    tables = [at_tone(table, tones[i] if tones else None) for i, table in enumerate(tables)]
    return field_parts(stacked(tables, path), feko.component_of, options)


def is_export(names: list[str]) -> bool:
    return sum(bool(_EXPORTED.fullmatch(name)) for name in names) >= 3


def read_export(table: TextTable, options: ImportOptions) -> Parts:
    return field_parts(table, _component_of, options)


def _component_of(name: str) -> Component | None:
    if not (found := _EXPORTED.fullmatch(name)):
        return None
    kind, part, unit = (text.strip().lower() for text in found.groups())
    polarisation = _POLARISATIONS.get(part[:5], "total")
    if kind == "phase":
        return Component(polarisation, "phase_rad" if unit.startswith("rad") else "phase_deg")
    if unit.startswith("db"):
        return Component(polarisation, "db")
    # Directivity and gain have no unit, and are ratios of powers.
    return Component(polarisation, "amplitude" if unit in ("v/m", "a/m", "v") else "power")


def _numbers(rows: list[Line], path: str) -> list[float]:
    return [number_in(cell, row, path) for row in rows for cell in row.text.split()]

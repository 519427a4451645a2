"""NSI2000's far-field listing: the set-up in prose, then a block for each beam and polarisation."""

import re

from hwisac.errors import InputError, warn
from hwisac.files.table import TextTable
from hwisac.files.text import is_number
from hwisac.formats.file_readings import Parts
from hwisac.formats.options import ImportOptions
from hwisac.formats.patterns.blocks import (
    Line,
    at_tone,
    block_table,
    numbered,
    stacked,
    tone_column,
)
from hwisac.formats.tables.roles import HERTZ
from hwisac.formats.tables.values import table_readings

SIGNATURE = re.compile(r"^ *NSI ?2000 V|pol Data starts on next line", re.IGNORECASE | re.MULTILINE)

_HEADER = re.compile(r"((?:[a-z]+ ?\(deg\)\s+)+)Amp\w*(?: ?\(dB\))?(\s+Phase)?", re.IGNORECASE)
_BEAM = re.compile(r"\d+\s.*?(?<![^ \t])(\d+\.?\d*)\s*([kmgt]?hz)\b", re.IGNORECASE)


def read_listing(lines: list[str], path: str, options: ImportOptions) -> Parts:
    """Amp is in dB and Phase in degrees. P-pol is the principal, co-polar part."""
    blocks: list[tuple[Line, list[Line]]] = []
    tones: list[float] = []
    inside = False
    for line in numbered(lines):
        if _HEADER.match(line.text):
            blocks.append((line, []))
            inside = True
        elif beam := _BEAM.match(line.text[:200]):
            tones.append(float(beam[1]) * HERTZ[beam[2].lower()])
            inside = False
        elif blocks and _is_row(line):
            if not inside:
                raise InputError(f"{path}: line {line.number} holds readings, but no header.")
            blocks[-1][1].append(line)
        elif blocks and blocks[-1][1]:
            inside = False
    if not blocks:
        raise InputError(f"{path}: lists no amplitudes over angles. Export the far field from NSI.")
    tables: dict[str, list[TextTable]] = {}
    for header, rows in blocks:
        polarisation = "cross" if re.search(r"x-?pol", header.text, re.IGNORECASE) else "co"
        table = block_table(path, _names(header), rows, len(blocks[0][1]), header)
        tables.setdefault(polarisation, []).append(table)
    parts = {name: _over_tones(own, tones, path) for name, own in tables.items()}
    if len({len(table.lines) for table in parts.values()}) > 1:
        raise InputError(f"{path}: its last X-pol block is missing. Is it cut short?")
    return {
        name: table_readings(table, options, tone_column(table)) for name, table in parts.items()
    }


def _is_row(line: Line) -> bool:
    """Most of its cells are numbers, so a damaged row counts, and is refused."""
    return 2 * sum(map(is_number, line.cells)) > len(line.cells)


def _names(header: Line) -> list[str]:
    ((axes, phase),) = _HEADER.findall(header.text)[:1]
    names = [*re.findall(r"(?i)[a-z]+ ?\(deg\)", axes), "Amp (dB)"]
    return [*names, "Phase (deg)"] if phase else names


def _over_tones(tables: list[TextTable], tones: list[float], path: str) -> TextTable:
    """The table of beams gives the frequency of each block, in order."""
    if len(tones) != len(tables):
        tones = list(dict.fromkeys(tones))
    if len(tones) == len(tables):
        return stacked([at_tone(*pair) for pair in zip(tables, tones, strict=True)], path)
    if len(tables) > 1:
        raise InputError(f"{path}: its blocks do not match its table of beams. Export one a file.")
    if tones:
        warn(f"{path}: lists several beams and holds one, so give its `frequency_ghz`.")
    return tables[0]

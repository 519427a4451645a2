"""Planet's .msi or .pln: a horizontal and a vertical cut, each in dB below the peak."""

import re
from dataclasses import replace

import numpy as np

from hwisac.errors import InputError, warn
from hwisac.formats.file_readings import FileReadings, Parts, joined, wrapped_deg
from hwisac.formats.options import ImportOptions
from hwisac.formats.patterns.blocks import Line, block_table, number_in, numbered
from hwisac.formats.tables.roles import HERTZ, Column
from hwisac.formats.tables.rows import selected
from hwisac.formats.tables.values import assigned_readings

NAME = "Planet pattern"
_HEADING = re.compile(r"(?:HORIZONTAL|VERTICAL)[ \t]+\d+[ \t]*$", re.IGNORECASE)
# A heading, and under it an angle and a loss with blanks between them.
SIGNATURE = re.compile(
    rf"^[ \t]*{_HEADING.pattern}\s+-?[\d.,]+[ \t]+-?[\d.,]+[ \t]*$", re.IGNORECASE | re.MULTILINE
)

_FREQUENCY = re.compile(r"FREQUENCY\s+(\d+(?:[.,]\d+)?(?:e\+?\d+)?)\s*([kmgt]?hz)?", re.IGNORECASE)
_WANTED = {"elevation": ["VERTICAL"], "all": ["HORIZONTAL", "VERTICAL"]}


def read_pattern(lines: list[str], path: str, options: ImportOptions) -> Parts:
    """The horizontal cut, unless `cut` asks for the vertical one too or instead."""
    if options.columns:
        raise InputError(f"{path}: a Planet file's columns are known. Leave `columns` out.")
    blocks: dict[str, tuple[Line, list[Line]]] = {}
    rows: list[Line] = []
    frequency_hz = None
    for line in numbered(lines):
        if _HEADING.match(line.text):
            if (name := line.cells[0].upper()) in blocks:
                raise InputError(f"{path}: line {line.number} starts a second pattern. Keep one.")
            blocks[name] = line, (rows := [])
        elif found := _FREQUENCY.fullmatch(line.text):  # a band, such as 1710-1880, is no tone
            frequency_hz = number_in(found[1], line, path) * HERTZ[(found[2] or "MHz").lower()]
        elif line.is_data:
            rows.append(line)
    wanted = _WANTED.get(options.cut or "", ["HORIZONTAL"])
    if missing := [name for name in wanted if name not in blocks]:
        raise InputError(f"{path}: has no {missing[0]} block. `cut` chooses azimuth or elevation.")
    readings = joined([(name, _cut(name, *blocks[name], path, options)) for name in wanted])
    if frequency_hz:
        readings.places["frequency"] = np.full(len(readings.values), frequency_hz)
    others = ", ".join(f"the {name} block" for name in blocks if name not in wanted)
    return {"": readings.noting(left_out=others)}


def _cut(
    name: str, heading: Line, rows: list[Line], path: str, options: ImportOptions
) -> FileReadings:
    count = number_in(heading.cells[1], heading, path)
    table = block_table(path, ("Angle (deg)", "Loss (dB)"), rows, count, heading)
    table, role = selected(table, options.where), "loss_db"
    if table.numbers(1).max() <= 0 and table.numbers(1).min() < 0:
        warn(f"{path}: its {name} values are negative, so they are read as gains, not as losses.")
        role = "db"
    roles = {"angle": [Column(0, "angle_deg")], "level": [Column(1, role)]}
    readings = assigned_readings(table, roles).noting(
        taken=f"the {name} block, in dB from the peak"
    )
    swept = wrapped_deg(readings.places["angle"])
    held = np.zeros(len(swept))
    # The vertical angle counts downward from the horizon.
    angle, elevation = (swept, held) if name == "HORIZONTAL" else (held, -swept)
    return replace(readings, places={"angle": angle, "elevation": elevation})

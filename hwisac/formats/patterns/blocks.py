"""Blocks of numbers between a format's own headings, as tables that keep their line numbers."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from hwisac.errors import InputError
from hwisac.files.table import TextTable
from hwisac.files.table_layout import MAX_CELLS, too_large
from hwisac.files.text import is_number
from hwisac.formats.tables.labels import FREQUENCY
from hwisac.formats.tables.roles import Assigned, Column
from hwisac.units import counted


class Line(NamedTuple):
    number: int  # from 1
    text: str

    @property
    def cells(self) -> list[str]:
        """Between blanks or semicolons, or between commas if those alone set them apart."""
        cells = re.sub(r",\s|;", " ", self.text).split()
        return cells if len(cells) > 1 else self.text.strip(",; \t").split(",")

    @property
    def is_data(self) -> bool:
        return bool(re.match(r"\s*[-+]?[.\d]", self.text))


def numbered(lines: Sequence[str]) -> list[Line]:
    """Those that hold anything."""
    return [Line(i, text.strip()) for i, text in enumerate(lines, start=1) if text.strip()]


def number_in(text: str, line: Line, path: str) -> float:
    """One number of a heading."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = float("nan")
    if not is_number(text) or not abs(value) < 1e300:
        raise InputError(f"{path}: line {line.number} holds {text!r:.40} in place of a number.")
    return value


def block_table(
    path: str, names: Sequence[str], rows: Sequence[Line], count: float | None, heading: Line
) -> TextTable:
    """`count` is how many rows the `heading` promises, if it does."""
    if not rows or count not in (None, len(rows)):
        promised = "" if count is None else f", not {count:,.0f}"
        raise InputError(
            f"{path}: the block at line {heading.number} has {counted(len(rows), 'row')}"
            f"{promised}. Is the file cut short?"
        )
    if len(rows) * len(names) > MAX_CELLS:
        raise too_large(path)
    cells = [row.cells for row in rows]
    for row, own in zip(rows, cells, strict=True):
        if len(own) != len(names):
            raise InputError(
                f"{path}: line {row.number} has {counted(len(own), 'cell')}, not {len(names)}. "
                "Is the file cut short?"
            )
    columns: list[Sequence[str]] = list(zip(*cells, strict=True))
    return TextTable(path, list(names), columns, [row.number for row in rows], " ")


def at_tone(table: TextTable, frequency_hz: float | None) -> TextTable:
    """With a column for the block's frequency, if it has one."""
    if frequency_hz is None:
        return table
    return table.with_column(FREQUENCY, f"{frequency_hz:.0f}")


def tone_column(table: TextTable) -> Assigned:
    """The column that `at_tone` added, which counts whatever the user's `columns` say."""
    if FREQUENCY not in table.names:
        return {}
    return {"frequency": [Column(table.names.index(FREQUENCY), "frequency_hz")]}


def stacked(tables: Sequence[TextTable], path: str) -> TextTable:
    if not tables:
        raise InputError(f"{path}: holds no rows of numbers. Is it cut short?")
    first = tables[0]
    for table in tables:
        if table.names != first.names:
            raise InputError(
                f"{path}: the blocks at lines {first.lines[0]} and {table.lines[0]} have different "
                "columns. Save one kind of result a file."
            )
    lines = [line for table in tables for line in table.lines]
    if len(lines) * len(first.names) > MAX_CELLS:
        raise too_large(path)
    columns: list[Sequence[str]] = [
        [cell for table in tables for cell in table.columns[c]] for c in range(len(first.names))
    ]
    return replace(first, columns=columns, lines=lines)

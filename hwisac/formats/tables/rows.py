"""Which rows of a table count: those that the user chose, less blank ones at either end."""

from collections.abc import Sequence

import numpy as np

from hwisac.errors import InputError, warn
from hwisac.files.table import TextTable
from hwisac.files.table_layout import BLANK
from hwisac.formats.file_readings import occurrence, some
from hwisac.formats.tables.roles import VALUES, quantity_of
from hwisac.units import Bools, Floats


def selected(table: TextTable, where: Sequence[str]) -> TextTable:
    for condition in where:
        table = table.rows(_matching(table, condition))
    return table


def without_blank_ends(table: TextTable, columns: Sequence[int]) -> TextTable:
    """A run that starts late or stops early leaves rows with no value in any of these columns."""
    count = len(table.lines)

    def is_filled(row: int) -> bool:
        return any(table.columns[column][row].lower() not in BLANK for column in columns)

    first = next(filter(is_filled, range(count)), 0)
    last = next(filter(is_filled, reversed(range(count))), count - 1)
    if (first, last) == (0, count - 1):
        return table
    lines = dict.fromkeys(map(str, [*table.lines[:first], *table.lines[last + 1 :]]))
    warn(f"{table.path}: rows whose values are blank are left out: line {some(list(lines))}.")
    return table.rows((np.arange(count) >= first) & (np.arange(count) <= last))


def refuse_mixed_cuts(table: TextTable, used: set[int], places: dict[str, Floats]) -> None:
    """A place that occurs twice is a repeat, unless another column tells the two apart."""
    if not places or not occurrence(list(places.values())).any():
        return
    for column, cells in enumerate(table.columns):
        if column in used or quantity_of(table.names[column]) in VALUES:
            continue
        kinds, kind = np.unique([cell[:40].casefold() for cell in cells], return_inverse=True)
        keys = np.column_stack([*places.values(), kind])
        told_apart = len(np.unique(keys, axis=0)) - len(np.unique(keys[:, :-1], axis=0))
        if len(kinds) <= len(cells) // 2 and told_apart > 1:
            raise InputError(
                f"{table.path}: holds several cuts, told apart by {table.label(column)}: "
                f"{_some(table, column)}. Choose one with `where` {column + 1}={cells[0]:.20} "
                "(a range is LOW..HIGH)."
            )


def _matching(table: TextTable, condition: str) -> Bools:
    name, equals, wanted = (part.strip() for part in condition.rpartition("="))
    if not equals:
        raise InputError(f"`where` is {condition!r}. Give COLUMN=VALUE or COLUMN=LOW..HIGH.")
    column = table.find(name, "where")
    cells = table.columns[column]
    try:
        bounds = [float(bound.replace(",", ".")) for bound in wanted.split("..", 1)]
    except ValueError:
        bounds = []
    if bounds and table.is_numeric(column):
        values = table.numbers(column)
        keep = (values >= bounds[0]) & (values <= bounds[-1])
    else:
        keep = np.array([cell.casefold() == wanted.casefold() for cell in cells])
    if not keep.any():
        raise InputError(
            f"{table.path}: `where` {condition!r} leaves no rows. {table.label(column)} holds "
            f"{_some(table, column)}. A range is written LOW..HIGH."
        )
    return keep


def _some(table: TextTable, column: int) -> str:
    distinct = [f"{cell:.20}" for cell in dict.fromkeys(table.columns[column])]
    return ", ".join(distinct[:20]) + (", ..." if len(distinct) > 20 else "")

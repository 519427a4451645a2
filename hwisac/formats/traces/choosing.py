"""An analyser's saved traces: which of them `parameter` means, and their readings."""

import re
from collections.abc import Callable, Sequence

from hwisac.errors import InputError
from hwisac.files.table import TextTable
from hwisac.formats.file_readings import FileReadings, as_chains, some
from hwisac.formats.options import ImportOptions
from hwisac.formats.tables.columns import place_columns, unsettled
from hwisac.formats.tables.roles import (
    ROLES,
    Assigned,
    Column,
    one_reading,
    parameter_of,
    refuse_reflection,
    words,
)
from hwisac.formats.tables.rows import selected
from hwisac.formats.tables.values import assigned_readings, table_readings

PartOf = Callable[[str], tuple[str, str] | None]
"""From a column's name to its trace and its role."""


def trace_readings(
    tables: dict[str, TextTable], part_of: PartOf, options: ImportOptions
) -> FileReadings:
    """`tables` has one for each channel, by its name. Several chosen traces are several chains."""
    traces: dict[str, tuple[TextTable, Assigned]] = {}
    for channel, table in tables.items():
        for trace, assigned in _traces(table, part_of).items():
            traces[f"{channel} {trace}" if len(tables) > 1 else trace] = table, assigned
    first = next(iter(tables.values()))
    if options.columns and (len(tables) == 1 or not options.parameter):
        return table_readings(first, options).noting(left_out=some(list(tables)[1:]))
    if not traces:
        raise unsettled(first, "none of its traces is a level, or real and imaginary parts")
    chains = []
    for name in (chosen := chosen_traces(list(traces), options.parameter, first.path)):
        table, assigned = traces[name]
        if options.columns:
            return table_readings(table, options)
        values = {column for column, own in enumerate(table.names) if part_of(own)}
        table = selected(table, options.where)
        readings = assigned_readings(table, place_columns(table, values, options) | assigned)
        chains.append((f"{table.path}: {name}", readings.noting(taken=name)))
    return as_chains(chains).noting(left_out=some([name for name in traces if name not in chosen]))


def chosen_traces(names: Sequence[str], parameter: str | None, path: str) -> list[str]:
    """By default S21, or else the only trace that there is."""
    if parameter is None and len(names) == 1:
        refuse_reflection(names[0], path)
        return list(names)
    text = parameter or "S21"
    chosen = []
    # A comma before a digit belongs to a name, as in "b2/a1,1".
    for wanted in re.split(r",(?!\s*\d)", text):
        whole = [name for name in names if words(name) == words(wanted)]
        found = whole or [name for name in names if _answers(name, wanted)]
        if not found:
            raise InputError(
                f"{path}: has no trace {wanted.strip()}, only {some(names)}. Choose with "
                "`parameter`, or with `columns`."
            )
        if len(found) > 1:
            raise InputError(
                f"{path}: {some(found)} may each be {wanted.strip()}. Give `parameter` the whole "
                "name of one."
            )
        chosen.append(found[0])
    return chosen


def _answers(name: str, wanted: str) -> bool:
    if re.fullmatch(r"s \d+( \d+)?", words(wanted)):
        return parameter_of(name) == parameter_of(wanted) is not None
    return f" {words(wanted)} " in f" {words(name)} "


def _traces(table: TextTable, part_of: PartOf) -> dict[str, Assigned]:
    found: dict[str, Assigned] = {}
    for column, name in enumerate(table.names):
        if (part := part_of(name)) and not table.is_blank(column):
            trace, role = part
            found.setdefault(trace, {}).setdefault(ROLES[role].quantity, [Column(column, role)])
    return {trace: whole for trace, assigned in found.items() if (whole := one_reading(assigned))}

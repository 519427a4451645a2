"""From a simulator's table to the parts of its field, by what its format calls each column."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hwisac.files.table import TextTable
from hwisac.formats.file_readings import FileReadings, Parts, some
from hwisac.formats.options import ImportOptions
from hwisac.formats.patterns.blocks import require_one_pattern, tone_column
from hwisac.formats.tables.columns import place_columns, unsettled
from hwisac.formats.tables.roles import ROLES, Assigned, Column, axis_of, one_reading, words
from hwisac.formats.tables.rows import selected, without_blank_ends
from hwisac.formats.tables.values import places_in, table_readings, values_in


class Component(NamedTuple):
    polarisation: str
    role: str
    scale: float = 1.0
    family: str = "field"  # a file may give the gain too, which does not mix with the field


def field_parts(
    table: TextTable,
    component_of: Callable[[str], Component | None],
    options: ImportOptions,
    axes: Assigned | None = None,
) -> Parts:
    """With `columns` the user's word counts, and only the frequencies stay the format's.

    `axes` are the columns of the two angles, where their names alone would not say so.
    """
    require_one_pattern(table, options.where)
    components = {c: own for c, name in enumerate(table.names) if (own := component_of(name))}
    if options.columns:
        return {"": table_readings(table, options, tone_column(table))}
    table = without_blank_ends(selected(table, options.where), list(components))
    if not (roles := _best_family(table, components)):
        raise unsettled(table, "none of its columns is a level or a field")
    settled = {*components, *(c.number for columns in (axes or {}).values() for c in columns)}
    placed = place_columns(table, settled, options) | (axes or {})
    for quantity in placed.keys() & {"range", "chain", "state"}:
        if not words(table.names[placed[quantity][0].number]).startswith(quantity):
            del placed[quantity]  # a variable of the model, such as its "radius"
    values = [Column(column, own.role) for column, own in components.items()]
    places = places_in(table, placed | {"level": values})
    if "angle" in placed and "elevation" not in placed:
        axis = axis_of(table.names[placed["angle"][0].number])
        if axis == "theta":  # a report that leaves phi out is at its usual value
            places |= {"theta": places.pop("angle"), "phi": np.zeros(len(table.lines))}
    used = {c.number for part in (placed, *roles.values()) for cs in part.values() for c in cs}
    taken = some([name for c, name in enumerate(table.names) if c in used & components.keys()])
    left_out = some([name for c, name in enumerate(table.names) if c not in used and name])
    parts = {}
    for polarisation, assigned in roles.items():
        (field,), has_phase = values_in(table, assigned)
        readings = FileReadings(field, places, has_phase)
        parts[polarisation] = readings.noting(taken=taken, left_out=left_out)
    return parts


def _best_family(table: TextTable, components: dict[int, Component]) -> dict[str, Assigned]:
    """By polarisation, the columns of the first family that has phases, or else of the first."""
    found: dict[tuple[str, str], Assigned] = {}
    for column, own in components.items():
        assigned = found.setdefault((own.family, own.polarisation), {})
        assigned.setdefault(ROLES[own.role].quantity, [Column(column, own.role, own.scale)])
    families: dict[str, dict[str, Assigned]] = {}
    for (family, polarisation), assigned in found.items():
        if whole := one_reading(assigned):
            families.setdefault(family, {})[polarisation] = whole
    best = max(families, key=lambda family: max(map(len, families[family].values())), default="")
    for (family, polarisation), assigned in found.items():
        if family == best and polarisation not in families[best] and "phase" not in assigned:
            (half,), *_ = assigned.values()
            raise unsettled(table, f"{table.label(half.number)} lacks its other half")
    return families.get(best, {})

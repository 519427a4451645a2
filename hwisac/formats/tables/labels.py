"""Places in the names of columns, such as "140 GHz", and a row for each in place of a column."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from hwisac.errors import InputError, warn
from hwisac.files.table import TextTable
from hwisac.files.text import UNIT
from hwisac.formats.tables.roles import chain_of, quantity_of

FREQUENCY = "Frequency (Hz)"  # the name of a column that a reader adds

_NUMBER = r"(?P<number>[-+]?\d+(?:[.,]\d+)*(?:e[-+]?\d+)?)"
_AXIS = r"(?P<axis>freq(?:uency)?|f|angle|az(?:imuth)?|el(?:evation)?|theta|phi|[θφ][a-z]?)"
_UNIT = r"(?P<unit>[kmgt]?hz|deg(?:rees?)?|°|rad)(?![a-z])"
_BARE = rf"[\[(]?(?:{UNIT})?[\])]?"
# After a word, a unit in brackets is the column's own, as in "Axis 2 (deg)".
_LABELS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?<![a-z]){_AXIS} ?= ?{_NUMBER}(?: ?{_UNIT})?",
        rf"(?:(?<![a-z]){_AXIS}[ _]?|(?<![a-z\d.,])){_NUMBER}[ _]?{_UNIT}",
        rf"^{_NUMBER} ?[\[(]{_UNIT}[\])]",
        rf"^{_NUMBER}(?= ?{_BARE}$)",
    )
]


class Label(NamedTuple):
    """Of "Gain (dB) at Phi=90 deg": 90, "deg", "Phi" and "Gain (dB) at"."""

    value: float
    unit: str
    axis: str
    rest: str

    @property
    def is_bare(self) -> bool:
        """Whether the name is just the place, and perhaps the readings' unit."""
        return re.fullmatch(_BARE, self.rest, re.IGNORECASE) is not None


def label_in(name: str) -> Label | None:
    """The place that a column's name gives, if it gives one."""
    found = next(filter(None, (pattern.search(name[:200]) for pattern in _LABELS)), None)
    if found is None or chain_of(name) is not None:
        return None
    number, said = found["number"], found.groupdict("")
    number = number.replace(",", "" if number.count(",") > 1 or "." in number else ".")
    if number.count(".") > 1:
        number = number.replace(".", "")
    rest = " ".join(f"{name[: found.start()]} {name[found.end() :]}".split()).strip("_@ ")
    axis = re.sub("(?i)([θφ]).", r"\1", said.get("axis", ""))  # less its subscript
    return Label(float(number), said.get("unit", "").lower(), axis, rest)


def unstacked(
    table: TextTable, labelled: Mapping[int, tuple[str, Mapping[str, float | str]]]
) -> TextTable:
    """With a row for each place, from columns that each hold one named part at one place."""
    groups: dict[tuple[tuple[str, float | str], ...], dict[str, int]] = {}
    for column, (name, place) in labelled.items():
        if groups.setdefault(tuple(place.items()), {}).setdefault(name, column) != column:
            raise InputError(f"{table.path}: {table.label(column)} repeats an earlier column.")
    first_place, first = next(iter(groups.items()))
    for key, group in groups.items():
        if group.keys() != first.keys() or dict(key).keys() != dict(first_place).keys():
            raise InputError(
                f"{table.path}: {table.label(min(group.values()))} is not of the same kind as "
                f"{table.label(min(first.values()))}. Choose with `columns`."
            )
    mark, rows = table.decimal_mark, len(table.lines)
    fixed = [column for column in range(len(table.names)) if column not in labelled]
    for column in fixed:
        unknown = not quantity_of(table.names[column]) and table.is_numeric(column)
        if unknown and column > min(labelled) and table.varies(column):
            warn(f"{table.path}: {table.label(column)} names no place, so it is left out.")
    columns: list[Sequence[str]] = [list(table.columns[c]) * len(groups) for c in fixed]
    for name, _ in first_place:
        values = (dict(key)[name] for key in groups)
        cells = [v if isinstance(v, str) else f"{v:.15g}".replace(".", mark) for v in values]
        columns.append([cell for cell in cells for _ in range(rows)])
    for name in first:
        columns.append([cell for group in groups.values() for cell in table.columns[group[name]]])
    names = [*(table.names[c] for c in fixed), *dict(first_place), *first]
    lines = list(table.lines) * len(groups)
    return replace(table, names=names, columns=columns, lines=lines, decimal=mark)

"""The files that a scenario may name: the elements' positions, their pattern, and channels."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hwisac.errors import InputError
from hwisac.files.table import TextTable, read_table
from hwisac.formats.channel_files import read_channel
from hwisac.formats.tables.roles import ELEMENT, title_units
from hwisac.units import Floats

MILLIMETRES = {"m": 1e3, "cm": 10, "mm": 1, "um": 1e-3, "μm": 1e-3, "in": 25.4, "mil": 0.0254}
# Of several columns that number the rows, the one with the earliest of these words counts.
NUMBERING = ("antenna|ant|element|elem", ELEMENT, "index|idx|id|number|num|no|nr|n")
NOT_A_UNIT = r"[xyz]|pos\w*|coord\w*|element|antenna|cent(er|re)|mid|loc\w*"


def with_files_read(scenario: Mapping[str, Any], folder: Path, source: str) -> Mapping[str, Any]:
    """A scenario's data with the content of each file that it names in place of its name.

    So a design or a calibration that carries the scenario needs no other file.
    """
    if isinstance(users := scenario.get("users"), list):
        read = [
            _with_channel(user, folder, f"{source}: users[{k}]") for k, user in enumerate(users)
        ]
        scenario = {**scenario, "users": read}
    if not isinstance(array := scenario.get("array"), dict):
        return scenario
    array, signal = dict(array), scenario.get("signal")
    carrier_ghz = signal.get("carrier_ghz") if isinstance(signal, dict) else None
    try:
        if isinstance(name := array.get(key := "positions_mm"), str):
            array[key] = read_positions_mm(folder / name).tolist()
        if isinstance(name := array.get(key := "element_pattern"), str):
            # Few scenarios name one, and the readers would slow the start of every command.
            from hwisac.formats.element_patterns import read_element_pattern

            known = isinstance(carrier_ghz, int | float)
            array[key] = read_element_pattern(folder / name, carrier_ghz if known else None)
    except InputError as error:
        raise InputError(f"{source}: array.{key} names {name!r}. {error}") from None
    return {**scenario, "array": array}


def _with_channel(user: object, folder: Path, where: str) -> object:
    if not isinstance(user, dict) or not isinstance(name := user.get("channel"), str | os.PathLike):
        return user
    try:
        return user | {"channel": read_channel(folder / name)}
    except InputError as error:
        raise InputError(f"{where}.channel names {str(name)!r}. {error}") from None


def read_positions_mm(path: Path) -> Floats:
    """(antenna, 3) from a table with the columns x, y and perhaps z.

    They are in mm, as the key that names the table says, unless a header or the title gives a unit.
    A column of antenna numbers, or of labels such as ANT3, puts the rows in order.
    """
    table = read_table(path)
    spaced = (re.sub(r"(?<=[a-z]{2})(?=[XYZ]\b)", " ", name) for name in table.names)  # PosX
    words = [re.findall(r"[^\W\d_]+", name.lower()) for name in spaced]
    named = {axis: [i for i, own in enumerate(words) if axis in own] for axis in "xyz"}
    if not any(set(own) - MILLIMETRES.keys() for own in words) and len(words) in (2, 3):
        named = {axis: [i] for i, axis in enumerate("xyz"[: len(words)])}
        first = table.numbers(0)
        if len(words) == 3 and first[0] in (0, 1) and np.all(np.diff(first) == 1):
            raise InputError(f"{path}: column 1 may be x or may number the rows. Add a header.")
    if not named["x"] or any(len(columns) > 1 for columns in named.values()):
        raise InputError(
            f"{path}: needs one column each named x, y and perhaps z:{table.listing()}"
        )
    placed = {column for columns in named.values() for column in columns}
    others = [i for i in range(len(words)) if i not in placed and table.is_numeric(i)]
    numbering = _numbering(table, words, others)
    if not named["y"] and (unknown := [i for i in others if i not in numbering]):
        raise InputError(
            f"{path}: has no column y. If {table.label(unknown[0])} is it, name it so."
        )
    titled = _titled_unit(table)
    positions_mm = np.zeros((len(table.lines), 3))
    for axis, columns in enumerate(named.values()):
        for column in columns:
            scale = _millimetres(words[column], titled, f"{path}: {table.label(column)}")
            positions_mm[:, axis] = scale * table.numbers(column)
    if not numbering:
        return positions_mm
    where = f"{path}: {table.label(numbering[0])}"
    numbers = table.label_numbers(numbering[0])
    if table.is_labelled(numbering[0]) and np.all(np.diff(numbers) > 0):  # such as E11, E12, E21
        return positions_mm
    return positions_mm[_order(numbers, where)]


def _numbering(table: TextTable, words: list[list[str]], numeric: list[int]) -> list[int]:
    """The columns that number the elements, the surest first."""
    labelled = [column for column in range(len(words)) if table.is_labelled(column)]
    found = []
    for rank, known in enumerate(NUMBERING):
        for column in numeric + labelled:
            # A channel that several elements share is their chain.
            shared = rank == 1 and len(set(table.columns[column])) < len(table.lines)
            if not shared and any(re.fullmatch(known, word) for word in words[column]):
                found.append(column)
    return found + [c for c in labelled if len(set(table.columns[c])) == len(table.lines)]


def _titled_unit(table: TextTable) -> str:
    said = title_units(table, "angle")  # which is what "Position" speaks of elsewhere
    lengths = {_symbol(word) for word in said} & MILLIMETRES.keys()
    if len(lengths) == 1:
        return lengths.pop()
    return " ".join(said) if lengths or re.search(r"(?i)\bunits\b", table.title) else ""


def _symbol(word: str) -> str:
    spelt = (
        (r"millimet(er|re)s?", "mm"),
        (r"centimet(er|re)s?", "cm"),
        (r"micromet(er|re)s?|microns?", "um"),
        (r"met(er|re)s?", "m"),
        (r"inch(es)?", "in"),
        (r"mils|thou", "mil"),
    )
    return next((unit for long, unit in spelt if re.fullmatch(long, word)), word)


def _millimetres(words: list[str], titled: str, where: str) -> float:
    """What a column's unit is in mm."""
    rest = [word for word in words if not re.fullmatch(NOT_A_UNIT, word)]
    rest = rest[1:] if len(rest) > 1 and rest[0] == "in" else rest  # "x in mm"
    units = set(map(_symbol, rest))
    unit = units.pop() if units else titled or "mm"
    if units or unit not in MILLIMETRES:
        raise InputError(
            f"{where} is not in a unit of length that is known here. Write x_mm or x_m."
        )
    return float(MILLIMETRES[unit])


def _order(numbers: Floats, where: str) -> list[int]:
    if numbers.min() not in (0, 1) or np.any(np.diff(np.sort(numbers)) != 1):
        raise InputError(f"{where} must number the elements once each, from 0 or from 1.")
    return [int(row) for row in np.argsort(numbers)]

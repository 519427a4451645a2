"""A MilliBox sweep: each gimbal axis as set and as reached, then dB at each frequency in Hz."""

from dataclasses import replace

from hwisac.files.table import TextTable
from hwisac.files.text import is_number
from hwisac.formats.file_readings import Parts, some
from hwisac.formats.options import ImportOptions
from hwisac.formats.tables.columns import unsettled
from hwisac.formats.tables.cross_tables import cross_readings
from hwisac.formats.tables.labels import FREQUENCY, label_in, unstacked
from hwisac.formats.tables.values import table_readings

# Any other axis, such as the roll P, keeps its name, and `where` holds it.
AXES = {"h": "H azimuth (deg)", "v": "V elevation (deg)"}


def is_sweep(names: list[str]) -> bool:
    return {"h", "actual_h"} <= {name.lower() for name in names} and any(map(is_number, names))


def read_sweep(table: TextTable, options: ImportOptions) -> Parts:
    """The angles as set are read, since those that were reached differ by an encoder's step."""
    table = replace(table, names=[AXES.get(name.lower(), name) for name in table.names])
    if options.columns:
        return {"": cross_readings(table, options) or table_readings(table, options)}
    reached = [name for name in table.names if name.lower().startswith("actual_")]
    kept = [column for column, name in enumerate(table.names) if name not in reached]
    names = [table.names[column] for column in kept]
    table = replace(table, names=names, columns=[table.columns[column] for column in kept])
    tones = {
        column: ("Level (dB)", {FREQUENCY: label.value})
        for column, name in enumerate(names)
        if is_number(name) and (label := label_in(name))
    }
    if not tones:
        raise unsettled(table, "its header gives no frequencies")
    readings = table_readings(unstacked(table, tones), options)
    return {"": readings.noting(left_out=some(reached))}

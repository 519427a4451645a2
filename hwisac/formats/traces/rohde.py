"""The CSV of Rohde & Schwarz's analysers, with names such as "db:Trc1_S21" and "ang:Trc1_S21"."""

from hwisac.files.table import TextTable
from hwisac.formats.file_readings import Parts
from hwisac.formats.options import ImportOptions
from hwisac.formats.traces.choosing import trace_readings

_ROLES = {"re": "real", "im": "imag", "db": "db", "mag": "amplitude", "ang": "phase_deg"}


def is_trace_file(names: list[str]) -> bool:
    return any(map(_part_of, names))


def read_traces(table: TextTable, options: ImportOptions) -> Parts:
    return {"": trace_readings({"": table}, _part_of, options)}


def _part_of(name: str) -> tuple[str, str] | None:
    part, _, trace = (text.strip() for text in name.partition(":"))
    return (trace, _ROLES[part.lower()]) if trace and part.lower() in _ROLES else None

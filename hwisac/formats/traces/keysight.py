"""The CSV of Keysight's PNA and ENA: a block from BEGIN to END for each channel."""

import re

from hwisac.errors import InputError
from hwisac.files.table import parse_table
from hwisac.formats.file_readings import Parts
from hwisac.formats.options import ImportOptions
from hwisac.formats.traces.choosing import trace_readings

SIGNATURE = re.compile(r"^[ \t\"]*BEGIN (CH\d+)\w*", re.IGNORECASE | re.MULTILINE)

_END = re.compile(r"[\s\"]*END\W*", re.IGNORECASE)
# "S21(DB)" for saved data, and "S21 Log Mag(dB)" for a trace as it is displayed.
_PART = re.compile(
    r"(.*?) ?(log mag|lin mag|(?:unwrapped |positive )?phase|real|imag(?:inary)?)? ?\(([^()]*)\)",
    re.IGNORECASE,
)
_ROLES = {
    "db": "db",
    "dbm": "db",
    "deg": "phase_deg",
    "°": "phase_deg",
    "rad": "phase_rad",
    "real": "real",
    "imag": "imag",
    "imaginary": "imag",
    "mag": "amplitude",
    "lin": "amplitude",
    "lin mag": "amplitude",
}


def read_traces(lines: list[str], path: str, options: ImportOptions) -> Parts:
    tables = {}
    starts = [(i, found[1]) for i, line in enumerate(lines) if (found := SIGNATURE.match(line))]
    stops = [start for start, _ in starts[1:]] + [len(lines)]
    for (start, channel), stop in zip(starts, stops, strict=True):
        end = next((i for i in range(start, stop) if _END.fullmatch(lines[i])), None)
        if end is None:
            raise InputError(f"{path}: the block at line {start + 1} has no END. Is it cut short?")
        name = channel if channel not in tables else f"{channel} at line {start + 1}"
        block = lines[start + 1 : end]
        tables[name] = parse_table(block, path, options.decimal_mark, first_line=start + 2)
    return {"": trace_readings(tables, _part_of, options)}


def _part_of(name: str) -> tuple[str, str] | None:
    if not (found := _PART.fullmatch(name[:200].replace('"', ""))):
        return None
    trace, shown, unit = found.groups("")
    role = _ROLES.get(unit.strip().lower()) or _ROLES.get(shown.lower())
    is_stimulus = trace.lower() in ("power", "angle", "phase")
    return (trace or "the trace", role) if role and not is_stimulus else None

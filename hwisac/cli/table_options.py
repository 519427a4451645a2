"""The options that say how to read another program's file. They fill an `ImportOptions`."""

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hwisac.formats.options import ImportOptions

if TYPE_CHECKING:
    from hwisac_calibration import Measurement

PANEL = "Reading other programs' files"

FrequencyGhz = Annotated[
    float | None,
    Option(
        "--frequency-ghz",
        help="Take this tone from a sweep, or state the frequency of a file that gives none.",
        rich_help_panel=PANEL,
    ),
]
RangeM = Annotated[
    float | None,
    Option("--range-m", help="The probe's range, if the file gives none.", rich_help_panel=PANEL),
]
AngleDeg = Annotated[
    float | None,
    Option("--angle-deg", help="The probe's angle, if the file gives none.", rich_help_panel=PANEL),
]
BroadsideDeg = Annotated[
    float,
    Option("--broadside-deg", help="The file's angle at broadside.", rich_help_panel=PANEL),
]
Columns = Annotated[
    str | None,
    Option(
        "--columns",
        help="What a table's columns are: in order (angle_deg,db,phase_deg), or by number or "
        "name (angle_rad=2,db=Gain).",
        rich_help_panel=PANEL,
    ),
]
Where = Annotated[
    list[str] | None,
    Option(
        "--where",
        help="Keep the rows with COLUMN=VALUE or COLUMN=LOW..HIGH. May be repeated.",
        rich_help_panel=PANEL,
    ),
]
Decimal = Annotated[
    str | None,
    Option("--decimal", help="The decimal mark: point or comma.", rich_help_panel=PANEL),
]
Parameter = Annotated[
    str | None,
    Option(
        "--parameter",
        help="The trace to read, S21 by default. Several (S21,S31) are several chains.",
        rich_help_panel=PANEL,
    ),
]
Names = Annotated[
    str | None,
    Option(
        "--names",
        help="How the files' names give their place, such as 'cut_{angle_deg}_ch{chain}'.",
        rich_help_panel=PANEL,
    ),
]
Cut = Annotated[
    str | None,
    Option(
        "--cut",
        help="The part of a sphere to take: azimuth, elevation, phi=45, theta=90 or all.",
        rich_help_panel=PANEL,
    ),
]
Polarisation = Annotated[
    str | None,
    Option(
        "--polarisation",
        help="co (the default), cross, x, y, theta, phi, left, right or total.",
        rich_help_panel=PANEL,
    ),
]
Sheet = Annotated[
    str | None,
    Option("--sheet", help="A workbook's sheet, by name or number.", rich_help_panel=PANEL),
]

_FLAGS = {
    "frequency_ghz": FrequencyGhz,
    "range_m": RangeM,
    "angle_deg": AngleDeg,
    "broadside_deg": BroadsideDeg,
    "cut": Cut,
    "polarisation": Polarisation,
    "parameter": Parameter,
    "columns": Columns,
    "where": Where,
    "decimal": Decimal,
    "sheet": Sheet,
    "names": Names,
}


def with_import_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command all these flags, in place of its parameter `options`, which receives them."""

    @functools.wraps(command)
    def gathering(**given: Any) -> None:
        options = ImportOptions(**{name: given.pop(name) for name in _FLAGS})
        command(**given, options=options)

    by_keyword = inspect.Parameter.KEYWORD_ONLY
    own = inspect.signature(command).parameters.values()
    parameters = [p.replace(kind=by_keyword) for p in own if p.name != "options"]
    for name, flag in _FLAGS.items():
        default = 0.0 if flag is BroadsideDeg else None
        parameters.append(inspect.Parameter(name, by_keyword, default=default, annotation=flag))
    # Typer reads both, and would follow `__wrapped__` back to the command's own.
    gathering.__dict__["__signature__"] = inspect.Signature(parameters)
    del gathering.__dict__["__wrapped__"]
    gathering.__annotations__ = {p.name: p.annotation for p in parameters}
    return gathering


def source_rows(measurement: "Measurement") -> Iterator[tuple[str, str]]:
    """What was taken from another program's file, and what was left out."""
    for label, key in ("Format", "format"), ("Taken", "taken"), ("Left out", "left_out"):
        if said := measurement.origin.get(key):
            yield label, "; ".join(map(str, said)) if isinstance(said, list) else str(said)

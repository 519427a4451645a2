"""The options that say how to read another program's file. They fill an `ImportOptions`."""

from typing import Annotated

from typer import Option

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
        help="The S-parameter to read, S21 by default. Several (S21,S31) are several chains.",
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

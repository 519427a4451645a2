"""`plot`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer
from typer import Argument, Option

from hwisac.cli import table_options as table
from hwisac.cli.options import Json, Output
from hwisac.cli.output import show
from hwisac.errors import InputError
from hwisac.files.outputs import require_outputs

if TYPE_CHECKING:
    from hwisac_calibration import ImportOptions
    from hwisac_calibration.reports.overlay import Source

app = typer.Typer()

MOST_FILES = 64
WIDTHS_MM, DPIS = (40, 500), (50, 1200)
FONT_PT = 8.0  # as journals ask, at the picture's own width


class PlotKind(StrEnum):
    AUTO = "auto"
    CUT = "cut"
    MAP = "map"
    SQUINT = "squint"
    STREAMS = "streams"
    CHAINS = "chains"
    LINKS = "links"
    LAYOUT = "layout"
    CALIBRATION = "calibration"


class Along(StrEnum):
    ANGLE = "angle"
    ELEVATION = "elevation"
    RANGE = "range"
    X = "x"
    Y = "y"
    Z = "z"

    @property
    def coordinate(self) -> str:
        return f"{self}_deg" if self in ("angle", "elevation") else f"{self}_m"


@app.command()
def plot(
    files: Annotated[
        list[Path],
        Argument(metavar="FILE...", help="Designs, measurements, calibrations or scenarios."),
    ],
    output: Output,
    kind: Annotated[
        PlotKind, Option(help="squint is angle against frequency; streams has a cut for each user.")
    ] = PlotKind.AUTO,
    polar: Annotated[bool, Option("--polar", help="Draw cuts on polar axes.")] = False,
    along: Annotated[Along | None, Option(help="The coordinate that a cut runs along.")] = None,
    range_m: Annotated[float | None, Option(help="Of a design's cut. Default: its aim's.")] = None,
    angle_deg: Annotated[float | None, Option(help="Of a design's cut in range.")] = None,
    elevation_deg: Annotated[float | None, Option(help="Of a design's cut or map.")] = None,
    chain: Annotated[int | None, Option(help="Show this chain alone.")] = None,
    frequency_ghz: Annotated[
        float | None, Option(help="Show the nearest tone. Default: the mean over the band.")
    ] = None,
    normalise: Annotated[
        bool | None,
        Option(
            "--normalise/--absolute",
            help="Put each peak at 0 dB. Default: where computed and measured cuts meet.",
            show_default=False,
        ),
    ] = None,
    span_db: Annotated[
        float | None, Option(help="How far under the peak to show. Default: 45, or 25 in a map.")
    ] = None,
    label: Annotated[
        list[str] | None, Option(help="One for each file, in order. Default: its name.")
    ] = None,
    title: Annotated[str, Option(help="Above the whole picture.")] = "",
    width_mm: Annotated[float, Option(help="A journal's column is about 88.")] = 150.0,
    dpi: Annotated[float, Option(help="Of a PNG, and of the maps in an SVG or PDF.")] = 300.0,
    columns: table.Columns = None,
    where: table.Where = None,
    decimal: table.Decimal = None,
    parameter: table.Parameter = None,
    cut: table.Cut = None,
    polarisation: table.Polarisation = None,
    sheet: table.Sheet = None,
    as_json: Json = False,
) -> None:
    """Draw designs, measurements and calibrations, alone or overlaid, to .png, .svg or .pdf."""
    from matplotlib import rc_context

    from hwisac.report.style import is_stamped, printable, require_picture_path, save_figure
    from hwisac_calibration import ImportOptions, Measurement
    from hwisac_calibration.reports.overlay import View, overlay

    require_picture_path(output)
    require_outputs((output, "picture"), inputs=files)
    for name, value, (low, high) in ("width_mm", width_mm, WIDTHS_MM), ("dpi", dpi, DPIS):
        if not low <= value <= high:
            raise InputError(f"`{name}` is {value:g}, outside {low} to {high}.")
    options = ImportOptions(
        columns=columns,
        where=where or (),
        decimal=decimal,
        parameter=parameter,
        cut=cut,
        polarisation=polarisation,
        sheet=sheet,
    )
    named = zip(_labels(files, label), files, strict=True)
    sources = {name: _read(file, options) for name, file in named}
    view = View(
        kind=kind.value,
        polar=polar,
        along=along.coordinate if along else None,
        range_m=range_m,
        angle_deg=angle_deg,
        elevation_deg=elevation_deg,
        chain=chain,
        frequency_hz=None if frequency_ghz is None else frequency_ghz * 1e9,
        normalise=normalise,
        span_db=span_db,
    )
    with rc_context({"font.size": FONT_PT}):
        figure = overlay(sources, view, width_mm / 25.4, title)
        save_figure(figure, output, dpi)
    emulated = is_stamped(figure)
    imported = {printable(n): s for n, s in sources.items() if isinstance(s, Measurement)}
    rows = [(f"{n}: {k.lower()}", v) for n in imported for k, v in table.source_rows(imported[n])]
    rows.append(("Written to", f"{output} (emulated)" if emulated else f"{output}"))
    show(as_json, {"output": output, "emulated": emulated}, rows)


def _labels(files: list[Path], given: list[str] | None) -> list[str]:
    if len(files) > MOST_FILES:
        raise InputError(f"There are {len(files)} files, past the limit of {MOST_FILES} a plot.")
    if given and len(set(given)) != len(files):
        raise InputError("Give `label` once for each file, and each time another.")
    ways = [given or [file.stem for file in files], [str(file) for file in files]]
    if labels := next((way for way in ways if len(set(way)) == len(way) == len(files)), None):
        return labels
    raise InputError("A file is named twice. Name each once.")


def _read(path: Path, options: "ImportOptions") -> "Source":
    from hwisac.files.kinds import is_zip
    from hwisac.lab.loading import kind_of, load
    from hwisac_calibration import read_measurement

    if (kind := kind_of(path)) == "scenario" or (kind and is_zip(path)):
        return cast("Source", load(path))
    return read_measurement(path, options)

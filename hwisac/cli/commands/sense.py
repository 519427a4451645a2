"""`sense`."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option, Typer

from hwisac.cli import signal_options as signal
from hwisac.cli.options import CalibrationFile, DesignFile, Json
from hwisac.cli.output import progress_bars, show
from hwisac.errors import InputError
from hwisac.files.outputs import outputs

if TYPE_CHECKING:
    from hwisac import Design, Hardware
    from hwisac.sensing import Located

app = Typer()
Files = list[Path] | None
RECORDED = "A recorded echo"


def _recorded(*flags: str, **keys: Any) -> Any:
    return Option(*flags, rich_help_panel=RECORDED, **keys)


@app.command()
def sense(
    design_file: DesignFile,
    more: Annotated[
        Files, Argument(metavar="CHANNEL", help="Further files of --echo, from a shell's *.")
    ] = None,
    runs: Annotated[int, Option(help="Noisy frames to simulate.")] = 30,
    calibration: CalibrationFile = None,
    seed: Annotated[int, Option(min=0, help="Of the frame's data, and of simulated noise.")] = 0,
    echo: Annotated[
        Files,
        _recorded(metavar="CAPTURE", help="A channel for each antenna: a file, files or a folder."),
    ] = None,
    empty: Annotated[
        Files, _recorded(metavar="CAPTURE", help="The room without the target, to subtract.")
    ] = None,
    count: Annotated[
        int | None, _recorded(help="How many scatterers. By default, as many as the scenario has.")
    ] = None,
    find_count: Annotated[bool, _recorded("--find-count", help="Find their number too.")] = False,
    delay_ns: Annotated[float, _recorded(help="Of the cables, out and back.")] = 0.0,
    modulation: signal.HeardModulation = None,
    centre_ghz: signal.CentreGhz = None,
    report: Annotated[
        Path | None, _recorded(metavar="R.html", help="Write a page with the range-angle image.")
    ] = None,
    image: Annotated[
        Path | None, _recorded(metavar="P.png", help="Write that image as .png, .svg or .pdf.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Locate the scatterers in a recorded echo, or in simulated ones beside the bound.

    With --calibration the calibrated array sends the frame, whatever the design assumed. Exits
    with 1, and gives no places, if the fit does not explain a recorded echo.
    """
    from hwisac import load_design, sensing
    from hwisac.cli.designs import chosen_hardware

    design = load_design(design_file)
    hardware = chosen_hardware(design.scenario, None, calibration)
    if not echo:
        given = more, empty, count, find_count, delay_ns, modulation, centre_ghz, report, image
        if any(given) or count == 0:
            raise InputError("Those arguments are for a recorded echo. Give one with `echo`.")
        return _simulate(design, hardware, runs, seed, as_json)
    if more and empty and len(empty) == 1 and len(more) >= design.scenario.array.antennas:
        raise InputError("A shell's * can list only `echo`. Quote the pattern of `empty`.")
    _require_picture_name(image)
    if hardware:
        scenario = design.scenario.built_as(hardware)
        design = replace(design, scenario=scenario, hardware=hardware)
    with outputs((report, "report"), (image, "picture")):
        located = sensing.locate(
            design,
            sensing.load_recording([*echo, *(more or [])], centre_ghz),
            count=count,
            find_count=find_count,
            empty=sensing.load_recording(empty, centre_ghz) if empty else None,
            seed=seed,
            modulation=modulation,
            delay_ns=delay_ns,
        )
        _draw(located, report, image)
    return _conclude(located, report, image, as_json)


def _require_picture_name(image: Path | None) -> None:
    from hwisac.report.style import PICTURE_SUFFIXES

    if image and image.suffix.lower() not in PICTURE_SUFFIXES:
        raise InputError(f"{image}: a picture's name must end in {', '.join(PICTURE_SUFFIXES)}.")


def _draw(located: "Located", report: Path | None, image: Path | None) -> None:
    from hwisac.report.signals import echo_figure, echo_report
    from hwisac.report.style import save_figure

    if report:
        echo_report(located, report)
    if image:
        save_figure(echo_figure(located), image)


def _conclude(located: "Located", report: Path | None, image: Path | None, as_json: bool) -> None:
    from hwisac.units import counted

    result = located.summary() | {"report": report, "image": image}
    verdict = located.verdict.upper()
    rows = [("Verdict", f"{verdict} (emulated)" if located.emulated else verdict)]
    rows += [("", reason) for reason in located.shortfalls]
    if not math.isnan(located.unexplained_db):
        rows.append(("Unexplained", f"{located.unexplained_db:.1f} dB of the echo"))
    if located.passed:
        found = counted(len(located.positions), "scatterer")
        rows.append(("Located", f"{found}, the strongest first"))
    for number, (place, spread) in enumerate(
        zip(located.positions, located.uncertainty, strict=True)
    ):
        text = f"{place[0]:.4f} ± {spread[0]:.4f} m, {place[1]:.2f} ± {spread[1]:.2f}°"
        if len(place) == 3:
            text += f", elevation {place[2]:.2f} ± {spread[2]:.2f}°"
        rows.append((f"  {number}", f"{text}, SNR {located.snr_db[number]:.1f} dB"))
    written = ", ".join(str(path) for path in (report, image) if path)
    show(as_json, result, [*rows, ("Written to", written)] if written else rows)
    if not located.passed:
        raise Exit(1)


def _simulate(
    design: "Design", hardware: "Hardware | None", runs: int, seed: int, as_json: bool
) -> None:
    import numpy as np

    from hwisac.sensing import monte_carlo

    with progress_bars() as progress:
        found = monte_carlo(design, runs, np.random.default_rng(seed), hardware, progress)
    emulated = (hardware or design.hardware).emulated
    result = {
        "runs": runs,
        "rmse_mm": 1e3 * found.rmse_m,
        "bound_mm": 1e3 * found.bound_m,
        "excess_db": found.excess_db,
        "sampling_error_db": found.sampling_error_db,
        "emulated": emulated,
    }
    source = ", from an emulated unit's calibration" if emulated else ""
    rows = [("Simulated frames", f"{runs}{source}")]
    for place, rmse_m, bound_m in zip(
        design.scenario.target.sensed, found.rmse_m, found.bound_m, strict=True
    ):
        up = f", {place.elevation_deg:.4g}° up" if place.elevation_deg else ""
        label = f"{place.range_m:.4g} m, {place.angle_deg:.4g}°{up}"
        rows.append((label, f"RMS error {1e3 * rmse_m:.3g} mm, bound {1e3 * bound_m:.3g} mm"))
    spread = f" ± {found.sampling_error_db:.2f}" if runs > 1 else ""
    rows.append(("Error over bound", f"{found.excess_db:+.2f}{spread} dB"))
    show(as_json, result, rows)

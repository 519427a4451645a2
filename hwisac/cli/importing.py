"""Each kind of `import`: it reads, saves, and says what it found, for JSON and as rows."""

import math
import re
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hwisac.cli.table_options import source_rows
from hwisac.errors import InputError
from hwisac.formats.options import ImportOptions

if TYPE_CHECKING:
    from hwisac import Hardware, Scenario
    from hwisac.units import Floats

Summary = tuple[dict[str, Any], list[tuple[str, str]]]


def measurement(files: list[Path], options: ImportOptions, output: Path) -> Summary:
    from hwisac.units import db
    from hwisac_calibration.exchange import measurements

    measurements.require_export_suffix(output)
    read = measurements.read_measurement(files, options)
    points, tones, chains = read.s21.shape
    sizes = abs(read.s21).max(axis=(1, 2))
    peak_db, peak = 2 * float(db(sizes.max())), sizes.argmax()
    result = {
        "output": measurements.export_measurement(read, output),
        "points": points,
        "tones": tones,
        "chains": chains,
        "has_phase": read.has_phase,
        "emulated": read.emulated,
        "peak_db": peak_db,
        "peak_angle_deg": read.angle_deg[peak],
        "peak_elevation_deg": read.elevation_deg[peak],
        **{key: read.origin.get(key) for key in ("format", "taken", "left_out")},
    }
    content = "magnitude and phase" if read.has_phase else "magnitude alone"
    rows = [
        *source_rows(read),
        ("Readings", f"{points} × {tones} × {chains} (points × tones × chains), {content}"),
        ("Angle", _span(read.angle_deg, "deg", "`angle_deg`")),
    ]
    at = f" at {read.angle_deg[peak]:g} deg" if points > 1 else ""
    if read.elevation_deg.any():
        rows.append(("Elevation", _span(read.elevation_deg, "deg")))
        at += f", elevation {read.elevation_deg[peak]:g} deg"
    rows += [
        ("Range", _span(read.range_m, "m", "`range_m`")),
        ("Frequency", _span(read.frequency_hz / 1e9, "GHz", "`frequency_ghz`")),
        ("Peak", f"{peak_db:.2f} dB{at}"),
    ]
    return result, [*rows, ("Source", "emulated")] if read.emulated else rows


def states(
    files: list[Path],
    options: ImportOptions,
    output: Path,
    scenario: "Scenario | None",
    board: Path | str,
) -> Summary:
    """A shifter's states, as a profile if the output is .toml, and else as a calibration."""
    from hwisac.units import db
    from hwisac_calibration.exchange.states import read_states

    read = read_states(files, options)
    if scenario and output.suffix.lower() != ".toml":
        read.calibration(scenario, board).save(output)
    else:
        read.save_profile(output, board, scenario)
    gain_db = 2 * db(abs(read.s21[len(read.s21) // 2]))
    result = {
        "codes": len(read.states),
        "states": read.states,
        "largest_gap_deg": read.largest_gap_deg,
        "emulated": read.emulated,
    }
    return result, [
        ("Codes", f"{len(read.states)}, for the states {_span(read.states, '')}"),
        ("Frequency", _span(read.frequency_hz / 1e9, "GHz", "`frequency_ghz`")),
        ("Gain", _span(gain_db.round(2), "dB")),
        ("Largest phase gap", f"{read.largest_gap_deg:.1f} deg"),
    ]


def lists_elements(files: list[Path], options: ImportOptions) -> bool:
    """Whether there is a row or a file for each element, and not for each state."""
    from hwisac.files.table import read_table
    from hwisac.formats import folders
    from hwisac.formats.tables.roles import ELEMENT, quantity_of, words

    try:
        with warnings.catch_warnings(action="ignore"):  # the reader that follows gives them
            if len(files) > 1 or files[0].is_dir():
                return folders.are_elements(folders.listed(files, options.names), options.names)
            names = read_table(files[0], options.decimal_mark, options.sheet).names
    except InputError:
        return False
    roles = [entry.partition("=")[0] for entry in (options.columns or "").split(",")]
    for said in roles, names:
        if "state" in map(quantity_of, said):
            return False
        if any(re.match(rf"({ELEMENT})\b", words(s)) for s in said):
            return True
    return False


def elements(
    files: list[Path], options: ImportOptions, output: Path, scenario: "Scenario", board: Path | str
) -> Summary:
    from hwisac_calibration.exchange.element_tables import read_element_table

    calibration = read_element_table(files, scenario, board, options)
    calibration.save(output)
    usable, tones_hz = calibration.hardware.usable, calibration.frequency_hz
    result = {"links": usable.sum(), "tones": len(tones_hz), "emulated": calibration.emulated}
    band = _span(tones_hz / 1e9, "GHz") if len(tones_hz) else "one value for the whole band"
    return result, [("Links", f"{usable.sum()} usable of {usable.size}"), ("Frequency", band)]


def design(
    files: list[Path],
    options: ImportOptions,
    output: Path,
    scenario: "Scenario",
    hardware: "Hardware | None",
    any_unit: bool,
) -> Summary:
    from hwisac import evaluate
    from hwisac.cli.designs import array_rows, summary
    from hwisac_calibration.exchange.designs import import_design

    made = import_design(files, scenario, hardware, options, any_unit=any_unit)
    figures = evaluate(made) if scenario.target.stated else None
    made.save(output)
    marks = {"best_effort": made.best_effort, "emulated": made.hardware.emulated}
    if figures:
        return asdict(figures) | marks, list(summary(made, figures))
    return marks | {"links": made.switches.sum()}, [
        *array_rows(made),
        ("Links", f"{made.switches.sum()} of {made.switches.size}"),
        ("Baseband", "equal power on each chain in use, since the scenario has no target"),
    ]


def _span(values: "Floats", unit: str, option: str = "") -> str:
    low, high = values.min(), values.max()
    if math.isnan(low):
        return f"unknown (see {option})"
    return f"{low:.6g} {unit}" if low == high else f"{low:.6g} to {high:.6g} {unit}"

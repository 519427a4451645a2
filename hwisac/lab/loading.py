"""Opens any of hwisac's files, by what it holds."""

from pathlib import Path
from typing import TYPE_CHECKING

import hwisac
import hwisac_calibration
from hwisac.errors import InputError
from hwisac.files.archive import read_archive
from hwisac.files.atomic import PathLike
from hwisac.files.kinds import identify, is_zip
from hwisac.files.naming import TOML_KEYS, what_is, wrong_kind
from hwisac.files.workbook import is_workbook
from hwisac.formats.options import NO_OPTIONS, ImportOptions

if TYPE_CHECKING:
    from hwisac import Design, Scenario
    from hwisac.sensing import Recording
    from hwisac_calibration import Calibration, Measurement, Readings

    Loaded = Scenario | Design | Calibration | Measurement | Readings | Recording


def load(path: PathLike) -> "Loaded":
    """A scenario, design, calibration, measurement, prediction, raw file or recording.

    The file is known by its content. For other programs' files there is `read_measurement`.
    """
    match kind_of(path):
        case "scenario":
            return hwisac.load_scenario(path)
        case "design":
            return hwisac.load_design(path)
        case "calibration":
            return hwisac_calibration.load_calibration(path)
        case "measurement" | "prediction" if is_zip(Path(path)):
            return hwisac_calibration.load_measurement(path)
        case "measurement" | "prediction":
            return hwisac_calibration.read_measurement(path)
        case "raw file":
            from hwisac_calibration.records.unfinished import is_scan, load_unfinished

            return (
                load_unfinished(path) if is_scan(path) else hwisac_calibration.load_readings(path)
            )
        case "recording":
            from hwisac.sensing import load_recording

            return load_recording(path)
        case None:
            raise InputError(
                f"{path}: is missing, or is no file of hwisac's. `hwisac import` reads other "
                "programs' files."
            )
        case other:
            raise InputError(f"{path}: holds a {other}, which is not a record that can be loaded.")


def load_or_import(path: PathLike, options: ImportOptions = NO_OPTIONS) -> "Loaded":
    """`load` for a scenario, an archive or a journal. Any other file is read as a measurement."""
    if (kind := kind_of(path)) in ("scenario", "raw file") or (kind and is_zip(Path(path))):
        if isinstance(held := load(path), hwisac_calibration.Readings):
            raise wrong_kind(path, "raw file", "calibration, design or measurement")
        return held
    return hwisac_calibration.read_measurement(path, options)


def kind_of(path: PathLike) -> str | None:
    """As in `files/kinds.py`, or a kind of TOML. None for another program's file.

    A damaged archive or scenario is refused here, with the cause.
    """
    path = Path(path)
    if kind := identify(path).kind:
        return kind
    if path.suffix.lower() == ".npz" or (is_zip(path) and not is_workbook(path)):
        read_archive(path, ("file",), newest_version=0)
    if (kind := what_is(path)) in TOML_KEYS:
        return kind
    if path.suffix.lower() == ".toml":  # perhaps a broken one, whose reader says why
        return "scenario"
    return None

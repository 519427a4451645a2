"""What the commands that take --calibration share."""

from pathlib import Path

import hwisac_calibration


def given_calibration(path: Path | None) -> "hwisac_calibration.Calibration | None":
    return hwisac_calibration.load_calibration(path) if path else None

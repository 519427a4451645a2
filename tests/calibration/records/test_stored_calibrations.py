"""Calibrations and calibrated designs of every format predict what they did when made."""

from pathlib import Path

import numpy as np
import pytest

import hwisac
from hwisac_calibration import Measurement, load_calibration, predict, refit

FORMATS = Path(__file__).parents[2] / "formats"


def reading(name):
    """Of chain 0 on the last tone, from 0.3 m and 37°."""
    if "design" in name:
        state, calibration = hwisac.load_design(FORMATS / name), None
        scenario = state.scenario
    else:
        calibration = load_calibration(FORMATS / name)
        scenario, usable = calibration.scenario, calibration.hardware.usable
        codes = np.arange(usable.size).reshape(usable.shape) % calibration.hardware.code_count
        state = hwisac.Links(usable, codes)
    shape = 1, scenario.signal.subcarriers, scenario.array.rf_chains
    like = Measurement(np.r_[0.3], np.r_[37.0], scenario.frequency_hz, np.zeros(shape, complex))
    return complex(predict(state, like=like, calibration=calibration).s21[0, -1, 0])


@pytest.mark.parametrize(
    ("name", "s21"),
    [
        ("v1/design_geometry.npz", -1.86113929 + 7.77680195j),
        ("v2/design.npz", -2.87843461e-4 - 2.25655208e-3j),
        ("v2/calibration.npz", -3.62690957e-4 - 2.69385631e-3j),
        ("v3/design.npz", -3.88531497e-04 + 1.12483287e-04j),
        ("v3/calibration.npz", -6.27615727e-05 - 3.95689621e-04j),
    ],
)
def test_a_stored_file_predicts_what_the_version_that_wrote_it_did(name, s21):
    assert reading(name) == pytest.approx(s21, rel=1e-7)


def test_format_3_keeps_pulls_a_background_and_what_was_checked():
    """A 4 by 2 panel on two chains, whose links pull their neighbours and whose chains leak."""
    found = load_calibration(FORMATS / "v3/calibration.npz")
    assert {"pulls", "background"} <= {*found.terms}
    assert found.checked["range_m"][1] == pytest.approx(2 * found.checked["range_m"][0])
    assert hwisac.load_design(FORMATS / "v3/design.npz").hardware.stray.any()


@pytest.mark.long
@pytest.mark.parametrize("version", ["v1", "v2", "v3"])
@pytest.mark.filterwarnings("ignore::hwisac.HwisacWarning")
def test_raw_readings_of_every_format_refit(version):
    assert refit(FORMATS / version / "calibration.raw").error_db < -18

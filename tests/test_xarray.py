from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hwisac
from hwisac_calibration import Calibration

xarray = pytest.importorskip("xarray", reason="the xarray extra is not installed")

STORED = Path(__file__).parent / "formats"
KINDS = "design", "calibration", "measurement"
FILES = sorted(path for kind in KINDS for path in STORED.glob(f"v*/*{kind}*.npz"))


def test_a_design_multiplies_out_by_the_names_of_its_dimensions(small_design):
    made = small_design.to_xarray()
    phase = np.exp(2j * np.pi * made.phase_codes / 2**made.phase_bits)
    network = made.switches * phase / np.sqrt(made.sizes["antenna"])
    assert abs(xarray.dot(network, made.baseband, dim="chain") - made.precoder).max() < 1e-12
    assert made.frequency_hz.mean() == pytest.approx(140e9)
    assert np.diff(made.x_m) == pytest.approx(299_792_458 / 140e9 / 2)
    assert (made.frequency_hz.units, made.x_m.units, made.baseband.units) == ("Hz", "m", "W^0.5")
    made.baseband[:] = 0
    assert small_design.baseband.any()


def test_a_fully_digital_design_has_only_a_precoder(small):
    assert list(hwisac.design(small, "digital").to_xarray()) == ["precoder"]


def test_a_calibration_has_a_value_for_every_link():
    imported = Calibration.from_hardware(hwisac.Hardware.ideal(5, 2, 2), "table")
    made = replace(imported, dead_links=((3, 1),)).to_xarray()
    assert made.sizes == {"tone": 1, "antenna": 5, "chain": 2, "code": 4}
    assert (made.gain * made.codes).sel(antenna=4, chain=1, code=1).item() == pytest.approx(1j)
    assert made.dead.sel(antenna=3, chain=1) and made.dead.sum() == 1 and not made.stuck.any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_every_stored_file_comes_back_from_netcdf(path, tmp_path):
    made = hwisac.load(path).to_xarray()
    made.to_netcdf(tmp_path / "made.nc", engine="h5netcdf")
    load = xarray.load_dataset if isinstance(made, xarray.Dataset) else xarray.load_dataarray
    xarray.testing.assert_identical(load(tmp_path / "made.nc", engine="h5netcdf"), made)

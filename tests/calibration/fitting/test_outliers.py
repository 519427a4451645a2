"""Readings that are not what they seem: on the bench, and in raw readings that were kept."""

from warnings import catch_warnings

import numpy as np
import pytest

from hwisac import HwisacWarning
from hwisac.files.journal import open_journal, read_journal
from hwisac.lab import open_bench
from hwisac_calibration import calibrate, refit
from hwisac_emulator import Emulator


@pytest.fixture(scope="module")
def scenario(small):
    return small.changed({"array.antennas": 24, "array.rf_chains": 2})


@pytest.fixture(scope="module")
def clean(scenario, tmp_path_factory):
    raw = tmp_path_factory.mktemp("clean") / "c.raw"
    with open_bench(Emulator(scenario, seed=2)) as bench:
        return calibrate(bench, scenario, raw_path=raw), read_journal(raw)


def kind_of(record):
    if "s21" in record:
        return "reference" if record["visit"] else "aside" if record["angle_deg"] else "broadside"
    return None


def one_tone(value):
    return lambda s21: np.where(np.arange(len(s21)) == 3, value, s21)


@pytest.mark.parametrize(
    ("where", "spoil"),
    [
        ("broadside", one_tone(0.01)),
        ("broadside", one_tone(2e6)),
        ("broadside", lambda s21: 0 * s21),
        ("broadside", lambda s21: 1j * s21),
        ("reference", one_tone(2e6)),
        ("reference", lambda s21: 0.5 * s21),
        ("aside", lambda s21: -s21),
        ("aside", one_tone(2e6)),
    ],
)
def test_one_bad_reading_is_left_out_and_blames_no_link(clean, tmp_path, where, spoil):
    calibration, (job, records) = clean
    there = [index for index, record in enumerate(records) if kind_of(record) == where]
    with open_journal(tmp_path / "c.raw", job) as journal:
        for index, record in enumerate(records):
            if index == there[len(there) // 3]:
                record = record | {"s21": [spoil(record["s21"][0]), *record["s21"][1:]]}
            journal.append(**record)
    # A visit to the reference may be set aside before the fit sees it.
    with catch_warnings(record=True, action="always") as warned:
        found = refit(tmp_path / "c.raw")
    assert where == "reference" or "contradicted" in str(warned[0].message)
    assert found.error_db < calibration.error_db + 3
    assert found.stuck_links == found.dead_links == ()


def test_an_outlier_that_only_the_fit_can_see_is_read_again(scenario, tmp_path):
    with open_bench(Emulator(scenario, seed=2)) as bench:
        read = bench.read
        bench.read = lambda chain: read(chain) * (1j if bench.readings == 110 else 1)
        with pytest.warns(HwisacWarning, match="contradicted"):
            found = calibrate(bench, scenario, raw_path=tmp_path / "c.raw")
    assert found.error_db < -40
    records = read_journal(tmp_path / "c.raw")[1]
    steps = [record for record in records if kind_of(record) in ("broadside", "aside")]
    assert 1 <= sum(record["batch"] > steps[0]["batch"] for record in steps) <= 3

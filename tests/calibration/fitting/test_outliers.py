"""Readings that are not what they seem: on the bench, and in raw readings that were kept."""

import numpy as np
import pytest
from hwisac_calibration.fitting.raw import Role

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


def one_tone(value):
    return lambda s21: np.where(np.arange(len(s21)) == 3, value, s21)


@pytest.mark.parametrize(
    ("role", "spoil"),
    [
        (Role.LINKS, one_tone(0.01)),
        (Role.LINKS, one_tone(2e6)),
        (Role.LINKS, lambda s21: 0 * s21),
        (Role.LINKS, lambda s21: 1j * s21),
        (Role.REFERENCE, one_tone(2e6)),
        (Role.REFERENCE, lambda s21: 0.5 * s21),
        (Role.HOLDOUT, lambda s21: -s21),
        (Role.SURVEY, one_tone(2e6)),
    ],
)
def test_one_bad_reading_is_left_out_and_blames_no_link(clean, tmp_path, role, spoil):
    calibration, (job, records) = clean
    of_role = [index for index, record in enumerate(records) if record.get("role") == role]
    with open_journal(tmp_path / "c.raw", job) as journal:
        for index, record in enumerate(records):
            if index == of_role[len(of_role) // 3]:
                record = record | {"s21": [spoil(record["s21"][0]), *record["s21"][1:]]}
            journal.append(**record)
    with pytest.warns(HwisacWarning, match="contradicted"):
        found = refit(tmp_path / "c.raw")
    assert found.error_db < calibration.error_db + 3
    assert found.stuck_links == found.dead_links == ()


def test_an_outlier_that_only_the_fit_can_see_is_read_again(scenario, tmp_path):
    with open_bench(Emulator(scenario, seed=2)) as bench:
        read = bench.read
        bench.read = lambda chain: read(chain) * (1j if bench.readings == 100 else 1)
        with pytest.warns(HwisacWarning, match="contradicted"):
            found = calibrate(bench, scenario, raw_path=tmp_path / "c.raw")
    assert found.error_db < -40
    records = [r for r in read_journal(tmp_path / "c.raw")[1] if r.get("role") == Role.LINKS]
    assert 1 <= sum(record["stage"] != 0 for record in records) <= 3

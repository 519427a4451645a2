"""`check` and `tune` of users that no probe can stand in for, against the emulator's true links."""

import numpy as np
import pytest

import hwisac
from hwisac.lab import open_bench
from hwisac_calibration import check, tune
from tests.calibration.planting import Unit
from tests.own_channels import in_rooms, true_sinr_db

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def unit(small, tmp_path_factory):
    return Unit.calibrated(in_rooms(small, tmp_path_factory.mktemp("rooms")), seed=1)


def true_margins_db(unit, emulator, design):
    scenario = design.scenario
    new, now = (it.front_end.truth(scenario.frequency_hz) for it in (unit.emulator(), emulator))
    rms = np.sqrt(np.mean(abs(new.gain[..., None] * new.codes) ** 2))
    return true_sinr_db(scenario, now.network(design.links) @ design.baseband / rms) - 10


@pytest.mark.parametrize("dead", [[], [3, 20]])
def test_the_sinr_is_computed_from_the_links_as_read_and_tuned_on_them(unit, dead):
    emulator = unit.emulator(dead_links=np.argwhere(unit.design.switches)[dead])
    with open_bench(emulator) as bench:
        found = check(bench, unit.design, unit.calibration)
        tuned = tune(bench, unit.design, unit.calibration)
    true_db = true_margins_db(unit, emulator, unit.design)
    assert [found.margins_db[f"sinr[{k}]"] for k in (0, 1)] == pytest.approx(true_db, abs=0.2)
    assert found.passed == (not dead) == (true_db.min() > 0)
    assert any("No probe can read sinr[0], sinr[1]" in note for note in found.notes)
    assert true_margins_db(unit, emulator, tuned).min() > -0.1


def test_links_that_are_stuck_closed_escape_single_readings_but_give_no_pass(unit):
    emulator = unit.emulator(stuck_links=np.argwhere(~unit.design.switches)[[3, 20, 50]])
    with open_bench(emulator) as bench:
        found = check(bench, unit.design, unit.calibration)
        with pytest.raises(hwisac.InfeasibleError, match="single links do not add up"):
            tune(bench, unit.design, unit.calibration)
    assert true_margins_db(unit, emulator, unit.design).max() < -1
    assert not any(it.met for it in found.criteria if it.name.startswith("sinr"))

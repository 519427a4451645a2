"""Calibrated designs, `check` and `tune` where no place is known, against the emulator's truth."""

from dataclasses import replace

import numpy as np
import pytest

import hwisac
from hwisac.lab import open_bench
from hwisac_calibration import check, tune
from tests.anywhere import everywhere, worst_margins_db
from tests.calibration.damaging import common_gain
from tests.calibration.planting import Unit

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def unit(small):
    """Its scatterers are listed, so that the floor binds between them."""
    scenario = everywhere(small, angle_error_deg=1.0)
    listed = [it.model_dump() for it in small.target.scatterers]
    return Unit.calibrated(scenario.changed({"target.scatterers": listed}), seed=1)


def true_margins_db(unit, emulator, design):
    scenario = design.scenario

    def fields(range_m, angle_deg, elevation_deg):
        s21 = emulator.front_end.field(design.links, scenario.frequency_hz, range_m, angle_deg)
        steered = s21 / common_gain(unit)[:, None] * range_m[:, None, None] / len(design.switches)
        return np.einsum("ptc,tcs->pts", steered, design.baseband)

    return worst_margins_db(scenario, fields, count=121)


@pytest.mark.parametrize("effects", [[], ["flex"]])
def test_a_calibrated_design_holds_anywhere_and_reads_so(unit, effects):
    with open_bench(emulator := unit.emulator(effects=effects)) as bench:
        found = check(bench, unit.design, unit.calibration)
    true_db = true_margins_db(unit, emulator, unit.design)
    assert found.passed and min(true_db.values()) > -0.05
    assert {name: found.margins_db[name] for name in true_db} == pytest.approx(true_db, abs=0.25)


def test_a_check_finds_a_dip_between_the_places_that_a_design_was_made_for(unit):
    scenario = unit.design.scenario
    on_grid = scenario.changed({"target.region.points": [2, 4]})
    design = replace(
        hwisac.design(on_grid, "altmin", hardware=unit.design.hardware), scenario=scenario
    )
    with open_bench(emulator := unit.emulator()) as bench:
        found = check(bench, design, unit.calibration)
    true_db = true_margins_db(unit, emulator, design)["illumination"]
    assert true_db < -2 and found.broken == ["illumination"]
    assert found.margins_db["illumination"] == pytest.approx(true_db, abs=1)


@pytest.mark.parametrize("change", [{"age_hours": 400.0}, {"effects": ["modulator", "flex"]}])
def test_a_tuned_design_holds_anywhere_on_a_unit_that_has_changed(unit, change):
    with open_bench(emulator := unit.emulator(**change)) as bench:
        tuned = tune(bench, unit.design)
    assert min(true_margins_db(unit, emulator, unit.design).values()) < -0.5
    assert min(true_margins_db(unit, emulator, tuned).values()) > -0.15

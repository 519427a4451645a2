from dataclasses import replace

import numpy as np
import pytest

from benchmarks.scenes import turned
from hwisac import DesignOptions, Hardware, InfeasibleError, InputError, design, evaluate
from hwisac.array.unit import Unit
from hwisac.methods.designer import complete
from hwisac.units import db

NO_GAP = DesignOptions(gap=False)


def loss_db(made, other):
    return 2 * db(evaluate(made).position_bound_mm / evaluate(other).position_bound_mm)


@pytest.mark.parametrize("most", [0, 1, 5, 12])
def test_the_toggles_stay_in_their_budget_and_beat_the_old_links(small, small_design, most):
    moved = turned(small, 2.0, users_deg=-1.0)
    made = design(moved, start=small_design, max_toggles=most, options=NO_GAP)
    assert made.toggles == (made.switches != small_design.switches).sum() <= most
    assert (made.toggles > 0) == (most > 1)
    assert not evaluate(made).broken
    assert made.digital_bound_m is None
    assert loss_db(made, complete(moved, small_design.links)) < -0.3


def test_a_link_that_has_died_is_opened_within_the_budget(small, small_design):
    rng, usable = np.random.default_rng(0), np.ones((32, 4), bool)
    usable[np.flatnonzero(small_design.switches[:, 2])[3:5], 2] = False
    gain = np.exp(0.2j * rng.standard_normal((32, 4)) * np.linspace(1, 2, 8)[:, None, None])
    measured = replace(
        small_design.hardware,
        usable=usable,
        gain=gain,
        frequency_hz=small.frequency_hz,
        calibrated=True,
    )
    with pytest.raises(InputError, match=r"working links.*takes 2 toggles"):
        design(small, hardware=measured, start=small_design, max_toggles=1)
    made = design(small, hardware=measured, start=small_design, max_toggles=4)
    assert 2 <= made.toggles <= 4
    assert not evaluate(made).broken


def test_a_start_keeps_its_calibration(small):
    gain = np.exp(2j * np.pi * np.random.default_rng(0).random((1, 32, 4)))
    ideal = Hardware.ideal(32, 4, 4)
    measured = replace(ideal, gain=gain, calibrated=True, unit=Unit(board_serial="A"))
    start = design(small, "altmin", hardware=measured, options=NO_GAP)
    made = design(turned(small, 1.0), start=start, max_toggles=0, options=NO_GAP)
    assert made.hardware.calibrated and made.unit.serial == "A"
    assert not evaluate(replace(made, hardware=measured)).broken
    with pytest.raises(InputError, match="was made with a calibration"):
        design(small, hardware=ideal, start=start)


@pytest.mark.parametrize("first_format", [False, True])
def test_a_start_keeps_its_board(small, small_design, first_format):
    unit = Unit() if first_format else Unit(profile_name="mine")
    board = replace(small_design.hardware, name="mine", unit=unit)
    start = replace(small_design, hardware=board, bound_as_drawn=first_format)
    assert design(small, start=start, max_toggles=0, options=NO_GAP).unit.profile_name == "mine"


def test_a_start_that_does_not_fit_is_refused(small, small_design):
    for arguments, cause in [
        ({"max_toggles": 3}, "Give that as `start`"),
        ({"start": small_design, "max_toggles": -1}, "0 or more"),
        ({"start": small_design, "method": "omp"}, "Use refined"),
        ({"start": replace(small_design, origin={"tuned": {}})}, "was tuned"),
        ({"start": replace(small_design, links=None)}, "fully digital"),
        ({"start": small_design, "hardware": Hardware.ideal(32, 4, 3)}, "16 phase codes"),
    ]:
        with pytest.raises(InputError, match=cause):
            design(small, **arguments)


@pytest.mark.long
def test_a_budget_that_is_too_small_is_named(small):
    few = small.changed({"array.max_links_per_chain": 3, "users": [], "target.region": None})
    lit = few.changed(
        {"target.region": small.target.region.model_dump() | {"min_illumination_db": -9.0}}
    )
    with pytest.raises(InfeasibleError, match="higher `max_toggles`"):
        design(lit, start=design(few), max_toggles=0)


@pytest.mark.long
def test_a_moving_target_is_followed_nearly_as_well_as_from_cold(paper):
    made = design(paper)
    for frame in range(1, 7):
        moved = turned(paper, 0.3 * frame)
        made = design(moved, start=made, max_toggles=32, options=NO_GAP)
        assert made.toggles <= 32
        assert loss_db(made, design(moved, options=NO_GAP)) < 0.4

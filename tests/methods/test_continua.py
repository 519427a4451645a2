"""Constraints that hold all over a region, and wherever a user may be."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hwisac
from hwisac import DesignOptions, InputError, evaluate
from hwisac.array.field import steering
from hwisac.array.layout import Layout
from hwisac.model.patches import Patch
from tests.anywhere import everywhere, in_free_space, mesh, worst_margins_db

QUICK = DesignOptions(effort=0.2, gap=False)
ERRORS = {"angle_error_deg": 1.0, "range_error_m": 0.1}


@pytest.fixture(scope="module")
def unknown(small):
    return everywhere(small, **ERRORS)


@pytest.fixture(scope="module")
def made(unknown):
    return hwisac.design(unknown, "altmin")


def assert_holds(design):
    true_db = worst_margins_db(design.scenario, in_free_space(design))
    claimed_db = evaluate(design).margins_db
    assert min(true_db.values()) > -0.02
    for name, margin_db in true_db.items():
        assert -0.03 < margin_db - claimed_db[name] < 0.1, name


@given(
    antennas=st.sampled_from([4, 32, 128]),
    rows=st.sampled_from([1, 2]),
    near_m=st.floats(0.2, 5),
    depth=st.floats(0, 1),
    angle_deg=st.floats(-80, 50),
    width_deg=st.floats(0, 30),
    height_deg=st.floats(0, 30),
)
@settings(max_examples=25)
def test_the_nodes_give_the_field_anywhere(
    antennas, rows, near_m, depth, angle_deg, width_deg, height_deg
):
    layout, tones = Layout.rectangle(antennas, 1.07e-3, rows, 1.07e-3), np.array([140e9])
    spans = (near_m, near_m * (1 + depth)), (angle_deg, angle_deg + width_deg), (0, height_deg)
    patch = Patch.over(*spans, layout, 140e9)
    anywhere = np.random.default_rng(0).uniform(-1, 1, (30, 3))
    from_nodes = patch.weights(anywhere) @ steering(layout, patch.nodes, tones)
    missed = from_nodes - steering(layout, patch.places(anywhere), tones)
    assert np.linalg.norm(missed, axis=-1).max() < 5e-4


def test_a_design_for_listed_places_breaks_between_them(small_design, unknown):
    elsewhere = replace(small_design, scenario=unknown)
    true_db = worst_margins_db(unknown, in_free_space(elsewhere), count=1201)
    claimed_db = evaluate(elsewhere).margins_db
    assert true_db["illumination"] < -3 and true_db["sinr[0]"] < -1
    assert {name: claimed_db[name] for name in true_db} == pytest.approx(true_db, abs=0.05)


def test_a_design_holds_anywhere(made):
    assert_holds(made)


def test_the_bound_is_that_of_the_worst_place(made):
    region = made.scenario.target.region
    ranges_m, angles_deg, _ = mesh([(0.5, 0.62), (18.0, 30.0), (0, 0)], 28)
    listed = [
        {"range_m": range_m, "angle_deg": angle_deg, "rcs_dbsm": region.rcs_dbsm}
        for range_m, angle_deg in zip(ranges_m, angles_deg, strict=True)
    ]
    at_each = replace(made, scenario=made.scenario.changed({"target.scatterers": listed}))
    ratio = evaluate(made).position_bound_mm / evaluate(at_each).position_bound_mm
    assert 0.9995 < ratio < 1.005


def test_the_bound_of_a_deep_region_is_that_of_its_far_side(made):
    deep = made.scenario.changed({"target.region.range_m": [0.06, 50.0]})
    listed = [
        {"range_m": 50.0, "angle_deg": angle_deg, "rcs_dbsm": deep.target.region.rcs_dbsm}
        for angle_deg in np.linspace(18, 30, 121)
    ]
    far_mm = evaluate(made, deep.changed({"target.scatterers": listed})).position_bound_mm
    assert evaluate(made, deep).position_bound_mm == pytest.approx(far_mm, rel=0.01)


def test_a_floor_that_binds_holds_between_the_scatterers(small):
    lit = hwisac.design(small.changed({"target.region.points": None}), "altmin")
    assert_holds(lit)
    assert evaluate(lit).margins_db["illumination"] < 0.5


@pytest.mark.long
@pytest.mark.parametrize("method", ["refined", "fully-connected", "digital", "omp", "random"])
def test_every_method_holds_anywhere(unknown, method):
    assert_holds(hwisac.design(unknown, method, options=QUICK))


@pytest.mark.long
def test_a_user_may_be_anywhere_in_more_than_a_beam(small):
    wide = hwisac.design(everywhere(small, angle_error_deg=4.0))
    assert_holds(wide)
    assert 0 < evaluate(wide).gap_db < 1


@pytest.mark.long
def test_a_panel_holds_anywhere():
    panel = everywhere(hwisac.example_scenario("panel"), elevation_error_deg=3.0, **ERRORS)
    assert_holds(hwisac.design(panel, options=QUICK))


def test_a_warm_start_holds_anywhere(small_design, unknown):
    warm = hwisac.design(unknown, start=small_design, max_toggles=12, options=QUICK)
    assert_holds(warm)
    assert warm.toggles <= 12


def test_listed_and_whole_regions_mix(unknown):
    listed = {"range_m": [1.0, 1.0], "angle_deg": [50.0, 50.0], "points": [1, 1]}
    mixed = unknown.changed({"target.regions": [listed | {"min_illumination_db": -12.0}]})
    assert_holds(hwisac.design(mixed, "digital"))


@pytest.mark.long
def test_range_sidelobes_hold_anywhere(small):
    changes = {"signal.subcarriers": 16, "target.max_range_sidelobe_db": -11.0}
    made = hwisac.design(everywhere(small).changed(changes), "altmin")
    places = mesh([(0.5, 0.62), (18.0, 30.0), (0, 0)], 101)
    energy = (abs(in_free_space(made)(*places)) ** 2).sum(axis=-1)
    response = abs(np.fft.rfft(energy, 32 * 16)) / energy.sum(axis=1, keepdims=True)
    assert 20 * np.log10(response[:, 32:].max()) < -10.95


@pytest.mark.long
def test_the_reference_solver_lights_a_whole_region(small):
    few = small.changed({"target.region.points": None, "signal.subcarriers": 2})
    assert_holds(hwisac.design(few, "altmin", options=DesignOptions(solver="scs")))


@pytest.mark.long
def test_the_scene_of_the_paper_with_no_place_known(shared, score):
    path = shared / "scenarios/unknown.toml"
    made = hwisac.design(hwisac.load_scenario(path))
    scored = score(path, made)
    assert scored["position_bound_mm"] < 1.05
    assert evaluate(made).position_bound_mm == pytest.approx(scored["position_bound_mm"], rel=5e-3)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"users.0.angle_error_deg": 56.0}, "angle_error_deg reaches to -91°"),
        ({"users.0.angle_error_deg": -1.0}, "angle_error_deg"),
        ({"users.0.range_error_m": 1.49}, "range_m less its error is 0.01 m"),
        ({"users.0.paths": [{"range_m": 1, "angle_deg": 0, "loss_db": 3}]}, "with paths"),
        (
            {"array.antennas": 1024, "array.rows": 32, "target.region.elevation_deg": [-60, 60]},
            "give a region `points`",
        ),
    ],
)
def test_what_has_no_meaning_or_no_end_is_refused(unknown, changes, cause):
    with pytest.raises(InputError, match=cause):
        hwisac.design(unknown.changed(changes))


def test_the_reference_solver_refuses_uncertain_users(unknown):
    with pytest.raises(InputError, match="users' errors"):
        hwisac.design(unknown, options=DesignOptions(solver="scs"))

from dataclasses import replace

import numpy as np
import pytest

from hwisac import DesignOptions, Hardware, design
from hwisac.array.geometry import Geometry
from hwisac.array.places import Places
from hwisac.sensing import estimate_positions, monte_carlo, range_angle_image, simulate_echo

QUICK = DesignOptions(effort=0.2)


def louder(made, by_db):
    scenario = made.scenario
    quiet = {
        f"target.scatterers.{i}.rcs_dbsm": s.rcs_dbsm + by_db
        for i, s in enumerate(scenario.target.scatterers)
    }
    return replace(made, scenario=scenario.changed(quiet))


@pytest.fixture(scope="module")
def unit(small):
    rng = np.random.default_rng(5)
    gain = np.exp(2j * np.pi * rng.random((32, 4)) + rng.normal(0, 0.1, (8, 32, 4)))
    ideal = Hardware.ideal(32, 4, 4)
    return replace(
        ideal, gain=gain, leakage=0.03 * gain, frequency_hz=small.frequency_hz, name="unit"
    )


@pytest.mark.parametrize("calibrated", [False, pytest.param(True, marks=pytest.mark.long)])
def test_the_estimator_reaches_the_full_bound_and_does_not_beat_it(
    small, small_design, unit, calibrated
):
    made = design(small, "altmin", hardware=unit, options=QUICK) if calibrated else small_design
    found = monte_carlo(louder(made, 15), 150, np.random.default_rng(0))
    assert found.sampling_error_db < 0.25
    assert -3 * found.sampling_error_db < found.excess_db < 1
    assert found.rmse_m == pytest.approx(found.bound_m, rel=0.15)


@pytest.mark.long
def test_overlapping_echoes_cost_what_the_full_fim_says(small_design):
    close = {"target.scatterers.1.range_m": 0.52, "target.scatterers.1.angle_deg": 20.0}
    made = louder(replace(small_design, scenario=small_design.scenario.changed(close)), 35)
    found = monte_carlo(made, 100, np.random.default_rng(0))
    assert -3 * found.sampling_error_db < found.excess_db < 1


def test_a_design_for_ideal_links_senses_badly_on_an_uncalibrated_unit(small_design, unit):
    assert monte_carlo(louder(small_design, 15), 5, np.random.default_rng(0), unit).excess_db > 6


def test_a_faint_noise_leaves_the_true_positions(small_design):
    made = louder(small_design, 80)
    found = estimate_positions(made, simulate_echo(made, np.random.default_rng(1)), 3)
    truth = np.transpose(Places.of(made.scenario.target.scatterers).polar)
    assert found[np.argsort(found[:, 0])] == pytest.approx(truth, abs=2e-4)


def test_the_image_peaks_on_a_lone_scatterer_at_its_radar_snr(small_design):
    scatterer = {"range_m": 0.56, "angle_deg": 24.0, "rcs_dbsm": -10.0}
    scenario = small_design.scenario.changed({"target.scatterers": [scatterer]})
    made = replace(small_design, scenario=scenario)
    echo = simulate_echo(made, np.random.default_rng(0))
    image = range_angle_image(made, echo)
    row, column = np.unravel_index(image.power_db.argmax(), image.power_db.shape)
    assert image.range_m[row] == pytest.approx(0.56, abs=0.003)
    assert image.angle_deg[column] == pytest.approx(24, abs=0.3)
    over_noise = (abs(echo.received) ** 2).sum() / scenario.noise_w - echo.received.size
    assert image.peak_snr_db == pytest.approx(10 * np.log10(over_noise), abs=0.3)


def test_a_long_frame_is_averaged_and_costs_no_more_memory(small_design):
    made = replace(small_design, scenario=small_design.scenario.changed({"signal.symbols": 64_000}))
    echo = simulate_echo(made, np.random.default_rng(0))
    assert echo.received.shape == (8, 32, 64)
    assert echo.noise_w == pytest.approx(made.scenario.noise_w / 1000)


def changed(made, changes):
    return replace(made, scenario=made.scenario.changed(changes))


def test_a_panel_finds_elevation_and_shows_it(panel_design):
    made = louder(panel_design, 60)
    echo = simulate_echo(made, np.random.default_rng(0))
    found = estimate_positions(made, echo, 2)
    truth = np.array([[0.4, 15, 5], [0.5, 30, 20]])
    assert found[np.argsort(found[:, 0])] == pytest.approx(truth, abs=2e-3)
    image = range_angle_image(made, echo)
    row, column = np.unravel_index(image.front_db.argmax(), image.front_db.shape)
    assert [image.angle_deg[column], image.elevation_deg[row]] == pytest.approx(found[0, 1:], abs=2)


def test_each_region_is_searched_and_the_gap_between_them_is_not(small_design):
    far = {"range_m": [1.0, 1.1], "angle_deg": [-37.0, -33.0], "points": [1, 1]}
    scatterer = {"range_m": 1.04, "angle_deg": -34.0, "rcs_dbsm": -40.0}
    # The tones alias every 0.3 m, so one box around both regions would hold three of each echo.
    changes = {"target.regions": [far | {"min_illumination_db": -30.0}]}
    made = louder(changed(small_design, changes | {"target.scatterers.2": scatterer}), 60)
    found = estimate_positions(made, simulate_echo(made, np.random.default_rng(0)), 3)
    truth = np.array([[0.5, 18], [0.56, 24], [1.04, -34]])
    assert found[np.argsort(found[:, 0])] == pytest.approx(truth, abs=0.01)


def test_an_elements_pattern_weakens_the_echo_both_ways(small_design):
    scatterer = {"range_m": 0.56, "angle_deg": 30.0, "rcs_dbsm": 20.0}
    peaks_db = []
    for exponent in 0.0, 2.0:
        changes = {"target.scatterers": [scatterer], "array.element_pattern": exponent}
        made = changed(small_design, changes)
        echo = simulate_echo(made, np.random.default_rng(0))
        peaks_db.append(range_angle_image(made, echo).peak_snr_db)
    assert peaks_db[1] - peaks_db[0] == pytest.approx(80 * np.log10(np.cos(np.pi / 6)), abs=0.1)


def test_what_a_calibration_fitted_reaches_the_echo_and_the_estimator(small_design):
    stretch_m = 0.01 * small_design.layout.positions_m
    fitted = Geometry(0.56, stretch_m)
    drawn = louder(small_design, 60)
    built = replace(drawn, hardware=replace(drawn.hardware, geometry=fitted))
    echo = simulate_echo(drawn, np.random.default_rng(0), built.hardware)
    angles = [np.sort(estimate_positions(made, echo, 3)[:, 1]) for made in (built, drawn)]
    assert angles[0] == pytest.approx([18, 24, 30], abs=0.01)
    stretched = np.degrees(np.arcsin(1.01 * np.sin(np.radians([18, 24, 30]))))
    assert angles[1] == pytest.approx(stretched, abs=0.05)


@pytest.mark.long
def test_a_panel_reaches_its_three_axis_bound(panel_design):
    found = monte_carlo(panel_design, 100, np.random.default_rng(0))
    assert found.errors_m.shape == (100, 2, 3)
    assert -3 * found.sampling_error_db < found.excess_db < 1


@pytest.mark.long
@pytest.mark.parametrize(
    "changes",
    [
        {"array.positions_mm": [[1.1 * i + 9 * (i > 15) - 21, 0] for i in range(32)]},
        {"array.pitch_mm": 1.13, "array.element_pattern": 1.5},
        {"target.scatterers.0.elevation_deg": 10.0, "target.scatterers.2.elevation_deg": -6.0},
    ],
    ids=["two tiles", "pattern", "raised"],
)
def test_other_lines_reach_their_bounds(small, changes):
    made = louder(design(small.changed(changes), options=QUICK, best_effort=True), 15)
    found = monte_carlo(made, 80, np.random.default_rng(0))
    assert -3 * found.sampling_error_db < found.excess_db < 1

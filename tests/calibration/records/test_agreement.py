"""Readings beside their prediction."""

import numpy as np

from hwisac_calibration.records.agreement import Match, place_phases


def test_readings_that_share_a_place_give_its_phase_under_any_factor_for_each_tone():
    rng = np.random.default_rng(0)
    predicted = rng.normal(size=(30, 4, 1, 2)) @ [1, 1j]
    place, planted_rad = rng.permutation(np.arange(30) % 5), np.radians([0, 20, -35, 10, 50])
    factors = rng.normal(size=(4, 1, 2)) @ [1, 1j]
    observed = predicted * factors * np.exp(1j * planted_rad[place])[:, None, None]
    phase_rad, steadied = place_phases(Match(observed, predicted, True), place)
    np.testing.assert_allclose(phase_rad - phase_rad[0], planted_rad, atol=1e-3)
    assert steadied.nmse < 1e-6

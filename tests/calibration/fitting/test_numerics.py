import numpy as np
import pytest
from hwisac_calibration.fitting.plan import group_states, random_codes
from hwisac_calibration.fitting.spectrum import smooth
from hwisac_calibration.measuring.steps import OPEN
from hypothesis import given
from hypothesis import strategies as st

from hwisac.array.field import field
from hwisac.array.geometry import Geometry
from hwisac.array.layout import Layout
from hwisac.array.places import Places
from hwisac_calibration.measuring.drift import NO_VISIT, common_gain

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.integers(3, 200), st.integers(1, 64))
def test_every_link_takes_its_codes_evenly(seed, rows, code_count):
    codes = random_codes(np.random.default_rng(seed), rows, 5, code_count)
    for link in codes.T:
        counts = np.bincount(link[link != OPEN], minlength=code_count)
        assert len(counts) == code_count
        assert np.ptp(counts) <= 1
        assert rows / 2 < counts.sum() < rows


@given(seeds, st.integers(2, 100), st.booleans())
def test_a_plan_keeps_to_its_budget_and_to_the_links_that_exist(seed, antennas, has_phase):
    rng = np.random.default_rng(seed)
    exists = rng.random((antennas, 3)) < 0.7
    exists[0] = True
    states, wanted = group_states(rng, exists, 8, has_phase, budget := 6 * exists.sum())
    assert 0.9 * budget <= wanted.sum() <= budget
    assert np.array_equal((states != OPEN).any(axis=0), exists)


@given(seeds, st.floats(-0.3, 0.3))
def test_steady_drift_and_a_jump_in_the_break_come_out_exactly(seed, radians_per_s):
    rng = np.random.default_rng(seed)
    time_s, spell = np.tile(np.arange(21.0), 2), np.repeat([0, 1], 21)
    repeats = time_s % 5 == 0
    clean = rng.normal(size=(42, 6)).view(complex)
    clean[repeats] = clean[0]
    jump = np.stack([np.ones(3), np.exp(rng.normal(size=6).view(complex))])
    s21 = clean * jump[spell] * np.exp((0.01 + 1j * radians_per_s) * time_s)[:, None]
    visit = np.where(repeats, np.arange(42), NO_VISIT)
    assert s21 / common_gain(s21, time_s, visit, 0 * spell, spell) == pytest.approx(clean)


def test_smoothing_keeps_delays_and_shared_ripple_but_not_noise():
    rng, tones = np.random.default_rng(0), np.arange(64)[:, None]
    ripple = (1 + 0.3 * np.sin(tones)) * np.exp(-2j * tones)
    clean = ripple * np.exp(1j * (tones * rng.normal(0, 0.02, 100) + rng.uniform(0, 7, 100)))
    noise = 0.03 * rng.normal(size=(64, 200)).view(complex)
    found = smooth(clean + noise, np.full(100, np.var(noise)), np.ones(100, bool))
    assert np.linalg.norm(found - clean) < 0.3 * np.linalg.norm(noise)


def test_an_element_pattern_shows_away_from_broadside_alone():
    layout, places, tone_hz = Layout.rectangle(2, 1e-9), Places.at(1, [0, 60]), np.array([1e11])
    drawn = Geometry.as_drawn(2, 1.0)
    fitted = Geometry(1.0, np.array([1e-12, 0]), 0.0, 2.0, drawn.element_offset_m, drawn.coupling)
    found, plain = (field(layout.with_fit(g), places, tone_hz) for g in (fitted, drawn))
    assert (found / plain)[:, 0, 0] == pytest.approx([1, 0.25])

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hwisac.array.field import field
from hwisac.array.geometry import Geometry
from hwisac.array.layout import Layout
from hwisac.array.pairs import Pairs
from hwisac.array.places import Places
from hwisac.array.tours import tour_deg
from hwisac_calibration.fitting.band import Band, common_spectrum
from hwisac_calibration.fitting.priors import Evidence, learnt_variance
from hwisac_calibration.measuring.plans.states import random_states
from hwisac_calibration.records.common_gain import NO_VISIT, common_gain
from hwisac_calibration.records.readings import OPEN

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.integers(2, 100), st.integers(1, 64))
def test_states_keep_to_the_links_that_exist_and_leave_no_chain_dark(seed, antennas, code_count):
    rng = np.random.default_rng(seed)
    exists = rng.random((antennas, 3)) < 0.7
    exists[0] = True
    states = random_states(rng, exists, code_count, rng.uniform(0.25, 0.95, 100))
    assert np.array_equal((states != OPEN).any(axis=0), exists)
    assert (states != OPEN).any(axis=1).all()
    assert OPEN <= states.min() <= states.max() < code_count


@given(seeds, st.integers(4, 300), st.floats(5, 85))
def test_a_tour_reaches_both_ends_of_its_span_and_no_further(seed, count, span_deg):
    angles_deg, elevations_deg = tour_deg(np.random.default_rng(seed), count, (span_deg, 0.0)).T
    assert len(angles_deg) == count
    assert abs(angles_deg).max() <= span_deg
    assert [angles_deg.min(), angles_deg.max()] == pytest.approx([-span_deg, span_deg], abs=0.01)
    assert not elevations_deg.any()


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


def test_a_few_tones_keep_delays_and_shared_ripple_but_not_noise():
    rng, tones = np.random.default_rng(0), np.arange(64)[:, None]
    ripple = (1 + 0.3 * np.sin(tones)) * np.exp(-2j * tones)
    clean = ripple * np.exp(1j * (tones * rng.normal(0, 0.02, 100) + rng.uniform(0, 7, 100)))
    noise = 0.03 * rng.normal(size=(64, 200)).view(complex)
    shared = common_spectrum((clean + noise).T)[:, None]
    smooth = (clean + noise) / shared
    band = Band.of(1e11 + 1e8 * tones[:, 0], smooth.T, np.ones(100, bool), True, 16)
    found = shared * band.on_all_tones(band.smoothing @ smooth)
    assert len(band.nodes) < 10
    assert np.linalg.norm(found - clean) < 0.5 * np.linalg.norm(noise)


@pytest.mark.parametrize("variance", [0.0, 2.0, 50.0])
def test_a_prior_is_the_scatter_beyond_the_error_and_an_exception_keeps_its_own(variance):
    estimate = np.random.default_rng(1).normal(0, np.sqrt((1 + variance) / 2), 4000).view(complex)
    estimate[7] = 100
    evidence = Evidence(estimate, np.ones(2000), np.full(2000, 1e-3))
    found = learnt_variance(evidence, np.zeros(2000, int), np.zeros(2000))
    assert np.delete(found, 7) == pytest.approx(variance, rel=0.1)
    assert found[7] == pytest.approx(1e4)


def test_pairs_that_lie_alike_share_an_offset_and_none_spans_a_gap():
    x_m = 1e-3 * np.array([0, 1, 2, 3, 10, 11, 12, 13])
    pairs = Pairs.of(Layout(np.column_stack([x_m, 0 * x_m, 0 * x_m])), 2)
    step = pairs.neighbour - pairs.antenna
    assert sorted(pairs.antenna[step == 1]) == [0, 1, 2, 4, 5, 6]
    assert len(pairs) == 12
    assert len({*zip(step, pairs.offset, strict=True)}) == 2


def test_an_element_pattern_shows_away_from_broadside_alone():
    layout, places, tone_hz = Layout.rectangle(2, 1e-9), Places.at(1, [0, 60]), np.array([1e11])
    drawn, fitted = Geometry.as_drawn(2), Geometry(1.0, np.zeros((2, 3)), pattern_exponent=2.0)
    found, plain = (field(layout.with_fit(g), places, tone_hz) for g in (fitted, drawn))
    assert (found / plain)[:, 0, 0] == pytest.approx([1, 0.25])

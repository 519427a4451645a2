import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import hwisac
from hwisac import DesignOptions, InfeasibleError, InputError, design, evaluate
from hwisac.lab import open_bench, run_sweep
from hwisac.methods.options import METHODS
from hwisac.model.scenario import EXAMPLES
from hwisac.model.scene import build_scene
from hwisac_calibration import calibrate, check, tune
from hwisac_emulator import Emulator

QUICK = DesignOptions(effort=0.2)


def for_rate(scenario, limit_mm, method="refined", objective="rate", options=QUICK, **more):
    return design(
        scenario, method, objective=objective, max_bound_mm=limit_mm, options=options, **more
    )


def rate_of(made):
    return evaluate(made, anywhere=False).sum_rate_bps_per_hz


@pytest.fixture(scope="module")
def fast(small):
    return for_rate(small, 1.5, options=DesignOptions())


@pytest.fixture(scope="module")
def lone(small):
    """One user, and nothing else to serve."""
    user = small.users[0].model_dump() | {"max_exposure_db": None, "min_sinr_db": -30.0}
    return small.changed({"users": [user], "target.region": None})


def snr_of(scenario):
    return np.linalg.norm(build_scene(scenario).rows[:, 0], axis=1) ** 2


def test_the_independent_scorer_confirms_the_bound_and_the_sinrs_behind_the_rate(fast, score):
    scored = score(EXAMPLES / "small.toml", fast)
    assert 1.49 < scored["position_bound_mm"] <= 1.5
    worst_db = np.array([10 + scored["margins_db"][f"sinr[{k}]"] for k in range(2)])
    on_worst_tones = np.log2(1 + 10 ** (worst_db / 10)).sum()
    assert max(on_worst_tones, 12.2) < rate_of(fast) < 1.1 * on_worst_tones


@pytest.mark.parametrize("power_dbm", [-10.0, 21.0, 50.0])
def test_one_user_under_a_loose_bound_gets_the_shannon_rate(lone, power_dbm):
    scenario = lone.changed({"signal.power_dbm": power_dbm})
    shannon = np.log2(1 + snr_of(scenario)).mean()
    assert rate_of(for_rate(scenario, 1e6, "digital")) == pytest.approx(shannon, rel=1e-3)


def test_one_user_is_sent_the_power_that_gives_the_most_bits_per_joule(lone):
    scenario = lone.changed({"signal.power_dbm": 40.0})
    snr, idle_w, amplifiers_w = snr_of(scenario), 0.2 + 32 * 0.3, 10**0.9 / 0.15  # less 1 dB

    def bits_per_joule(share):
        return 4e9 * np.log2(1 + share * snr).mean() / (idle_w + share * amplifiers_w)

    best = minimize_scalar(lambda share: -bits_per_joule(share), bounds=(0, 1))
    assert best.x < 0.1
    made = for_rate(scenario, 1e6, "digital", "efficiency")
    assert evaluate(made).bits_per_joule == pytest.approx(-best.fun, rel=2e-3)


def test_the_bound_at_a_rates_own_floors_is_the_one_that_was_asked(lone):
    """The two objectives trace one frontier."""
    scenario = lone.changed({"signal.subcarriers": 1})
    limit_mm = 1.3 * evaluate(design(scenario, "digital")).position_bound_mm
    sinr_db = 10 * np.log10(2 ** rate_of(for_rate(scenario, limit_mm, "digital")) - 1)
    plain = design(scenario.changed({"users.0.min_sinr_db": sinr_db}), "digital")
    assert evaluate(plain).position_bound_mm == pytest.approx(limit_mm, rel=3e-3)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_meets_the_limit_with_more_than_the_floors_give(small, method):
    figures = evaluate(for_rate(small, 2.5, method), anywhere=False)
    assert (figures.broken, figures.gap_db) == ([], None)
    assert figures.position_bound_mm <= 2.5
    assert figures.sum_rate_bps_per_hz > 2 * np.log2(11) + 0.5


@pytest.mark.long
def test_efficiency_opens_links_and_radiates_less(small):
    scenario = small.changed({"signal.power_dbm": 36.0})
    rate, frugal = (evaluate(for_rate(scenario, 1.5, objective=o)) for o in ("rate", "efficiency"))
    assert frugal.links < rate.links
    assert frugal.margins_db["power"] > 3
    assert frugal.bits_per_joule > 1.5 * rate.bits_per_joule
    assert frugal.position_bound_mm <= 1.5


def test_the_limit_holds_anywhere_in_a_region(score):
    made = for_rate(hwisac.example_scenario("starter"), 2.5)
    assert 2.45 < score(EXAMPLES / "starter.toml", made)["position_bound_mm"] <= 2.5
    assert rate_of(made) > 12


@pytest.mark.parametrize("method", [pytest.param("refined", marks=pytest.mark.long), "digital"])
def test_a_bound_out_of_reach_is_answered_with_one_that_can_be_asked_for(small, method):
    with pytest.raises(InfeasibleError, match="over the limit of 1 mm") as raised:
        for_rate(small, 1.0, method)
    reached_mm = float(re.search(r"to ([\d.]+) or more", str(raised.value))[1])
    assert reached_mm <= evaluate(design(small, method, options=QUICK)).position_bound_mm + 1e-3
    assert evaluate(for_rate(small, reached_mm, method)).position_bound_mm <= reached_mm


def test_floors_out_of_reach_are_named(small):
    with pytest.raises(InfeasibleError, match=r"sinr\[0\] falls short.*Even a fully digital"):
        for_rate(small.changed({"users.0.min_sinr_db": 40.0}), 100.0, "omp")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"objective": "rate"}, "needs `max_bound_mm`"),
        ({"objective": "speed", "max_bound_mm": 2}, "bound, rate, efficiency"),
        ({"max_bound_mm": 2}, "is for an `objective`"),
        (
            {"objective": "rate", "max_bound_mm": 2, "options": DesignOptions(solver="scs")},
            "solver",
        ),
        *(
            ({"objective": "efficiency", "max_bound_mm": limit}, "Give millimetres")
            for limit in (0, -1, np.nan, np.inf, "2", True)
        ),
    ],
)
def test_senseless_requests_are_refused(small, arguments, words):
    with pytest.raises(InputError, match=words):
        design(small, **arguments)


def test_a_rate_needs_users(small):
    with pytest.raises(InputError, match=r"no \[\[users\]\]"):
        for_rate(small.changed({"users": []}), 2.0)


def test_evaluate_holds_a_saved_design_to_its_limit(cli, fast):
    fast.save("d.npz")
    found = cli("evaluate", "d.npz", "--json").json
    assert (found["objective"], found["max_bound_mm"], found["passed"]) == ("rate", 1.5, True)
    text = (EXAMPLES / "small.toml").read_text("utf-8")
    Path("dim.toml").write_text(text.replace("-40.0", "-46.0"), "utf-8")
    dim = cli("evaluate", "d.npz", "--scenario", "dim.toml", "--json")
    assert (dim.status, dim.json["broken"]) == (1, ["position_bound"])
    assert dim.json["margins_db"]["position_bound"] == pytest.approx(-6, abs=0.02)


def test_the_command_names_its_flags(cli):
    words = "design", EXAMPLES / "small.toml", "-o", "d.npz", "--method", "digital"
    missing = cli(*words, "--objective", "rate")
    assert (missing.status, "--max-bound-mm" in missing.err) == (2, True)
    assert cli(*words, "--objective", "rate", "--max-bound-mm", 1).status == 3


def test_a_warm_start_keeps_the_objective_unless_told_otherwise(small, fast):
    moved = small.changed({"users.0.angle_deg": -34.5})
    kept = design(moved, start=fast, max_toggles=8, options=QUICK)
    assert kept.toggles <= 8
    assert rate_of(kept) > 12
    assert evaluate(kept).position_bound_mm <= 1.5
    plain = design(moved, start=fast, objective="bound", options=QUICK)
    assert rate_of(plain) == pytest.approx(2 * np.log2(11), abs=0.2)


def test_tuning_keeps_the_rate_and_the_limit(small):
    with open_bench(Emulator(small, seed=1)) as bench:
        calibration = calibrate(bench, small)
        made = for_rate(small, 1.6, hardware=calibration.hardware_for(small))
        assert check(bench, made, calibration).passed
        tuned = evaluate(tune(bench, made, calibration))
    assert tuned.sum_rate_bps_per_hz == pytest.approx(rate_of(made), rel=0.02)
    assert tuned.sum_rate_bps_per_hz > 12
    assert (tuned.broken, tuned.position_bound_mm <= 1.6) == ([], True)


def test_tuning_fails_if_the_unit_cannot_hold_the_limit(small, small_design):
    asked = replace(small_design, origin={"objective": "rate", "max_bound_mm": 1.0})
    with (
        open_bench(Emulator(small, impairments="none")) as bench,
        pytest.raises(InfeasibleError, match="position_bound by"),
    ):
        tune(bench, asked)


def test_a_sweep_draws_a_rate_that_rises_with_the_limit(small, tmp_path):
    sweep = {"scenario": small, "methods": ["digital"], "objective": "rate"}
    result = run_sweep(sweep | {"vary": {"max_bound_mm": [1, 1.3, 1.6, 2]}}, tmp_path, workers=0)
    assert [row["status"] for row in result.rows] == ["infeasible", "ok", "ok", "ok"]
    assert np.all(np.diff([row["sum_rate_bps_per_hz"] for row in result.rows]) > 0)
    assert (tmp_path / "rate_vs_bound.png").is_file()
    for faulty in sweep, {"scenario": small, "max_bound_mm": 2.0}:
        with pytest.raises(InputError, match="max_bound_mm"):
            run_sweep(faulty, tmp_path, workers=0)

"""A method of one's own, as a file and as a function, and the model that it is given."""

import json
import os
import re
import zipfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import hwisac
from hwisac import Hardware, InfeasibleError, InputError, Links, Places
from hwisac.lab import run_sweep
from hwisac.model.scenario import EXAMPLES
from hwisac.units import SPEED_OF_LIGHT as C

GUIDE = Path(__file__).parents[2] / "docs/guides/own-method.md"
AIMED = re.search(r"```python\n(.*?)```", GUIDE.read_text("utf-8"), re.DOTALL)[1]
SMALL = EXAMPLES / "small.toml"


def method_file(folder, *lines):
    """`mine` starts from the guide's links, and goes on with these lines."""
    body = ["links = subarrays(scenario, hardware, rng)", *lines]
    text = AIMED + "def mine(scenario, hardware, rng):\n" + "".join(f"    {it}\n" for it in body)
    (folder / "own.py").write_text(text, "utf-8")
    return f"{folder / 'own.py'}:mine"


def test_a_built_in_methods_links_get_its_baseband_and_figures(small, small_design):
    made = hwisac.design(small, lambda *_: small_design.links)
    own, built_in = hwisac.evaluate(made), hwisac.evaluate(small_design)
    assert made.method == "test_own.py:<lambda>"
    assert own.position_bound_mm == pytest.approx(built_in.position_bound_mm, rel=2e-3)
    assert own.gap_db == pytest.approx(built_in.gap_db, abs=0.02)


def test_its_own_baseband_is_kept_and_held_to_the_budget(small, small_design):
    def scaled(scenario, hardware, rng, by):
        return small_design.links, by * small_design.baseband

    made = hwisac.design(small, partial(scaled, by=1j))
    assert made.baseband == pytest.approx(1j * small_design.baseband)
    assert made.method == "test_own.py:scaled"
    with pytest.raises(InfeasibleError, match=r"power falls short by 6\.02 dB.*Scale it down"):
        hwisac.design(small, partial(scaled, by=2))


def test_a_method_cannot_change_what_it_is_judged_by(small, small_design):
    def meddling(scenario, hardware, rng):
        hardware.usable[:] = False
        scenario.users.clear()
        return small_design.links

    made = hwisac.design(small.changed({}), meddling)
    assert (len(made.scenario.users), made.hardware.usable.all()) == (2, True)


def test_what_the_hardware_cannot_do_is_refused(small, small_design):
    ideal = Hardware.ideal(32, 4, 4)
    blind = replace(ideal, unit=ideal.unit.model_copy(update={"knows_chain_phase": False}))
    given = small_design.links, small_design.baseband
    for hardware, cause in (replace(ideal, switched=False), "no switches"), (blind, "no phase"):
        with pytest.raises(InputError, match=cause):
            hwisac.design(small, lambda *_: given, hardware=hardware)
    with pytest.raises(InputError, match="cannot go on from"):
        hwisac.design(small, lambda *_: given, start=small_design)


def test_the_command_is_seeded_and_its_file_stands_alone(cli, tmp_path):
    method = method_file(tmp_path, "print('working')", "return links")
    for name, seed in ("a", 1), ("b", 1), ("c", 2):
        ran = cli(
            "design", SMALL, "-o", f"{name}.npz", "--method", method, "--seed", seed, "--json"
        )
        assert (ran.status, ran.json["method"], "working" in ran.err) == (0, "own.py:mine", True)
    (tmp_path / "own.py").unlink()
    a, b, c = (hwisac.load_design(f"{name}.npz") for name in "abc")
    assert np.array_equal(a.precoder, b.precoder)
    assert not np.array_equal(a.switches, c.switches)
    assert cli("evaluate", "a.npz").status == 0
    assert "own.py" in [it["name"] for it in cli("info", "a.npz", "--json").json["inputs"]]
    with zipfile.ZipFile("a.npz") as archive:
        stored = b"".join(map(archive.read, archive.namelist())).replace(b"\0", b"")
    assert b"own.py:mine" in stored
    assert tmp_path.name.encode() not in stored


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("return", 2, "returned nothing"),
        ("return links.switches, links.phase_codes", 2, r"returned \(ndarray, ndarray\)"),
        ("return links, None, None", 2, "Return hwisac.Links"),
        ("return hwisac.Links(links.switches.T, links.phase_codes)", 2, r"\(4, 32\).*\(32, 4\)"),
        ("return hwisac.Links([[1], [1, 1]], 0)", 2, "switches that NumPy cannot"),
        ("return hwisac.Links(links.switches / 2, links.phase_codes)", 2, r"\[0, 0\] = 0.5"),
        ("return hwisac.Links(links.switches, links.switches * 16)", 2, "= 16.*0 to 15"),
        ("return hwisac.Links(links.switches, links.switches * -1)", 2, "= -1.*0 to 15"),
        ("return hwisac.Links(links.switches, links.switches * 1.5)", 2, "= 1.5.*whole"),
        ("return hwisac.Links(links.switches, links.switches * np.nan)", 2, "= nan"),
        ("return hwisac.Links(links.switches, links.switches * 1j)", 2, "real numbers"),
        ("return links, np.ones((4, 2))", 2, r"shape \(4, 2\).*8 by 4 by at least 2"),
        ("return links, np.ones((8, 4, 1))", 2, "at least 2 streams"),
        ("return links, np.full((8, 4, 2), np.inf)", 2, "not finite"),
        ("return links, 'best'", 2, "array of numbers"),
        ("np.linalg.inv(np.zeros((2, 2)))", 2, r"at line 21 with LinAlgError"),
        ("raise SystemExit(0)", 2, "SystemExit"),
        ("return (", 2, "cannot be loaded: SyntaxError"),
        ("pass\nraise SystemExit(0)", 2, "sys.exit"),
        ("pass\nmine = lambda scenario: 0", 2, r"function of \(scenario, hardware, rng\)"),
        ("pass\ndel mine", 2, "own.py has no attribute 'mine'"),
        ("return links, np.ones((8, 4, 2))", 3, "over the budget of 0.0125 W"),
        ("return links, np.zeros((8, 4, 2))", 3, "falls short"),
        ("return hwisac.Links(hardware.usable, links.phase_codes)", 3, "max_links_per_chain"),
        ("return links.with_link(0, 0, None)", 3, r"edge_antennas.*\[11, 12, 12, 12\]"),
        ("return hwisac.Links.all_open(32, 4)", 3, "min_links_per_chain"),
    ],
)
def test_a_fault_is_named_and_nothing_is_written(cli, tmp_path, line, status, cause):
    ran = cli("design", SMALL, "-o", "out.npz", "--method", method_file(tmp_path, line))
    assert (ran.status, Path("out.npz").exists()) == (status, False), ran.err
    assert re.search(cause, ran.err), ran.err


def test_an_edit_within_the_second_is_not_hidden_by_cached_bytecode(small, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.dont_write_bytecode", False)
    for word in "one", "two":
        method = method_file(tmp_path, f"raise ValueError('{word}')")
        os.utime(tmp_path / "own.py", (0, 0))
        with pytest.raises(InputError, match=word):
            hwisac.design(small, method)


def sweep_of(folder, *methods):
    text = f"scenario = '{SMALL}'\nmethods = {json.dumps(methods)}\n[vary]\nseed = [1, 2]\n"
    (folder / "sweep.toml").write_text(text, "utf-8")
    return folder / "sweep.toml"


@pytest.mark.long
def test_a_sweep_finds_the_file_beside_it_and_runs_again_only_what_an_edit_touches(tmp_path):
    (folder := tmp_path / "first").mkdir()
    method_file(folder, "print('working')", "return links")
    sweep, out = sweep_of(folder, "own.py:mine", "digital"), tmp_path / "out"
    first = run_sweep(sweep, out, workers=2, keep_designs=True)
    assert [row["status"] for row in first.rows] == ["ok"] * 4
    assert hwisac.load_design(out / first.rows[0]["design_file"]).method == "own.py:mine"
    assert "own.py:mine" in (out / "report.html").read_text("utf-8")
    sweep = folder.rename(tmp_path / "moved") / sweep.name
    assert run_sweep(sweep, out, workers=0, plots=False).computed == 0
    method_file(sweep.parent, "return links.with_link(0, 0, None)")
    after = run_sweep(sweep, out, workers=0, plots=False)
    assert (after.computed, after.reused, after.rows[0]["status"]) == (2, 2, "infeasible")


def test_a_sweep_keeps_no_row_of_a_file_that_was_edited_meanwhile(tmp_path):
    method_file(tmp_path, "with open(__file__, 'a') as file: file.write('#')", "return links")
    with pytest.warns(hwisac.HwisacWarning, match="changed during the sweep"):
        result = run_sweep(sweep_of(tmp_path, "own.py:mine"), tmp_path, workers=0, plots=False)
    assert [row["status"] for row in result.rows] == ["ok", "failed"]


@pytest.mark.parametrize(
    ("methods", "cause"),
    [
        (["absent.py:mine"], "absent.py:mine, which cannot be loaded"),
        (["omp", "own.py"], r"methods\[1\] is 'own.py'.*file.py:function"),
        ([3], r"methods\[0\] is 3"),
        (["omp", "omp"], "omp twice"),
    ],
)
def test_a_sweep_refuses_a_method_before_any_work(tmp_path, methods, cause):
    with pytest.raises(InputError, match=cause):
        run_sweep(sweep_of(tmp_path, *methods), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_sweep_takes_a_function_and_never_reuses_its_cases(small, small_design, tmp_path):
    for links, status in (small_design.links, "ok"), (Links.all_open(32, 4), "infeasible"):
        sweep = {"scenario": small, "methods": [partial(lambda given, *_: given, links)]}
        assert run_sweep(sweep, tmp_path, workers=2, plots=False).rows[0]["status"] == status


def test_steering_is_the_spherical_wave_whatever_form_the_places_have(small):
    places = [(1.5, -35), (2.0, -10)]
    at = np.array([r * np.exp(1j * np.radians(a)) for r, a in places])[:, None]
    extra_m = abs(at - 1j * small.antenna_x_m) - abs(at)
    waves = np.exp(-2j * np.pi * small.frequency_hz[:, None, None] * extra_m / C) / np.sqrt(32)
    mixed = [small.users[0], (2.0, -10, 0)]
    for form in places, np.array(places), small.users, Places.of(small.users), mixed, iter(places):
        assert hwisac.steering(small, form) == pytest.approx(waves)
    for one in small.users[0], places[0], np.array(places[0]):
        assert hwisac.steering(small, one) == pytest.approx(waves[:, :1])
    assert hwisac.steering(small, []).shape == (8, 0, 32)
    assert hwisac.steering(small, (np.inf, 0)) == pytest.approx(32**-0.5, abs=1e-4)


@pytest.mark.parametrize(
    "places", [None, 3.0, "12", [1.0], [[1, 2, 3, 4]], [[-35, 1.5]], [[1, 140]], [[1, np.nan]]]
)
def test_steering_refuses_what_is_no_place(small, places):
    with pytest.raises(InputError, match="`places`"):
        hwisac.steering(small, places)


def test_a_given_channel_comes_back_and_its_user_has_no_place(small, tmp_path):
    given = np.random.default_rng(0).normal(size=(8, 64)).view(complex) * 1e-4
    np.savez(tmp_path / "h.npz", channel=given, frequency_hz=small.frequency_hz)
    scenario = small.changed({"users.1": {"channel": str(tmp_path / "h.npz"), "min_sinr_db": 10.0}})
    assert hwisac.channels(scenario)[:, 1] == pytest.approx(given)
    with pytest.raises(InputError, match="no place"):
        hwisac.steering(scenario, scenario.users)


def test_channels_have_the_gain_of_friis_and_give_the_designs_sinr(small, small_design):
    channels = hwisac.channels(small)
    friis = 32 * 4 * (C / small.frequency_hz / (4 * np.pi * 1.5)) ** 2 * 10 ** (-1.5e-3 / 10)
    assert np.linalg.norm(channels[:, 0], axis=1) ** 2 == pytest.approx(friis)
    heard_w = abs(channels @ small_design.precoder)[:, 1] ** 2
    sinr = heard_w[:, 1] / (heard_w.sum(axis=1) - heard_w[:, 1] + small.noise_w)
    margin_db = hwisac.evaluate(small_design).margins_db["sinr[1]"]
    assert 10 * np.log10(sinr.min()) - 10 == pytest.approx(margin_db, abs=1e-6)
    assert hwisac.channels(small.changed({"users": []})).shape == (8, 0, 32)

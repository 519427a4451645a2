from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from hwisac.lab.planning import save_plan
from hwisac.model.scenario import EXAMPLES
from hwisac.sensing import load_recording
from tests.sensing.room import write_sigmf

IDEAL_BENCH = '[emulator]\nimpairments = "none"\n'


@pytest.fixture
def played(cli, small_design):
    small_design.save("d.npz")
    Path("bench.toml").write_text(IDEAL_BENCH)
    ran = cli("play", "d.npz", "-o", "air", "--bench", "bench.toml", "--clutter", "--json")
    assert ran.status == 0, ran.err
    return ran.json


def test_waveform_reports_what_it_wrote(cli, small_design):
    small_design.save("d.npz")
    ran = cli("waveform", "d.npz", "-o", "w.sigmf-meta", "--modulation", "16QAM", "--json").json
    samples = np.fromfile("w.sigmf-data", "<c8").reshape(-1, 4)
    power = abs(samples) ** 2
    assert ran["papr_db"] == pytest.approx(10 * np.log10(power.max(0) / power.mean(0)), abs=1e-3)
    assert ran["dac_scale"] * abs(samples.view("<f4")).max() == pytest.approx(1)
    assert "peak-to-average" in cli("waveform", "d.npz", "-o", "w.mat").out
    assert "must end in .sigmf-meta or .mat" in cli("waveform", "d.npz", "-o", "w.wav").err
    assert "--oversampling is 1" in cli("waveform", "d.npz", "-o", "w.mat", "--oversampling", 1).err
    whole = cli(
        "waveform", "d.npz", "-o", "w.mat", "--min-samples", 3 * ran["samples"] - 1, "--json"
    )
    assert whole.json["samples"] == 3 * ran["samples"]


def test_play_leaves_none_of_an_earlier_runs_captures(cli, played, small_design):
    Path("air/notes.txt").write_text("mine")
    users = [small_design.scenario.users[0].model_dump()]
    replace(small_design, scenario=small_design.scenario.changed({"users": users})).save("one.npz")
    assert cli("play", "one.npz", "-o", "air", "--frames", 0).status == 2
    assert Path("air/empty.sigmf-data").exists()
    assert cli("play", "one.npz", "-o", "air").status == 0
    assert {path.stem for path in Path("air").iterdir()} == {"transmit", "user-0", "echo", "notes"}


def test_receive_exits_by_the_verdict(cli, played):
    good = cli("receive", "d.npz", played["users"][1], "--user", 1, "--json", "--report", "r.html")
    assert (good.status, good.json["emulated"], len(good.json["sinr_db"])) == (0, True, 8)
    assert good.json["evm_db"] == pytest.approx(-10, abs=1)
    assert "PASS" in Path("r.html").read_text("utf-8")
    assert cli("receive", "d.npz", played["users"][1], "--user", 0).status == 1
    bad = cli("receive", "d.npz", played["users"][1], "--user", 1, "--seed", 5)
    assert (bad.status, "--seed 5" in bad.err) == (2, True)


def test_sense_takes_a_file_for_each_antenna_and_an_empty_room(cli, played):
    for antenna, row in enumerate(load_recording(played["echo"]).samples):
        write_sigmf(f"rx{antenna}.sigmf-meta", row[None], 8e9, 140e9)
    files = sorted(Path().glob("rx*.sigmf-meta"))
    outputs = "--report", "e.html", "--image", "e.png", "--json"
    ran = cli("sense", "d.npz", "--echo", *files, "--empty", played["empty"], *outputs)
    ranges, angles = np.sort(ran.json["positions"], axis=0).T
    assert ranges == pytest.approx([0.5, 0.56, 0.62], abs=0.004)
    assert angles == pytest.approx([18, 24, 30], abs=0.4)
    assert Path("e.png").read_bytes().startswith(b"\x89PNG")
    assert "3 scatterers located" in Path("e.html").read_text("utf-8")
    assert "Give one with --echo" in cli("sense", "d.npz", "--find-count").err


def test_sense_exits_1_with_no_places_where_the_fit_leaves_the_echo_unexplained(cli, played):
    samples = load_recording(played["echo"]).samples - load_recording(played["empty"]).samples
    write_sigmf("turned.sigmf-meta", samples * 1j ** (np.arange(32)[:, None] // 16), 8e9, 140e9)
    outputs = "--report", "e.html", "--image", "e.png", "--json"
    ran = cli("sense", "d.npz", "--echo", "turned.sigmf-meta", *outputs)
    assert (ran.status, ran.json["passed"]) == (1, False)
    assert ran.json["positions"] == ran.json["uncertainty"] == []
    assert ran.json["unexplained_db"] > -10
    assert "±" not in cli("sense", "d.npz", "--echo", "turned.sigmf-meta").out


@pytest.mark.long
@pytest.mark.usefixtures("short_search")
def test_follow_exits_1_for_a_lost_track_and_keeps_its_results(cli, small_design):
    save_plan([small_design] * 3, "run")
    fast = (EXAMPLES / "small.toml").read_text() + "[target]\nvelocity_m_s = [0, 0, 30]\n"
    Path("s.toml").write_text(fast)
    Path("bench.toml").write_text(IDEAL_BENCH)
    options = "--frames", 2, "--cold-frames", 0, "--bench", "bench.toml", "--json"
    ran = cli("follow", "s.toml", "-o", "run", *options)
    assert (ran.status, ran.json["passed"]) == (1, False)
    assert {path.name for path in Path("run").iterdir()} >= {"report.html", "track.csv", "plan"}
    assert len(list(Path("run/plan").iterdir())) == 2


def test_replay_refuses_a_plan_that_breaks_a_constraint(cli, small_design):
    save_plan([small_design, replace(small_design, best_effort=True)], "run")
    ran = cli("replay", "run")
    assert (ran.status, "--best-effort" in ran.err) == (2, True)
    assert cli("replay", "run", "--best-effort").status == 0


@pytest.mark.long
def test_follow_writes_a_track_a_report_and_a_plan_that_replays(cli):
    moving = (EXAMPLES / "small.toml").read_text() + "[target]\nvelocity_m_s = [0.5, 0, 0]\n"
    Path("s.toml").write_text(moving)
    ran = cli("follow", "s.toml", "-o", "run", "--frames", 10, "--max-toggles", 6, "--json").json
    assert ran["rms_error_mm"] < 3
    assert ran["most_toggles"] <= 6 < ran["cold"]["mean_toggles"]
    header, *rows = Path("run/track.csv").read_text().splitlines()
    assert header.startswith("frame,scatterer,range_m,angle_deg,toggles")
    assert len(rows) == 30
    assert "Designing is slower than the frame" in Path("run/report.html").read_text("utf-8")
    replayed = cli("replay", "run", "--json").json
    assert (replayed["frames"], replayed["designs"], replayed["late_frames"]) == (10, 8, 0)
    Path("fast.toml").write_text(moving + "[power]\nupdate_interval_ms = 0.5\n")
    assert cli("replay", "fast.toml", "--frames", 3).status == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [(["--frames", 0], "--frames is 0"), (["--frames", 2, "--max-toggles", -1], "--max-toggles")],
)
def test_follow_refuses_bad_options_at_once(cli, options, cause):
    ran = cli("follow", EXAMPLES / "small.toml", "-o", "run", *options)
    assert (ran.status, cause in ran.err) == (2, True)

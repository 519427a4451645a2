from pathlib import Path

from hwisac.scenario import EXAMPLES


def test_the_demo_closes_the_loop_and_leaves_files_that_repeat_it(cli):
    ran = cli("demo", "-o", "out", "--scenario", EXAMPLES / "small.toml", "--json")
    found = ran.json
    assert (ran.status, found["passed"], found["emulated"]) == (0, True, True)
    assert found["ideal"]["nmse_db"] <= -35
    assert found["uncalibrated"]["causes"] == ["not-calibrated"]
    assert not found["uncalibrated"]["check"]["passed"]
    assert found["calibrated"]["nmse_db"] <= -33

    page = Path("out/report.html").read_text("utf-8")
    parts = "PASS", "Emulated", "Before and after", "Margins", "Range-angle map", "Links</h2>"
    places = [page.index(part) for part in (*parts, "Power, latency and energy")]
    assert places == sorted(places)
    assert f"{found['calibrated']['nmse_db']:.1f} dB" in page

    assert cli("compare", "out/design-nominal.npz", "out/cut-uncalibrated.npz").status == 1
    assert (
        cli("check", "out/design-calibrated.npz", "--calibration", "out/calibration.npz").status
        == 0
    )

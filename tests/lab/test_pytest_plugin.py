"""The plugin as a lab meets it: found by its entry point, in a pytest of its own."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from hwisac.lab import serve_emulator
from hwisac.lab.starters import write_starters
from hwisac.model.scenario import EXAMPLES, load_scenario
from hwisac_emulator import Emulator

LAB_TESTS = """
import pytest

def test_any_bench(bench):
    assert bench.board.all_off().verified
    print("UNIT", bench.board.identity.serial, bench.read(0).shape)

@pytest.mark.hwisac_seed(7)
def test_seed(bench):
    print("SEEDED", bench.board.identity.serial)

@pytest.mark.hwisac_impairments("none")
def test_nothing_leaks(bench):
    assert not bench.read(0).any()

@pytest.mark.hwisac_faults(limit_switch_deg=5.0)
def test_fault(bench):
    with pytest.raises(Exception, match="HARDWARE LIMIT"):
        bench.move(3, 10)

@pytest.mark.hwisac_emulator(analyser="zna")
def test_emulator_is_the_one_behind_the_bench(bench, bench_emulator):
    bench.read(0)
    assert "ZNA" in bench.analyser.identity and bench_emulator.rf_on
"""


def run_pytest(folder, source, *options):
    (folder / "test_lab.py").write_text(source)
    command = [sys.executable, "-m", "pytest", "-s", "--strict-markers", "test_lab.py", *options]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120).stdout


@pytest.mark.long
def test_the_tests_in_the_manual_pass(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "testing.md").read_text(encoding="utf-8")
    first, *rest = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert len(first.splitlines()) <= 16
    assert "3 passed" in run_pytest(tmp_path, "\n".join([first, *rest]))


def test_the_bench_is_the_emulator_by_default_and_markers_choose_it(tmp_path):
    printed = run_pytest(tmp_path, LAB_TESTS)
    assert "5 passed" in printed
    assert "UNIT EMU-0 (8,)" in printed and "SEEDED EMU-7" in printed


@pytest.mark.long
def test_an_option_names_other_hardware_and_skips_what_needs_the_emulator(tmp_path, paper):
    (tmp_path / "pytest.ini").write_text(f"[pytest]\nhwisac_scenario = '{EXAMPLES / 'paper.toml'}'")
    emulator = Emulator(paper, seed=3)
    with serve_emulator(emulator, tmp_path / "lab.toml"):
        printed = run_pytest(tmp_path, LAB_TESTS, "--hwisac-bench=lab.toml")
    assert "2 passed, 3 skipped" in printed
    assert "UNIT EMU-3 (64,)" in printed and "SEEDED EMU-3" in printed
    assert not emulator.rf_on


SESSION_TESTS = """
import pytest

def test_first(session_bench, session_calibration):
    print("READINGS", session_bench.readings)
    session_bench.tune([140e9])
    session_bench.read(0)
    pytest.fail("with RF on")

def test_second(session_bench, session_calibration, bench):
    assert session_bench.analyser.scpi.ask("OUTP?") == ["0"]
    print("READINGS", session_bench.readings - 1)
    session_calibration.require_board(bench)
    assert bench.read(0).shape == (8,)
"""


@pytest.mark.parametrize("real", [False, pytest.param(True, marks=pytest.mark.long)])
def test_a_run_calibrates_once_and_rf_is_off_between_its_tests(tmp_path, real):
    scenario = (EXAMPLES / "small.toml").read_text().partition("[[users]]")[0]
    for key, value in {"antennas": 8, "rf_chains": 2, "max_links_per_chain": 8}.items():
        scenario = re.sub(rf"(?m)^{key} = \d+", f"{key} = {value}", scenario)
    (tmp_path / "s.toml").write_text(scenario)
    with serve_emulator(Emulator(load_scenario(tmp_path / "s.toml")), tmp_path / "lab.toml"):
        options = ["--hwisac-scenario=s.toml", *(["--hwisac-bench=lab.toml"] if real else [])]
        printed = run_pytest(tmp_path, SESSION_TESTS, *options)
    assert "1 failed, 1 passed" in printed and "with RF on" in printed
    first, second = re.findall(r"READINGS (\d+)", printed)
    assert first == second != "0"


RAISING_FIXTURE = """
import pytest

@pytest.fixture
def broken(session_bench):
    yield
    session_bench.read(0)
    raise OSError

def test_first(broken):
    pass

def test_second(session_bench):
    assert session_bench.analyser.scpi.ask("OUTP?") == ["0"]
"""


@pytest.mark.long
def test_rf_goes_off_after_a_fixture_that_raises(tmp_path):
    assert "2 passed, 1 error" in run_pytest(tmp_path, RAISING_FIXTURE)


@pytest.mark.long
def test_a_lost_ini_file_does_not_test_the_example_in_silence(tmp_path):
    (project := tmp_path / "project").mkdir()
    (project / "pytest.ini").write_text(f"[pytest]\nhwisac_scenario = '{EXAMPLES / 'paper.toml'}'")
    for folder in tmp_path, project:
        (folder / "bench.toml").write_text("[emulator]")
    (tmp_path / "pytest.ini").write_text("[pytest]")
    source = "def test_size(bench_scenario): assert bench_scenario.array.antennas == 128"
    assert "1 passed" in run_pytest(project, source, "--hwisac-bench", "bench.toml")
    printed = run_pytest(project, source, "--hwisac-bench", "../bench.toml")
    assert "Write --hwisac-bench=../bench.toml" in printed
    (tmp_path / "pytest.ini").write_text(f"[pytest]\nhwisac_scenario = '{EXAMPLES / 'small.toml'}'")
    printed = run_pytest(project, source, "--hwisac-bench", "../bench.toml")
    assert "Write --hwisac-bench=../bench.toml" in printed  # nor another project's scenario


def test_a_project_that_does_not_use_it_imports_nothing_heavy(tmp_path):
    source = (
        "import sys\n"
        "def test_imports():\n"
        "    ours = sorted(name for name in sys.modules if name.startswith('hwisac'))\n"
        "    assert ours == ['hwisac', 'hwisac.lab', 'hwisac.lab.pytest_plugin']\n"
        "    assert not {'numpy', 'pydantic', 'pyvisa', 'serial'} & set(sys.modules)\n"
    )
    assert "1 passed" in run_pytest(tmp_path, source, "--disable-plugin-autoload", "-p", "hwisac")


OWN_BOARD = """
def test_own(bench, session_bench, bench_scenario):
    assert bench_scenario.array.antennas == 16
    for opened in bench, session_bench:
        assert opened.emulated and opened.board.profile.name == "ours"
"""


@pytest.fixture
def lab(tmp_path):
    write_starters(tmp_path)
    edit(tmp_path / "scenario.toml", "antennas = 32", "antennas = 16")
    edit(tmp_path / "board.toml", 'name = "reference"', 'name = "ours"')
    return tmp_path


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def test_a_real_bench_file_lends_its_board_and_no_device(lab):
    board = f"[board]\nprofile = 'board.toml'\nport = '{lab / 'no-port'}'"
    (lab / "bench.toml").write_text(f"scenario = 'scenario.toml'\n{board}")
    assert "1 passed" in run_pytest(lab, OWN_BOARD)
    assert "cannot open the port" in run_pytest(lab, OWN_BOARD, "--hwisac-bench=bench.toml")


@pytest.mark.long
def test_the_folders_files_are_found_from_below_and_with_no_bench_file(lab):
    (lab / "pytest.ini").write_text("[pytest]")
    (lab / "tests").mkdir()
    assert "1 passed" in run_pytest(lab / "tests", OWN_BOARD)
    (lab / "bench.toml").unlink()
    assert "1 passed" in run_pytest(lab, OWN_BOARD)


@pytest.mark.long
@pytest.mark.parametrize("name", ["board.toml", "scenario.toml", "bench.toml"])
def test_a_broken_file_of_the_lab_fails_the_run(lab, name):
    (lab / name).write_text("not even TOML")
    printed = run_pytest(lab, OWN_BOARD)
    assert "1 error" in printed and re.search(f"InputError: .*{name}", printed)


@pytest.mark.long
def test_a_lab_s_own_class_is_not_built_unasked(lab):
    (lab / "mine.py").write_text("raise SystemExit('it would connect')")
    edit(lab / "bench.toml", "[analyser]", "[analyser]\ndriver = 'mine.py:Analyser'")
    assert "1 passed" in run_pytest(lab, OWN_BOARD)


AT_CARRIER = """
import pytest
import hwisac

@pytest.fixture(scope="session")
def bench_scenario():
    return hwisac.load_scenario("{name}.toml")

def test_carrier({arguments}):
    made, bench = (request.getfixturevalue(it) for it in ("session_calibration", "session_bench"))
    assert made.hardware.frequency_hz.mean() == pytest.approx({name}e9, rel=1e-3)
    print("TAKEN", bench.readings)
"""


@pytest.mark.long
def test_a_calibration_is_shared_only_by_modules_of_one_scenario(tmp_path):
    scenario = (EXAMPLES / "small.toml").read_text().partition("[[users]]")[0]
    for key, value in {"antennas": 8, "rf_chains": 2, "max_links_per_chain": 8}.items():
        scenario = re.sub(rf"(?m)^{key} = \d+", f"{key} = {value}", scenario)
    for ghz in 140, 120:
        text = re.sub(r"(?m)^carrier_ghz = \S+", f"carrier_ghz = {ghz}", scenario)
        (tmp_path / f"{ghz}.toml").write_text(text)
    first = AT_CARRIER.format(name=140, arguments="request, session_calibration")
    other, again = (AT_CARRIER.format(name=ghz, arguments="request") for ghz in (120, 140))
    (tmp_path / "test_other.py").write_text(other)
    (tmp_path / "test_again.py").write_text(again)
    printed = run_pytest(tmp_path, first, "test_other.py", "test_again.py")
    assert "3 passed" in printed, printed
    assert [int(count) > 0 for count in re.findall(r"TAKEN (\d+)", printed)] == [True, True, False]

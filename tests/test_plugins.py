"""A lab's own class cannot choose a command's status, or leave RF on."""

from pathlib import Path

import pytest

CLASSES = """
import sys
from pathlib import Path

import numpy as np

def step(name):
    if name == {fails!r}:
        {how}

step("import")

class Analyser:
    identity = "own"
    def __init__(self): step("analyser")
    @property
    def has_phase(self):
        step("has_phase")
        return True
    def tune(self, sweep):
        step("tune")
        self.tones = len(sweep.frequency_hz)
    def set_rf(self, on): Path("rf").write_text(str(on))
    def measure(self):
        step("measure")
        return np.ones(self.tones)
    def close(self): step("close")

class Stage:
    identity, at = "own", {{}}
    def start(self, axis, position):
        step("start")
        self.at[axis] = position
    def poll(self, axis):
        step("poll")
        return True, self.at.get(axis, 0.0)
    def stop(self): pass

class Board:
    identity = "own"
    def __init__(self): step("board")
    def write(self, *state):
        step("write")
        self.state = state
    def read(self): return self.state
    def route(self, chain): step("route")
"""
BENCH = """
board.driver = "own.py:Board"
analyser.driver = "own.py:Analyser"
positioner.driver = "own.py:Stage"
"""
CALLS = "board", "write", "route", "analyser", "has_phase", "tune", "measure", "start", "poll"


@pytest.fixture
def measure(cli, small_design):
    def run(fails, how):
        Path("own.py").write_text(CLASSES.format(fails=fails, how=how))
        Path("bench.toml").write_text(BENCH)
        Path("rf").write_text("False")
        small_design.save("d.npz")
        return cli("measure", "d.npz", "-o", "m.npz", "--points", 2, "--bench", "bench.toml")

    return run


@pytest.mark.parametrize("fails", ["import", *CALLS])
def test_an_exit_is_status_4_with_rf_off(measure, fails):
    ran = measure(fails, "sys.exit(0)")
    assert ran.status == 4 and "called sys.exit(0)" in ran.err
    assert Path("rf").read_text() == "False" and not Path("m.npz").exists()


@pytest.mark.parametrize("fails", CALLS)
def test_every_kind_of_class_fails_with_the_same_status(measure, fails):
    ran = measure(fails, "raise KeyError('mine')")
    assert ran.status == 4 and "KeyError('mine')" in ran.err
    assert Path("rf").read_text() == "False"


def test_an_exit_as_it_closes_spoils_no_finished_work(measure):
    ran = measure("close", "sys.exit(3)")
    assert ran.status == 0 and "close() called sys.exit(3)" in ran.err
    assert Path("m.npz").exists()

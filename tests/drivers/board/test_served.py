"""The emulated board behind a real pty or socket."""

import subprocess
import sys
import threading

import pytest

from benchmarks.flashing import random_links, same
from hwisac import DeviceError
from hwisac_drivers import load_profile, open_board
from hwisac_emulator import EmulatedBoard
from hwisac_emulator.board.faults import SerialFaults
from hwisac_emulator.board.server import serve_board, serve_on_socket
from hwisac_emulator.clock import SimulatedClock
from tests.drivers.board.rigs import sized


@pytest.mark.parametrize("serve", [serve_board, serve_on_socket])
def test_a_second_host_is_kept_out_and_the_state_outlasts_the_first(serve, rng):
    profile = sized("reference", 32, 4)
    with serve(EmulatedBoard(profile, SimulatedClock()), threading.Lock()) as port:
        with open_board(port, profile) as board:
            with pytest.raises(DeviceError, match="other program"), open_board(port, profile):
                pytest.fail("it opened")
            board.flash(links := random_links(profile, rng))
        with open_board(port, profile) as board:
            assert same(board.read_links(), links)


@pytest.mark.parametrize("serve", [serve_board, serve_on_socket])
def test_a_served_board_that_resets_on_opening_is_waited_for(serve):
    faults = SerialFaults(reset_on_open=1.0)
    emulated = EmulatedBoard(sized("reference", 8, 2), SimulatedClock(), faults=faults)
    with serve(emulated, threading.Lock()) as port:
        for _ in range(2):
            with open_board(port, emulated.profile, timeout_s=0.05) as board:
                assert board.all_off().verified
    assert emulated.dice.struck["reset_on_open"] == 2


@pytest.mark.parametrize(("requests", "latched"), [(4, False), (6, True)])
def test_a_killed_flash_command_leaves_a_whole_state_and_a_free_port(
    small_design, tmp_path, rng, requests, latched
):
    profile = load_profile("reference", small_design.scenario)
    emulated, reached = EmulatedBoard(profile, SimulatedClock()), threading.Event()
    deliver, heard = emulated.receive, []

    def withhold_the_last_reply(data):
        """IDENTIFY, STATUS, CHECKSUMS, two WRITEs, and then LATCH."""
        if reached.is_set():
            return b""
        reply = deliver(data)
        heard.extend([reply] if reply not in (b"", *heard) else [])
        if len(heard) < requests:
            return reply
        reached.set()
        return b""

    small_design.save(tmp_path / "d.npz")
    with serve_board(emulated, threading.Lock()) as port:
        with open_board(port, profile) as board:
            board.flash(old := random_links(profile, rng))
        emulated.receive = withhold_the_last_reply
        (tmp_path / "bench.toml").write_text(f'[board]\nport = "{port}"\n')
        command = [sys.executable, "-m", "hwisac", "flash", "d.npz", "--bench", "bench.toml"]
        with subprocess.Popen(command, cwd=tmp_path) as flashing:
            in_time = reached.wait(60)
            flashing.kill()
        assert in_time
        emulated.receive = deliver
        with open_board(port, profile) as board:
            assert same(emulated.links, small_design.links if latched else old)
            assert board.flash(following := random_links(profile, rng)).verified
    assert same(emulated.links, following)

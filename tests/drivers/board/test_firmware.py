"""What only the C firmware does: drive a bus, survive a reset in a latch, and fit a real part."""

import subprocess
from zlib import crc32

import pytest

from benchmarks.flashing import random_links, same
from hwisac_drivers import FlashError, export_firmware_header, load_profile, open_board, pack
from hwisac_emulator.board.registers import bus_words
from tests.drivers.board.rigs import FIRMWARE, LATCH, STRICT, frame, require_tool

pytestmark = pytest.mark.filterwarnings("ignore:.*is unverified")


@pytest.mark.parametrize("name", ["adar1000", "pe44820"])
def test_the_bus_carries_the_compiled_words_and_then_it_waits(start_rig, name, rng):
    rig = start_rig("firmware", name)
    with open_board(rig.port, rig.profile, timeout_s=10) as board:
        board.flash(links := random_links(rig.profile, rng))
    sent, _, waited_us = rig.order("a")
    assert list(bus_words(sent)) == list(bus_words(pack(links, rig.profile)))
    assert waited_us == 20


@pytest.mark.parametrize(("name", "array"), [("reference", "old"), ("adar1000", "unknown")])
def test_a_part_that_reads_back_wrong_is_named_and_the_old_state_stays(start_rig, name, array, rng):
    rig = start_rig("firmware", name)
    new = random_links(rig.profile, rng, share=1.0)
    new.phase_codes[0, 0] = 2
    with open_board(rig.port, rig.profile, timeout_s=10) as board:
        board.flash(old := random_links(rig.profile, rng))
        rig.order("s 16")
        with pytest.raises(FlashError, match=r"\(chain 0, antenna 0\).*the part itself") as failure:
            board.flash(new)
        assert failure.value.array == array
        assert same(rig.links, old) and same(board.read_links(), old)


@pytest.mark.parametrize("name", ["reference", "adar1000", "pe44820"])
def test_a_reset_in_the_middle_of_a_latch_puts_the_old_state_back(start_rig, name, rng):
    rig = start_rig("firmware", name)
    old, new = random_links(rig.profile, rng), random_links(rig.profile, rng)
    with open_board(rig.port, rig.profile, timeout_s=10) as board:
        board.flash(old)
    with rig.host() as host:
        host.stage(image := pack(new, rig.profile))
        rig.order("x 30")
        host.port.write(frame(0, LATCH, bytes([2, 0, 0, 0]) + crc32(image).to_bytes(4)))
        assert host.port.read(1) == b"\0"  # it starts again, with no reply
    with open_board(rig.port, rig.profile, timeout_s=10) as board:
        assert same(rig.links, old) and same(board.read_links(), old)
        assert rig.latches == 2
        board.flash(new)
    assert same(rig.links, new)


@pytest.mark.parametrize("name", ["reference", "adar1000"])
def test_it_is_freestanding_and_calls_only_its_port(name, small, tmp_path):
    compiler, nm = require_tool("cc"), require_tool("nm")
    export_firmware_header(load_profile(name, small), tmp_path / "hwisac_board.h")
    flags = [*STRICT, "-ffreestanding", "-fno-stack-protector", "-fno-pic", "-c", "-I."]
    subprocess.run([compiler, *flags, FIRMWARE / "hwisac.c"], cwd=tmp_path, check=True)
    needed = subprocess.check_output([nm, "-u", tmp_path / "hwisac.o"], text=True).splitlines()
    port = "uart_write spi_select spi_transfer latch_pin delay_us route serial_number"
    assert {line.rpartition("hwisac_")[2] for line in needed} == set(port.split())


def build_for_atmega(profile, folder, *settings):
    require_tool("avr-gcc")
    export_firmware_header(profile, folder / "hwisac_board.h")
    command = [require_tool("make"), "-f", FIRMWARE / "atmega2560" / "Makefile", *settings]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def test_the_atmega_port_builds_at_the_papers_size(paper, tmp_path):
    built = build_for_atmega(load_profile("reference", paper), tmp_path)
    assert built.returncode == 0, built.stderr
    assert (tmp_path / "firmware.hex").read_text().strip().endswith(":00000001FF")


def test_the_atmega_build_fails_if_the_slots_outgrow_its_ram(small, tmp_path):
    profile = load_profile("adar1000", small)
    assert "region `data'" in build_for_atmega(profile, tmp_path, "SLOTS=1").stderr
    assert build_for_atmega(profile, tmp_path, "SLOTS=0", "CAN_ROUTE=0").returncode == 0

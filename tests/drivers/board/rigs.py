"""Two boards behind a port, the C firmware and the emulator, and a host written from the manual."""

import os
import shutil
import subprocess
import sys
import threading
import tomllib
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
import serial

from hwisac.files.toml import validate
from hwisac_drivers import export_firmware_header
from hwisac_drivers.board.profile import SHIPPED, resolve
from hwisac_drivers.board.schema import ProfileFile
from hwisac_emulator import EmulatedBoard
from hwisac_emulator.board.registers import Registers
from hwisac_emulator.board.server import serve_board
from hwisac_emulator.clock import SimulatedClock

FIRMWARE = Path(__file__).parents[3] / "drivers" / "firmware"
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Werror"]
IDENTIFY, STATUS, WRITE, READ, CHECKSUMS, LATCH, SELECT, STORE, RECALL = range(1, 10)


def make_profile(base=None, **keys):
    """A shipped profile, or an empty one, with some keys replaced."""
    table = tomllib.loads(SHIPPED[base].read_text("utf-8")) if base else {"name": "test"}
    return resolve(validate(table | keys, ProfileFile, "test"), None)


def sized(base, antennas, chains, **keys):
    codes = {"codes": {"word_bits": 4}} if base == "reference" else {}
    return make_profile(base, antennas=antennas, chains=chains, **(codes | keys))


def crc16(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ (0x1021 if crc & 0x8000 else 0)) & 0xFFFF
    return crc ^ 0xFFFF


def frame(sequence, command, payload=b""):
    body = bytes([sequence, command]) + payload
    stuffed, count_at = bytearray([1]), 0
    for byte in body + crc16(body).to_bytes(2):
        stuffed.append(byte or 1)
        if byte:
            stuffed[count_at] += 1
        else:
            count_at = len(stuffed) - 1
    return bytes(stuffed) + b"\0"


def unframe(stuffed):
    body = b""
    while stuffed:
        body, stuffed = body + stuffed[1 : stuffed[0]] + b"\0", stuffed[stuffed[0] :]
    assert crc16(body[:-3]) == int.from_bytes(body[-3:-1])
    return body[0], body[1], body[2:-3]


class Host:
    """It shares no code with the driver."""

    def __init__(self, port):
        self.port, self.sequence, self.unread = port, 0, b""

    def ask(self, command, payload=b""):
        """The reply's payload, or the reason of a refusal as a number."""
        self.sequence = (self.sequence + 1) % 256
        self.port.write(frame(self.sequence, command, payload))
        sequence, answered, reply = self.next_reply()
        assert sequence == self.sequence
        assert answered in (command | 0x80, 0xFF)
        return reply[0] if answered == 0xFF else reply

    def next_reply(self):
        while b"\0" not in self.unread.lstrip(b"\0"):
            chunk = self.port.read(self.port.in_waiting or 1)
            assert chunk, "the board did not reply"
            self.unread += chunk
        stuffed, self.unread = self.unread.lstrip(b"\0").split(b"\0", 1)
        return unframe(stuffed)

    def stage(self, image):
        for at in range(0, len(image), 55):
            assert self.ask(WRITE, at.to_bytes(3) + image[at : at + 55]) == image[at : at + 55]


class Rig:
    @contextmanager
    def host(self):
        with serial.serial_for_url(self.port, timeout=10) as port:
            yield Host(port)


class EmulatorRig(Rig):
    def __init__(self, profile, stack):
        self.profile, self._lock = profile, threading.Lock()
        self._board = EmulatedBoard(profile, SimulatedClock(), switch_technology="fet")
        self.port = stack.enter_context(serve_board(self._board, self._lock))

    @property
    def links(self):
        with self._lock:
            return self._board.links

    @property
    def latches(self):
        with self._lock:
            return self._board.latches

    def reset(self):
        with self._lock:
            self._board.controller.reset()


class FirmwareRig(Rig):
    def __init__(self, profile, stack, program):
        import tty

        self.profile = profile
        master, slave = os.openpty()
        stack.callback(os.close, master)
        stack.callback(os.close, slave)
        tty.setraw(slave)
        self.port = os.ttyname(slave)
        self._process = subprocess.Popen(
            [program, str(master)],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, pass_fds=[master],
            env=os.environ | {"ASAN_OPTIONS": "detect_leaks=0"},
        )  # fmt: skip
        stack.callback(self._stop)
        self.order("a")

    def order(self, line):
        """The bytes that the array was last given, the latch pulses and the µs waited."""
        print(line, file=self._process.stdin, flush=True)
        driven, pulses, waited_us = self._process.stdout.readline().split(" ")
        return bytes.fromhex(driven), int(pulses), int(waited_us)

    @property
    def links(self):
        return Registers(self.profile).load(self.order("a")[0])

    @property
    def latches(self):
        return self.order("a")[1] - 1  # one opens every link at power-up

    def reset(self):
        self.order("r")

    def _stop(self):
        self._process.communicate(timeout=10)
        assert self._process.returncode == 0, "a sanitizer stopped the firmware"


def lacking(what):
    """CI must run these tests, so there a missing tool fails them."""
    (pytest.fail if os.environ.get("HWISAC_REQUIRE_COMPILERS") else pytest.skip)(f"needs {what}")


def require_tool(name):
    if (found := shutil.which(name)) is None or sys.platform == "win32":
        lacking(f"{name}, on a POSIX system")
    return found


@cache
def sanitizing_compiler():
    command = [
        require_tool("cc"),
        "-g",
        "-fsanitize=address,undefined",
        "-fno-sanitize-recover=all",
    ]
    if sys.platform == "linux":
        command.append("-no-pie")  # older sanitizers clash with newer kernels' address layout
    with TemporaryDirectory() as folder:
        Path(folder, "probe.c").write_text("int main(void) { return 0; }\n")
        if subprocess.run([*command, "probe.c"], cwd=folder, check=False).returncode:
            lacking("a C compiler with its sanitizer libraries")
    return command


def compile_firmware(profile, folder):
    export_firmware_header(profile, folder / "hwisac_board.h")
    sources = [FIRMWARE / "hwisac.c", Path(__file__).with_name("host_port.c")]
    settings = ["-DHWISAC_SLOTS=8", "-DHWISAC_EMULATED=1", "-I", folder, "-I", FIRMWARE]
    command = [*sanitizing_compiler(), *STRICT, *settings, *sources, "-o", folder / "firmware"]
    subprocess.run(command, check=True)
    return folder / "firmware"

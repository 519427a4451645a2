"""An emulated board behind a pyserial URL, inside this process."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager

import serial

from hwisac_emulator.board.device import EmulatedBoard
from hwisac_emulator.board.protocol_hwisac import ATTACHED

_numbers = itertools.count()


@contextmanager
def attach(board: EmulatedBoard) -> Iterator[str]:
    """A URL that `serial.serial_for_url` opens, for one user at a time."""
    if __package__ not in serial.protocol_handler_packages:
        serial.protocol_handler_packages.append(__package__)
    url = f"hwisac://board{next(_numbers)}"
    ATTACHED[url] = board
    try:
        yield url
    finally:
        del ATTACHED[url]

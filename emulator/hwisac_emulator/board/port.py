"""An emulated board's serial port, inside this process."""

import errno
from typing import TYPE_CHECKING

from serial import PortNotOpenError, SerialBase, SerialException

from hwisac_emulator.board.device import EmulatedBoard

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer


class EmulatedPort(SerialBase):
    """Nothing really waits: a read that comes short moves the board's clock by the timeout."""

    def __init__(self, board: EmulatedBoard) -> None:
        super().__init__()
        self._board, self.port = board, f"hwisac://{board.controller.identity.serial}"

    def open(self) -> None:
        if self._board.port_held:
            raise SerialException(errno.EBUSY, "Device or resource busy")
        self._board.baud = self.baudrate
        self._incoming = self._board.connect()
        self.is_open = self._board.port_held = True

    def close(self) -> None:
        if self.is_open:
            self.is_open = self._board.port_held = False

    @property
    def in_waiting(self) -> int:
        return len(self._incoming)

    def read(self, size: int = 1, /) -> bytes:
        self._require_link()
        data, self._incoming = self._incoming[:size], self._incoming[size:]
        if len(data) < size:
            self._board.clock.sleep(self.timeout or 0)
        return data

    def write(self, data: "ReadableBuffer", /) -> int:
        self._require_link()
        sent = bytes(data)
        self._incoming += self._board.receive(sent)
        return len(sent)

    def reset_input_buffer(self) -> None:
        self._incoming = b""

    def _require_link(self) -> None:
        if not self.is_open:
            raise PortNotOpenError
        if not self._board.plugged_in:
            raise SerialException(errno.EIO, "the device is gone")

    def _ignore(self) -> None:
        """There are no lines to set and no output to discard."""

    reset_output_buffer = _reconfigure_port = _ignore
    _update_dtr_state = _update_rts_state = _update_break_state = _ignore

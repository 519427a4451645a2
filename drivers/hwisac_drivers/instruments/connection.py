"""One VISA resource: lines and binary blocks, with every failure turned into a DeviceError."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeVar

from hwisac.errors import DeviceError, warn
from hwisac_drivers.bench_file import InstrumentTable

if TYPE_CHECKING:
    from pyvisa import ResourceManager

T = TypeVar("T")

ATTEMPTS = 4
MAX_REPLY_BYTES = 2**24
MAX_BLANK_LINES = 4
TERMINATOR_WAIT_S = 0.02
VISA_TIMEOUT = -1073807339


class NoReplyError(DeviceError):
    """The instrument did not answer in time."""


class Connection:
    """`terminator` ends each message sent; a reply ends in a line feed."""

    def __init__(
        self, manager: "ResourceManager", role: str, resource: str, table: InstrumentTable
    ) -> None:
        self.name = f"{role} at {resource}"
        self.terminator = "\n"
        self.timeout_s = table.timeout_s
        self.retries = 0
        self._manager, self._address, self._table = manager, resource, table
        self._resource: Any = None
        self._waits_s = 0.0

    def write(self, message: str) -> None:
        self._call("write_raw", (message + self.terminator).encode("ascii"))

    def read_line(self, timeout_s: float | None = None) -> str:
        # A block's terminator that came after its wait was over shows up as a blank line.
        for _ in range(MAX_BLANK_LINES):
            line = self._read(MAX_REPLY_BYTES, timeout_s or self.timeout_s, to_line_feed=True)
            if line.strip():
                break
        return line.decode("latin-1").strip()

    def query(self, message: str) -> str:
        self.write(message)
        return self.read_line()

    def query_block(self, message: str) -> bytes:
        """The payload of an IEEE 488.2 block, read by its length, since it may hold line feeds."""
        self.write(message)
        header = self._read(2, self.timeout_s)
        if header[:1] != b"#" or header[1:] not in b"123456789":
            raise self.error(f"its reply to {message} starts with {header!r}, not with a block")
        length = self._read(int(header[1:]), self.timeout_s)
        if not length.isdigit() or not 0 < int(length) <= MAX_REPLY_BYTES:
            raise self.error(f"its reply to {message} gives {length!r} as its length")
        payload = self._read(int(length), self.timeout_s)
        with suppress(NoReplyError):
            if self._read(1, TERMINATOR_WAIT_S) not in b"\r\n":
                raise self.error(f"its reply to {message} is longer than it says")
        return payload

    def number(self, answer: str) -> float:
        with suppress(ValueError):
            if math.isfinite(value := float(answer)):
                return value
        raise self.error(f"it answered {answer!r:.60} where a number was due")

    def retry(self, doing: str, attempt: Callable[[int], T]) -> T:
        """Call `attempt(failures so far)` until it raises no DeviceError, reconnecting between."""
        causes: list[str] = []
        while len(causes) < ATTEMPTS:
            try:
                result = attempt(len(causes))
            except DeviceError as error:
                causes.append(str(error))
                self.close()
                continue
            if causes:
                self.retries += len(causes)
                warn(f"{causes[0]} hwisac tried again to {doing}, and that worked.")
            return result
        raise DeviceError(
            f"{causes[0]} hwisac tried {ATTEMPTS} times to {doing}. Check the instrument, its "
            "cable, and its resource and timeout_s in the bench file."
        )

    def patience_s(self, failures: int) -> float:
        """How long to wait for a measurement that may take longer than the instrument said."""
        return self.timeout_s * 4.0 ** min(failures, 2)

    def error(self, cause: str) -> DeviceError:
        return DeviceError(f"{self.name}: {cause}.")

    def close(self) -> None:
        """The next message connects anew."""
        resource, self._resource = self._resource, None
        if resource is not None:
            with suppress(Exception):
                resource.close()

    def _open(self) -> None:
        from pyvisa.constants import ControlFlow

        resource: Any = self._manager.open_resource(
            self._address, open_timeout=round(self.timeout_s * 1000)
        )
        self._resource, self._waits_s = resource, self.timeout_s
        resource.timeout = self.timeout_s * 1000
        resource.read_termination = "\n"
        if self._address.upper().startswith("ASRL"):
            resource.baud_rate = self._table.baud
            resource.flow_control = ControlFlow.rts_cts if self._table.rts_cts else ControlFlow.none
        elif not self._address.upper().endswith("SOCKET"):
            # A new socket holds no old replies, and clearing one whose peer has gone never returns.
            with suppress(Exception):
                resource.clear()

    def _read(self, count: int, timeout_s: float, to_line_feed: bool = False) -> bytes:
        return bytes(self._call("read_bytes", count, None, to_line_feed, timeout_s=timeout_s))

    def _call(self, method: str, *arguments: object, timeout_s: float | None = None) -> Any:
        timeout_s = timeout_s or self.timeout_s
        try:
            if self._resource is None:
                self._open()
            if timeout_s != self._waits_s:
                self._resource.timeout, self._waits_s = timeout_s * 1000, timeout_s
            return getattr(self._resource, method)(*arguments)
        # VISA backends raise anything from OSError and termios.error to a bare Exception.
        except Exception as error:
            if getattr(error, "error_code", None) == VISA_TIMEOUT:
                raise NoReplyError(f"{self.name}: no reply within {timeout_s:.3g} s.") from error
            cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
            raise self.error(f"the connection failed: {cause}") from error

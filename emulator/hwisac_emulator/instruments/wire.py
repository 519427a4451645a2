"""One client's connection to an instrument: lines in, replies out, in order."""

import re
from collections import deque

from hwisac_emulator.clock import SimulatedClock
from hwisac_emulator.instruments.faults import Mishaps

MAX_LINE_BYTES = 2**16
MAX_UNREAD_REPLIES = 256
LINE_END = re.compile(rb"[\r\n]")


class Instrument:
    def __init__(self, clock: SimulatedClock, mishaps: Mishaps) -> None:
        self.clock, self.mishaps = clock, mishaps
        self.stalled_s = 0.0  # time lost to faults, which even a remote client must sit through
        self.skip_s = 0.0  # time to let pass once this reply is out, in place of many more polls

    def execute(self, message: str) -> list[bytes]:
        """Carry out one line, and give its replies with their terminators."""
        raise NotImplementedError

    def replies_late(self) -> bool:
        return False


class Wire:
    def __init__(self, instrument: Instrument) -> None:
        self.instrument = instrument
        self.replies: deque[bytes] = deque(maxlen=MAX_UNREAD_REPLIES)
        self.owed_s = 0.0  # how long the client has yet to wait for the first of `replies`
        self._late: list[bytes] = []
        self._partial = b""

    def write(self, data: bytes) -> None:
        *lines, rest = LINE_END.split(self._partial + data)
        self._partial = rest[: MAX_LINE_BYTES + 1]
        instrument = self.instrument
        for line in filter(bytes.strip, lines):
            # A late reply turns up just in time to be taken for the answer to this line.
            self.replies.extend(self._late)
            started_s = instrument.clock.now()
            text = line.decode("latin-1") if len(line) <= MAX_LINE_BYTES else "?"
            replies = instrument.execute(text)
            self.owed_s += instrument.clock.now() - started_s
            instrument.clock.sleep(instrument.skip_s)
            instrument.skip_s = 0.0
            self._late = replies if replies and instrument.replies_late() else []
            if not self._late:
                self.replies.extend(replies)

    def clear(self) -> None:
        """A device clear. A late reply is already under way, so it still arrives."""
        self.replies.clear()
        self.owed_s, self._partial = 0.0, b""

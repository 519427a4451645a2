"""An emulated instrument on a loopback TCP port, as a LAN instrument's raw socket is."""

import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from hwisac_emulator.instruments.wire import Instrument, Wire
from hwisac_emulator.loopback import HOST, listening

MAX_CLIENTS = 32


@contextmanager
def serve_instrument(
    instrument: Instrument, lock: AbstractContextManager[object], port: int = 0
) -> Iterator[str]:
    """Yields the VISA resource. Threads serve it, and hold `lock` while they touch the bench."""

    def converse(client: socket.socket, closing: threading.Event) -> None:
        wire = Wire(instrument)
        while data := _receive(client):
            with lock:
                stalled_s = instrument.stalled_s
                wire.write(data)
                stalled_s = instrument.stalled_s - stalled_s
            if closing.wait(stalled_s):
                break
            while wire.replies:
                client.sendall(wire.replies.popleft())

    with listening(converse, MAX_CLIENTS, port) as bound:
        yield f"TCPIP0::{HOST}::{bound}::SOCKET"


def _receive(client: socket.socket) -> bytes:
    data = client.recv(2**16)
    if sys.platform == "linux":
        # Without this, a client that sends a command and then a query waits 40 ms between them.
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
    return data

"""An emulated instrument on a loopback TCP port, as a LAN instrument's raw socket is."""

import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

from hwisac.errors import InputError
from hwisac_emulator.instruments.wire import Instrument, Wire

HOST = "127.0.0.1"
MAX_CLIENTS = 32
POLL_S = 0.05


@contextmanager
def serve_instrument(
    instrument: Instrument, lock: AbstractContextManager[object], port: int = 0
) -> Iterator[str]:
    """Yields the VISA resource. Threads serve it, and hold `lock` while they touch the bench."""
    stop = threading.Event()
    clients: dict[socket.socket, threading.Thread] = {}

    def converse(client: socket.socket) -> None:
        wire = Wire(instrument)
        with suppress(OSError), client:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := _receive(client):
                with lock:
                    stalled_s = instrument.stalled_s
                    wire.write(data)
                    stalled_s = instrument.stalled_s - stalled_s
                if stop.wait(stalled_s):
                    break
                while wire.replies:
                    client.sendall(wire.replies.popleft())

    def accept() -> None:
        while not stop.is_set():
            with suppress(OSError):
                client = listener.accept()[0]
                for gone in [old for old, thread in clients.items() if not thread.is_alive()]:
                    del clients[gone]
                if len(clients) >= MAX_CLIENTS:
                    client.close()
                    continue
                clients[client] = threading.Thread(target=converse, args=[client], daemon=True)
                clients[client].start()

    try:
        listener = socket.create_server((HOST, port))
    except (OSError, OverflowError) as error:
        raise InputError(f"Cannot listen on port {port}: {error}. Choose another.") from error
    with listener:
        listener.settimeout(POLL_S)
        accepting = threading.Thread(target=accept, name="emulated instrument", daemon=True)
        accepting.start()
        try:
            yield f"TCPIP0::{HOST}::{listener.getsockname()[1]}::SOCKET"
        finally:
            stop.set()
            accepting.join()
            for client, thread in clients.items():
                with suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)
                thread.join()


def _receive(client: socket.socket) -> bytes:
    data = client.recv(2**16)
    if sys.platform == "linux":
        # Without this, a client that sends a command and then a query waits 40 ms between them.
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
    return data

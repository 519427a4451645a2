"""A TCP server that only this machine can reach, with a thread for each client."""

import socket
import socketserver
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from hwisac.errors import InputError

HOST = "127.0.0.1"
POLL_S = 0.05


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = sys.platform != "win32"  # where it would let two servers share a port
    request_queue_size = socket.SOMAXCONN


@contextmanager
def listening(
    converse: Callable[[socket.socket, threading.Event], None], max_clients: int, port: int = 0
) -> Iterator[int]:
    """Yields the port. `converse` gets each client, and an event that says the server is closing.

    A client too many is hung up on.
    """
    closing, seats = threading.Event(), threading.Semaphore(max_clients)
    clients: set[socket.socket] = set()

    class Handler(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            # It waits a moment, since the client before it may be hanging up just now.
            if seats.acquire(timeout=4 * POLL_S):
                clients.add(self.request)
                try:
                    with suppress(OSError):
                        self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                        if not closing.is_set():
                            converse(self.request, closing)
                finally:
                    clients.remove(self.request)
                    seats.release()

    try:
        server = _Server((HOST, port), Handler)
    except (OSError, OverflowError) as error:
        raise InputError(f"Cannot listen on port {port}: {error}. Choose another.") from error
    with server:
        threading.Thread(target=server.serve_forever, args=[POLL_S], daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            closing.set()
            server.shutdown()
            for client in list(clients):
                with suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)

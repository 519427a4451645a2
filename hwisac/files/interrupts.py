"""Holds back Ctrl-C and a polite kill while results are being made safe."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A signal takes effect at the end of the block. A second one does so at once."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual: dict[int, Any] = {number: signal.getsignal(number) for number in STOPS}
    usual = {n: handler for n, handler in usual.items() if handler not in (None, signal.SIG_IGN)}
    held: list[int] = []

    def release() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)
        while held:
            signal.raise_signal(held.pop())

    def hold(number: int, _: object) -> None:
        held.append(number)
        if len(held) > 1:
            release()

    try:
        for number in usual:
            signal.signal(number, hold)
        yield
    finally:
        release()

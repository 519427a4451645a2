"""One job on another core. It gets a process, since Python code does not run in two threads."""

import multiprocessing
import signal
import warnings
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Generic, Self, TypeVar

T = TypeVar("T")


class Background(Generic[T]):
    """Runs `job` while the `with` block does, and stops it when the block ends.

    Its warnings and its exception arrive in the caller, as if it had run there.
    """

    def __init__(self, job: Callable[[], T]) -> None:
        context = multiprocessing.get_context("spawn")
        self._receiver, self._sender = context.Pipe(duplex=False)
        self._process = context.Process(target=_run, args=(job, self._sender))
        self._outcomes: list[T | Exception] = []  # one, once the job has ended

    def __enter__(self) -> Self:
        with self._sender:
            self._process.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.join()
        self._receiver.close()

    def raise_if_failed(self) -> None:
        """It does not wait."""
        if self._outcomes or self._receiver.poll():
            self.result()

    def result(self) -> T:
        if not self._outcomes:
            try:
                outcome, cautions = self._receiver.recv()
            except EOFError:
                raise RuntimeError("a helper process ended early. Is memory short?") from None
            self._outcomes.append(outcome)
            for caution in cautions:
                warnings.warn(caution, stacklevel=2)
        if isinstance(found := self._outcomes[0], Exception):
            raise found
        return found


def _run(job: Callable[[], object], sender: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent acts
    with warnings.catch_warnings(record=True) as caught:
        try:
            outcome = job()
        except Exception as error:
            outcome = error
    with suppress(BrokenPipeError):
        sender.send((outcome, [warning.message for warning in caught]))

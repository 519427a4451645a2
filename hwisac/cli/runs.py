"""What the commands that use a bench share."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import hwisac
from hwisac import lab
from hwisac.cli.output import note
from hwisac.errors import DeviceError
from hwisac.files.interrupts import uninterrupted
from hwisac.files.replacing import retire
from hwisac.results import Row
from hwisac.units import duration


@dataclass
class Ending:
    """What a command has found, which is printed even if its last steps fail."""

    result: Mapping[str, Any] = field(default_factory=dict)
    rows: Iterable[Row] = ()
    stack: ExitStack = field(default_factory=ExitStack)


ENDING: ContextVar[Ending] = ContextVar("ending")


def finishing(result: Mapping[str, Any] | None = None, rows: Iterable[Row] = ()) -> None:
    """The work is done. From here a signal waits until the results are written and printed.

    If a full disk or the bench's closing then fails the command, these are shown with the error.
    """
    ending = ENDING.get()
    ending.stack.enter_context(uninterrupted())
    ending.result, ending.rows = result or {}, list(rows)


def note_default_bench(bench_file: Path | None, more: str = "") -> None:
    if bench_file is None:
        note(f"No --bench given: using the emulator (typical, seed 0). {more}".strip())


def note_estimate(seconds: float) -> None:
    note(f"This will take about {duration(seconds)} of bench time.")


def rehearsal(bench_file: Path | None, scenario: "hwisac.Scenario | None") -> "lab.DryRun":
    """What --dry-run asks for a job's time."""
    note_default_bench(bench_file)
    return lab.DryRun(bench_file, scenario)


@contextmanager
def resumable(unfinished: Path, restart: bool, output: Path | None = None) -> Iterator[None]:
    """Says when a run goes on from earlier readings, and where an aborted one leaves its own.

    Enter it before the bench is opened: a second run for the same `output` is refused here.
    """
    from hwisac.files.lock import claimed

    with claimed(output) if output else nullcontext():
        with claimed(unfinished):
            if restart:
                retire(unfinished)
        if unfinished.exists():
            note(f"Resuming from the readings in {unfinished}. --restart drops them.")
        try:
            yield
        except (KeyboardInterrupt, DeviceError):
            if unfinished.exists():
                note(f"The readings so far are in {unfinished}. The same command resumes.")
            raise

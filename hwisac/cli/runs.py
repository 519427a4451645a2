"""What the commands that use a bench share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hwisac.cli.output import note
from hwisac.errors import DeviceError


def note_default_bench(bench_file: Path | None, more: str = "") -> None:
    if bench_file is None:
        note(f"No --bench given: using the emulator (typical, seed 0). {more}".strip())


@contextmanager
def resumable(unfinished: Path, restart: bool) -> Iterator[None]:
    """Says when a run goes on from earlier readings, and where an aborted one leaves its own."""
    if restart:
        unfinished.unlink(missing_ok=True)
    elif unfinished.exists():
        note(f"Resuming from the readings in {unfinished}. --restart drops them.")
    try:
        yield
    except (KeyboardInterrupt, DeviceError):
        if unfinished.exists():
            note(f"The readings so far are in {unfinished}. The same command resumes.")
        raise

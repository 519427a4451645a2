"""One run at a time for each output. The system holds the lock, so it dies with its process."""

import errno
import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from hwisac.errors import InputError
from hwisac.files.atomic import PathLike

NO_LOCKS = errno.ENOLCK, errno.EOPNOTSUPP  # some network drives must take a measurement without


@contextmanager
def claimed(path: PathLike) -> Iterator[None]:
    """Refuses at once if another run has claimed `path`, which need not exist."""
    target = Path(path).resolve()
    name = hashlib.sha256(os.fsencode(os.path.normcase(target.name))).hexdigest()[:16]
    lock = FileLock(target.with_name(f".hwisac-{name}.lock"), timeout=0)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with suppress(NotImplementedError):
            lock.acquire()
    except Timeout:
        raise InputError(
            f"{path}: another run is writing it. Wait for that one, or name another output."
        ) from None
    except OSError as error:
        if error.errno not in NO_LOCKS:
            raise InputError(f"{path}: cannot write it: {error.strerror}.") from error
    try:
        yield
    finally:
        with suppress(OSError):  # Windows removes no open file, and filelock does so there
            Path(lock.lock_file).unlink()
        lock.release()

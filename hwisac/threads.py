"""Using several cores. Matrices here are small, so threads pay between jobs, not inside BLAS."""

import os
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

MOST_USEFUL_THREADS = 4  # more only wait for the interpreter's lock


def available_cores() -> int:
    """Those that this process may use, which a batch system or a container can restrict."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def useful_threads() -> int:
    return min(available_cores(), MOST_USEFUL_THREADS)


@contextmanager
def job_threads(count: int | None = None) -> Iterator[Executor]:
    """A pool of threads, with BLAS held to one. Jobs not yet started are dropped at the end."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, user_api="blas"):
        pool = ThreadPoolExecutor(count or useful_threads())
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)

import multiprocessing
import os
import time
from functools import partial

import pytest

from hwisac.errors import HwisacWarning, warn
from hwisac.lab.background import Background


def test_a_jobs_warning_reaches_the_caller():
    with Background(partial(warn, "look again")) as job, pytest.warns(HwisacWarning, match="again"):
        assert job.result() is None


def test_a_process_that_dies_is_an_error_and_not_a_wait():
    with Background(partial(os._exit, 1)) as job, pytest.raises(RuntimeError, match="ended early"):
        job.result()


def test_leaving_the_block_stops_the_job():
    with Background(partial(time.sleep, 3600)) as job:
        job.raise_if_failed()
    assert not multiprocessing.active_children()

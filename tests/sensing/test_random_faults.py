"""A sample of what benchmarks/capture_verdicts.py counts."""

import pytest

from tests.sensing import spoiling

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::hwisac.HwisacWarning")]


@pytest.fixture(scope="module")
def rig():
    return spoiling.Rig.of("none", 0)


@pytest.mark.parametrize("judge", [spoiling.received, spoiling.located])
def test_no_bad_capture_passes_and_every_healthy_one_does(rig, judge):
    assert all(judge(rig, seed, False)[0].passed for seed in range(6))
    cases = [judge(rig, seed, True) for seed in range(20, 40)]
    bad = [found for found, is_bad, *_ in cases if is_bad]
    assert len(bad) >= 5
    assert not any(getattr(found, "passed", False) for found in bad)

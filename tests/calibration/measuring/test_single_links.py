import numpy as np
import pytest

from hwisac.lab import open_bench
from hwisac_calibration.measuring.plans.links import single_links
from hwisac_calibration.measuring.runner import run
from hwisac_calibration.records.readings import state_from
from hwisac_emulator import Emulator
from tests.rigs import ideal_s21, one_link, random_links


@pytest.mark.parametrize("can_route", [True, False])
@pytest.mark.parametrize("cumulative", [True, False])
def test_half_a_turn_changes_a_reading_by_twice_the_link(small, cumulative, can_route):
    base = state_from(random_links(small))
    links = np.argwhere(base.T >= 0)[::-1, ::-1]
    codes = (base[*links.T] + 8) % 16
    with open_bench(Emulator(small, impairments="none", can_route=can_route)) as bench:
        read = run(bench, single_links(base, links, codes, (0.5, 10, 0), cumulative=cumulative))
    alone = [
        ideal_s21(small, one_link(small, antenna, chain, code), chain, 0.5, 10)
        for (antenna, chain), code in zip(links, codes, strict=True)
    ]
    np.testing.assert_allclose(read.change, 2 * np.array(alone), rtol=1e-3)
    assert np.array_equal(np.argwhere(read.states[0] != read.states[1])[:, 1], links[:, 0])
    assert bench.readings <= len(links) + (4 if cumulative else 12)

"""Which states to flash. A state is (antenna, chain) codes, with OPEN for an open link."""

import numpy as np

from hwisac.units import Bools, Floats
from hwisac_calibration.records.readings import OPEN, States

CLOSED_SHARE = 2 / 3  # of the links: most add signal, and enough are open to show their leaks


def random_states(
    rng: np.random.Generator, exists: Bools, code_count: int, shares: Floats
) -> States:
    """(state, antenna, chain) that stir every link at once, as a design does.

    `exists` is (antenna, chain). `shares` is (state,): the chance that each link is closed.
    """
    states = rng.integers(code_count, size=(len(shares), *exists.shape), dtype=np.int16)
    states[(rng.random(states.shape) > shares[:, None, None]) | ~exists] = OPEN
    # A chain with all of its few links open would show nothing but noise.
    for index, chain in np.argwhere(np.all(states == OPEN, axis=1) & exists.any(axis=0)):
        states[index, rng.choice(np.flatnonzero(exists[:, chain])), chain] = 0
    return states

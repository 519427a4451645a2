"""What single links pass: the difference that changing one link makes to a reading."""

from dataclasses import dataclass

import numpy as np

from hwisac.units import Complexes, Ints
from hwisac_calibration.measuring.batches import Batch, Plan, Position, Step
from hwisac_calibration.records.noise import Noise
from hwisac_calibration.records.readings import States

LINKS_A_BASE = 8  # between two readings of the unchanged state, which follow the drift


@dataclass(frozen=True, eq=False)
class LinkChanges:
    states: States  # (2, link, antenna) on each link's chain, before and after it was changed
    s21: Complexes  # (2, link, tone) in those states
    noise: Noise | None  # of one sweep, if the run watched a state

    @property
    def change(self) -> Complexes:
        """(link, tone)"""
        return np.asarray(self.s21[1] - self.s21[0])


def opposite_codes(table: Complexes) -> Ints:
    """(..., code) the code whose response is farthest from each, in (..., code) tables."""
    return np.asarray(abs(table[..., None] - table[..., None, :]).argmax(axis=-1))


def single_links(
    base: States,
    links: Ints,
    codes: Ints,
    position: Position,
    *,
    averages: int = 1,
    cumulative: bool = False,
    name: str = "Reading single links",
) -> Plan[LinkChanges]:
    """Gives each of the (link, 2) antennas and chains its (link,) code, in the state `base`.

    If `cumulative`, a link stays changed, so that each is held against the reading just before it.
    That suits a strong `base`, of which a little drift would outweigh a link.
    """
    steps: list[Step] = []
    pairs, state, since = [], base, 0
    for (antenna, chain), code in zip(links.tolist(), codes.tolist(), strict=True):
        if not steps or chain != steps[-1].chains[0] or (since == LINKS_A_BASE and not cumulative):
            steps.append(Step(state if cumulative else base, np.array([chain]), position, averages))
            since = 0
        state, since = (state if cumulative else base).copy(), since + 1
        state[antenna, chain] = code
        pairs.append([len(steps) - (1 if cumulative else since), len(steps)])
        steps.append(Step(state, np.array([chain]), position, averages))
    taken, rows = (yield Batch(name, steps)), np.transpose(pairs)
    columns = np.array([np.asarray(step.state)[:, step.chains[0]] for step in steps])
    return LinkChanges(columns[rows], taken.latest[rows], taken.noise)

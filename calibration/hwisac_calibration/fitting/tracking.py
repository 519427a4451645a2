"""The bench's common gain through a run, from a reference state that is read again and again."""

import numpy as np

from hwisac.units import Bools, Complexes, Floats, Ints
from hwisac_calibration.fitting.linear import energy


def without_drift(
    s21: Complexes, time_s: Floats, repeats: Bools, chain: Ints, spell: Ints
) -> Complexes:
    """(reading, tone) as if the gain had stayed what it was at the start. The rest are (reading,).

    A `spell` is a stretch with no break and no change of cable. Its `repeats` are all of one
    chain's reference, and the gain is drawn straight between them. Anything may have happened
    before a spell, so it is matched to the earlier ones tone by tone. A chain's first spell has
    nothing to match, and takes up the gain where the last one left it.
    """
    steady, gain = s21.copy(), np.ones(s21.shape[1], complex)
    first_seen: dict[int, Complexes] = {}
    for number in np.unique(spell):
        within = spell == number
        known = within & repeats
        if not known.any() or not s21[known].all():
            steady[within] /= gain
            continue
        ratio = s21[known] @ s21[known][0].conj() / energy(s21[known][0])
        spectrum = np.mean(s21[known] / ratio[:, None], axis=0)
        gain = spectrum / first_seen.setdefault(int(chain[known][0]), spectrum / gain)
        logarithm = np.log(abs(ratio)) + 1j * np.unwrap(np.angle(ratio))
        steady[within] /= np.outer(
            np.exp(np.interp(time_s[within], time_s[known], logarithm)), gain
        )
        gain = gain * ratio[-1]
    return steady

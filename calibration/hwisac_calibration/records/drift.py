"""What a check for drift found."""

from dataclasses import dataclass

import numpy as np

from hwisac.units import Floats


@dataclass(frozen=True, eq=False)
class Drift:
    """`faults` says in words why it no longer `holds`, or why the readings could not tell."""

    holds: bool
    nmse_db: float  # with one factor a tone fitted, as in a comparison
    chain_nmse_db: Floats  # (chain,) NaN for one that was not read
    gain_change_db: float  # common to all links, so it counts for nothing in `nmse_db`
    readings: int
    age_hours: float  # of the calibration, by this computer's clock
    emulated: bool
    faults: tuple[str, ...] = ()
    judged: bool = True  # if not, the readings were too noisy to fail
    changed: bool = False  # it reads clearly worse than on the day, even if it still holds
    noise_db: float = -np.inf  # today's, as a part of `nmse_db`
    level_judged: bool = True  # a calibration from a lab's table need not be on this bench's scale
    max_error_db: float = -20.0  # the limit that it was judged against

    def __repr__(self) -> str:
        verdict = "holds" if self.holds else " ".join(self.faults)
        return f"Drift({self.nmse_db:.1f} dB, level {self.gain_change_db:+.2f} dB: {verdict})"

"""What it costs to hold everywhere, beside the plain design of the same scene.

    python -m benchmarks.anywhere [SCENES]

Each scene loses its grid and its scatterers, and each user may be a quarter of a beamwidth off.
The least margin is by brute force. Random scenes with no feasible plain design are passed over.
"""

import sys
import time
import warnings
from itertools import count, islice

import numpy as np

import hwisac
from benchmarks.scenes import random_scenario
from tests.anywhere import everywhere, in_free_space, worst_margins_db


def timed(scenario):
    started = time.process_time()
    made = hwisac.design(scenario, best_effort=True, options=hwisac.DesignOptions(threads=1))
    return made, time.process_time() - started


def main(scenes=12):
    warnings.simplefilter("ignore", hwisac.HwisacWarning)
    shipped = (
        (name, *timed(hwisac.example_scenario(name))) for name in ("paper", "small", "panel")
    )
    drawn = ((seed, *timed(random_scenario(seed))) for seed in count())
    print("scene  plain: claims anywhere | everywhere: bound  ratio    gap margin   time")
    for name, plain, plain_s in (
        *shipped,
        *islice((d for d in drawn if not d[1].best_effort), scenes),
    ):
        scenario = plain.scenario
        beam_deg = np.degrees(scenario.layout.beamwidths(scenario.wavelength_m)[0])
        weakest = min(it.rcs_dbsm for it in scenario.target.scatterers)
        unknown = everywhere(scenario, angle_error_deg=beam_deg / 4)
        made, made_s = timed(unknown.changed({"target.region.rcs_dbsm": weakest}))
        before, after = hwisac.evaluate(plain), hwisac.evaluate(made)
        figures = (
            *(before.position_bound_mm, before.bound_anywhere_mm, after.position_bound_mm),
            after.position_bound_mm / before.position_bound_mm,
            after.gap_db or np.nan,
            min(worst_margins_db(made.scenario, in_free_space(made)).values()),
            made_s / plain_s,
        )
        print(f"{name:<8}", *(f"{figure:9.2f}" for figure in figures), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

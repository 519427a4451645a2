"""The gap to fully digital, on the shipped scenarios and on seeded random ones.

    python benchmarks/quality.py [SCENES]

Random scenes whose fully digital benchmark is infeasible are passed over. The status is 1 if
`refined` is ever worse than `altmin`.
"""

import sys
import warnings
from itertools import count, islice

import numpy as np
from scenes import random_scenario

import hwisac
from hwisac.methods.options import METHODS

COMPARED = "altmin", "refined"


def gap_db(scenario, method, **options):
    """Infinite where no feasible design is found."""
    try:
        made = hwisac.design(scenario, method, options=hwisac.DesignOptions(**options))
    except hwisac.InfeasibleError:
        return np.inf
    return hwisac.evaluate(made).gap_db


def main(scenes=30):
    warnings.simplefilter("ignore", hwisac.HwisacWarning)
    shipped = [hwisac.example_scenario(name) for name in ("paper", "small")]
    print(f"{'gap in dB':24}paper  small")
    for method, effort in [*((m, 1) for m in METHODS), ("refined", 0.25), ("refined", 4)]:
        gaps = [gap_db(scenario, method, effort=effort) for scenario in shipped]
        print(f"{method:16}{effort:<8}{gaps[0]:5.2f}  {gaps[1]:5.2f}", flush=True)
    possible = (k for k in count() if gap_db(random_scenario(k), "digital") < np.inf)
    print("\nseed antennas chains bits users altmin refined")
    gaps = []
    for seed in islice(possible, scenes):
        scenario = random_scenario(seed)
        gaps.append([gap_db(scenario, method) for method in COMPARED])
        array = scenario.array
        sizes = (
            f"{array.antennas:8} {array.rf_chains:6} {array.phase_bits:4} {len(scenario.users):5}"
        )
        print(f"{seed:4} {sizes} {gaps[-1][0]:6.2f} {gaps[-1][1]:7.2f}", flush=True)
    for method, column in zip(COMPARED, np.transpose(gaps), strict=True):
        found = column[np.isfinite(column)]
        print(
            f"{method}: feasible on {len(found)} of {scenes}, "
            f"median {np.median(found):.2f} dB, worst {found.max():.2f} dB"
        )
    worse = sum(refined > altmin + 1e-9 for altmin, refined in gaps)
    print(f"refined is worse than altmin on {worse}")
    return int(worse > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))

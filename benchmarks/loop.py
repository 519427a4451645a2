"""Calibrate, design, measure and check on emulated typical units, against their hidden values.

python -m benchmarks.loop [small|paper] [UNITS]
"""

import sys

import numpy as np

from hwisac import design, evaluate, example_scenario
from hwisac.lab import open_bench
from hwisac_calibration import check, measure_cut
from tests.calibration.planting import Unit, on_the_true_links, with_spreading


def main(name: str = "paper", units: str = "5") -> None:
    scenario = example_scenario(name)
    nominal = design(scenario)
    ideal_mm = evaluate(nominal).position_bound_mm
    print("In dB. The bound is on the unit's true links, over the ideal array's.")
    print("unit  least margin before  after  off the truth by   NMSE  bound")
    for seed in range(int(units)):
        unit = Unit.calibrated(scenario, seed, method="refined")
        with open_bench(unit.emulator()) as bench:
            before, after = check(bench, nominal), check(bench, unit.design, unit.calibration)
            nmse_db = unit.compare(measure_cut(bench, design=unit.design)).nmse_db
        true = on_the_true_links(unit.design, seed)
        off_db = max(
            abs(after.margins_db[key] - value) for key, value in with_spreading(true).items()
        )
        bound_db = 20 * np.log10(evaluate(true).position_bound_mm / ideal_mm)
        print(
            f"{seed:4}{before.least_db:21.1f}{after.least_db:7.2f}{off_db:18.2f}{nmse_db:7.1f}"
            f"{bound_db:+7.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Calibration with the default options, judged on fresh states at fresh places.

    python -m benchmarks.real_arrays [--scenario small] [--seeds 2] [UNIT ...]

A UNIT is one of the emulator's levels or effects, or one of the tests' own arrays and faulty
benches. "emulator", "general", "benches" and "surprises" each stand for a group. A folder with a
patterns.npz gives an array with those element patterns. Every figure is the worst of the seeds.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import hwisac
from hwisac.errors import HwisacWarning
from tests.calibration.fitting import first_order, surprises
from tests.calibration.fitting.units import BENCH_FAULTS, judged

EFFECTS = "coupling", "modulator", "varactor", "loading", "flex", "wall", "warm-up"
GROUPS = {
    "emulator": ["typical", "harsh", *EFFECTS, "lab"],
    "general": [*first_order.KINDS],
    "benches": [*BENCH_FAULTS],
    "surprises": [*list(surprises.UNITS)[1:], "stand-in"],
}


def trial(unit, scenario, seed):
    if (path := Path(unit) / "patterns.npz").exists():
        unit, scenario = surprises.patterns_unit(path), surprises.patterns_scenario(path)
    start_s = time.process_time()
    found, a_link, true_db = judged(unit, scenario, seed)
    figures = a_link, found.bench_time_s, time.process_time() - start_s, found.error_db, true_db
    return *figures, true_db - found.error_db


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("units", nargs="*", default=list(GROUPS))
    parser.add_argument("--scenario", choices=["paper", "small", "panel"], default="small")
    parser.add_argument("--seeds", type=int, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", HwisacWarning)
    scenario = hwisac.example_scenario(arguments.scenario)
    print("| Unit | Readings a link | Bench time | CPU | Claimed | True | True less claimed |")
    print("| --- " * 7 + "|")
    for unit in (unit for name in arguments.units for unit in GROUPS.get(name, [name])):
        trials = [trial(unit, scenario, seed) for seed in range(arguments.seeds)]
        figures = "{:.1f} | {:.0f} s | {:.0f} s | {:.1f} dB | {:.1f} dB | {:+.1f} dB"
        print(f"| `{Path(unit).name}` | {figures.format(*np.max(trials, axis=0))} |", flush=True)


if __name__ == "__main__":
    threadpool_limits(1)  # idle BLAS threads spin, and would count as CPU time
    main()

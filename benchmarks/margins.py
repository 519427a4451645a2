"""How often a calibrated design passes `check`, on random scenes and emulated units.

    python -m benchmarks.margins [typical|harsh] [SCENES]

Every other scene has its target at a quarter of the range, some 4 to 8 apertures away.
"""

import sys
import warnings

import hwisac
from benchmarks.scenes import random_scenario
from hwisac.lab import open_bench
from hwisac_calibration import calibrate, check
from hwisac_emulator import Emulator


def nearer(scenario):
    target = scenario.target
    changes = {"target.region.range_m": [range_m / 4 for range_m in target.region.range_m]}
    for i, scatterer in enumerate(target.scatterers):
        changes[f"target.scatterers.{i}.range_m"] = scatterer.range_m / 4
    return scenario.changed(changes)


def main(impairments="typical", scenes="20"):
    warnings.simplefilter("ignore", hwisac.HwisacWarning)
    options, results = hwisac.DesignOptions(effort=0.3), []
    print("seed antennas chains bits feasible passed least margin (dB)")
    for seed in range(int(scenes)):
        scenario = nearer(random_scenario(seed)) if seed % 2 else random_scenario(seed)
        with open_bench(Emulator(scenario, impairments=impairments, seed=seed)) as bench:
            calibration = calibrate(bench, scenario)
            hardware = calibration.hardware_for(scenario)
            made = hwisac.design(scenario, hardware=hardware, best_effort=True, options=options)
            found = check(bench, made, calibration)
        results.append(found)
        array = scenario.array
        print(
            f"{seed:4} {array.antennas:8} {array.rf_chains:6} {array.phase_bits:4} "
            f"{not made.best_effort!s:>8} {found.passed!s:>6} {found.least_db:6.2f}",
            *(finding.cause for finding in found.findings),
            flush=True,
        )
    passed, least_db = sum(r.passed for r in results), min(r.least_db for r in results)
    print(f"{passed} of {len(results)} pass; the least margin is {least_db:.2f} dB")


if __name__ == "__main__":
    main(*sys.argv[1:])

"""How well a scan finds outliers, what looking for them costs, and how near its estimate is.

    python -m benchmarks.scanning [TRIALS]

Each trial damages one sweep, chosen at random, of a cut on an emulated unit of small.toml.
"""

import sys
import warnings
from functools import cache

import numpy as np

import hwisac
from hwisac.lab import open_bench
from hwisac_calibration import estimate_scan_s, measure_at, plane_grid, polar_grid
from hwisac_emulator import Emulator

FINE, COARSE = np.linspace(-10, 10, 41), np.linspace(-60, 60, 31)
CUTS = {
    "0.5°, 8 tones": (FINE, 8),
    "0.5°, 1 tone": (FINE, 1),
    "4°, 8 tones": (COARSE, 8),
    "4°, 1 tone": (COARSE, 1),
}


def one_value(change):
    def damage(s21, rng):
        s21, tone = s21.copy(), rng.integers(len(s21))
        s21[tone] = change(s21[tone])
        return s21

    return damage


DAMAGE = {
    "one value set to 0.01": one_value(lambda value: 0.01),
    "one value lost": one_value(lambda value: 0),
    "one value 30% off": one_value(lambda value: 1.3 * value),
    "a sweep turned by 90°": lambda s21, rng: 1j * s21,
}


def random_links(rng):
    closed = rng.random((32, 4)) < 0.4
    return hwisac.Links(closed, closed * rng.integers(16, size=closed.shape))


@cache
def cut(name, seed, damage=None, impairments="typical"):
    """The measurement, the sweeps that it took, and how far the damage moved a value."""
    scenario, (angles_deg, tones) = hwisac.example_scenario("small"), CUTS[name]
    rng, sweeps, sizes = np.random.default_rng(seed), [], []
    links = random_links(rng)
    at = (36 if tones == 1 else 12) + rng.integers(4 * len(angles_deg))  # past the noise's repeats
    with open_bench(Emulator(scenario, seed=seed, impairments=impairments)) as bench:
        bench.tune(scenario.frequency_hz[:tones])
        sweep = bench.analyser.measure

        def measure():
            sweeps.append(s21 := sweep())
            if damage and len(sweeps) == at + 1:
                s21 = DAMAGE[damage](s21, rng)
                sizes.append(abs(s21 - sweeps[-1]).max())
            return s21

        bench.analyser.measure = measure
        return measure_at(bench, polar_grid(0.5, angles_deg), design=links), len(sweeps), sizes


def healed(name, seed, damage):
    """Whether the result is within half of the damage of an undamaged run's."""
    measured, _, (size,) = cut(name, seed, damage)
    return abs(measured.s21 - cut(name, seed)[0].s21).max() < size / 2


def main(trials="10"):
    warnings.simplefilter("ignore", hwisac.HwisacWarning)
    scenario, seeds = hwisac.example_scenario("small"), range(int(trials))

    def row(label, cells):
        print(label.ljust(30), *(f"{cell:>14}" for cell in cells))

    row(f"healed, of {trials}", CUTS)
    for damage in DAMAGE:
        row(damage, (sum(healed(name, seed, damage) for seed in seeds) for name in CUTS))
    for level in "typical", "lab":
        runs = [[cut(name, seed, None, level) for seed in seeds] for name in CUTS]
        wild = (sum(run[0].origin["wild_readings"] > 0 for run in own) for own in runs)
        row(f"no damage, {level}: with an outlier", wild)
        taken = [[run[1] for run in own] for own in runs]
        row("  sweeps taken", (f"{min(counts)} to {max(counts)}" for counts in taken))

    routes = {
        "cut in angle": polar_grid(0.5, np.linspace(-60, 60, 121)),
        "cut in range": polar_grid(np.linspace(0.1, 2, 41), 20),
        "range-angle map": polar_grid(np.linspace(0.2, 1, 9), np.linspace(-40, 40, 21)),
        "plane": plane_grid(np.linspace(-0.1, 0.1, 15), np.linspace(-0.1, 0.1, 11), 0.3),
    }
    for name, places in routes.items():
        with open_bench(Emulator(scenario)) as bench:
            estimate_s = estimate_scan_s(bench, places)
            measured = measure_at(bench, places, design=random_links(np.random.default_rng(0)))
        print(f"{name}: estimated {estimate_s:.0f} s, took {measured.origin['bench_time_s']:.0f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])

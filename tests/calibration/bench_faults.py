"""Random faults of the bench, on top of a damaged array. The users stay where they really are."""

from contextlib import contextmanager

import numpy as np

from hwisac import HwisacError
from hwisac.array.places import Places
from hwisac.lab import open_bench
from hwisac_calibration import check, tune
from tests.calibration import damaging

KINDS = "mirrored", "conjugated", "geared", "zero", "range", "jitter", "stale", "compressed"


@contextmanager
def faulty_bench(emulator, faults, rng):
    """`faults` gives each kind's size."""
    gear, last = faults.get("geared", 1) * (-1 if "mirrored" in faults else 1), []

    def distort(s21, chain):
        s21 = s21 * np.exp(1j * faults.get("jitter", 0) * rng.normal())
        s21 = s21 / np.hypot(1, abs(s21) / faults.get("compressed", np.inf))
        last[:] = [*last[-1:], s21.conj() if "conjugated" in faults else s21]
        return last[0 if rng.random() < faults.get("stale", 0) else -1]

    def astray(range_m, angle_deg, elevation_deg=0.0):
        angle_deg = gear * angle_deg + faults.get("zero", 0)
        move(range_m * faults.get("range", 1), angle_deg, elevation_deg * faults.get("rise", 1))

    with open_bench(emulator) as bench:
        move, bench.positioner.move = bench.positioner.move, astray
        bench.analyser = damaging.StandIn(bench.analyser, emulator, distort)
        yield bench


def draw_faults(unit, rng):
    """One or two kinds, each from slight to gross."""
    size, sign = 10 ** rng.uniform(-1.5, 0), rng.choice([-1, 1])
    sizes = {"geared": 1 - 0.5 * size, "zero": 5 * sign * size, "range": 1 + size}
    sizes |= {"jitter": size, "stale": size, "compressed": 5 * damaging.one_link(unit) / size}
    return {str(kind): sizes.get(kind) for kind in rng.choice(KINDS, rng.choice([1, 1, 2]))}


def judged(unit, seed, damaged, tunes):
    """The verdict, whether a real user or the target is left short, and the faults."""
    rng, made = np.random.default_rng([seed, damaged, 2]), unit.design
    faults = draw_faults(unit, rng) if damaged else {}
    emulator = unit.emulator(age_hours=10 ** rng.uniform(0, 2.3) * (damaged or tunes))
    with faulty_bench(emulator, faults, rng) as bench:
        try:
            made = tune(bench, made) if tunes else made
            verdict = "pass" if tunes else check(bench, made).verdict
        except HwisacError:
            verdict = "fail"
    places = Places.of([*made.scenario.users, *made.scenario.target.grid])
    tones_hz, gain = made.scenario.frequency_hz, damaging.common_gain(unit)[:, None]
    fields = emulator.front_end.field(made.links, tones_hz, *places.polar, places.elevation_deg)
    least_db = min(damaging.true_margins_db(made.scenario, made.baseband, fields / gain).values())
    return verdict, bool(least_db < damaging.BAD_MARGIN_DB), (faults, round(least_db, 1))

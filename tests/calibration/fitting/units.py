"""Every unit on which a calibration is judged, by name."""

from contextlib import contextmanager
from functools import partial

from hwisac.lab import open_bench
from hwisac_calibration import calibrate
from hwisac_emulator import Emulator
from tests.calibration.fitting import first_order
from tests.calibration.fitting.fresh import true_error_db
from tests.calibration.fitting.stand_in import EFFECTS, stand_in_bench
from tests.calibration.fitting.surprises import UNITS, surprise_bench

LEVELS = "typical", "harsh", "lab"
BENCH_FAULTS = {
    "jitter-3": {"jitter_deg": 3.0},
    "jitter-10": {"jitter_deg": 10.0},
    "free-phase": {"free_phase": True},
    "flexing-cable": {"flexing_cable": True},
}
FLEXING = "flex", "lab", "stand-in", "flexing-cable"


@contextmanager
def bench_and_truth(unit, scenario, seed):
    """`unit` is the emulator's level or effect, "stand-in", a surprise, or a bench's fault."""
    if unit == "stand-in":
        with stand_in_bench(scenario, EFFECTS, seed) as bench:
            yield bench, bench.analyser.truth
    elif callable(unit) or unit in UNITS | first_order.KINDS | BENCH_FAULTS:
        faults, kind = BENCH_FAULTS.get(unit, {}), first_order.KINDS.get(unit, unit)
        with surprise_bench(scenario, "ordinary" if faults else kind, seed, **faults) as bench:
            yield bench, bench.analyser.truth
    else:
        kind = {"impairments": unit} if unit in LEVELS else {"effects": [unit]}
        with open_bench(emulator := Emulator(scenario, seed=seed, **kind)) as bench:
            yield bench, partial(emulator.front_end.field, echoes=False)


def judged(unit, scenario, seed=0, **options):
    """Its calibration, the readings a link that the bench counted, and its true error in dB."""
    with bench_and_truth(unit, scenario, seed) as (bench, truth):
        calibration = calibrate(bench, scenario, **options)
        a_link = bench.readings / bench.board.profile.exists.sum()
        error_db = true_error_db(bench, calibration, truth, phase_a_place=unit in FLEXING)
    return calibration, a_link, error_db

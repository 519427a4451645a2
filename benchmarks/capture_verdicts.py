"""How often `receive` and `sense --echo` pass a bad capture, or fail a good one, by the truth.

    python -m benchmarks.capture_verdicts [receive|sense] [DAMAGED] [HEALTHY] [FIRST_SEED]

Faults are drawn until DAMAGED cases are truly bad. Those that they leave within the limits are
counted apart. For `sense`, a pass with a wrong place is counted too, whatever the case.
"""

import itertools
import sys
import time
import warnings
from collections import Counter

import hwisac
from tests.sensing import spoiling

# A calibrated `lab` unit may truly fall short of a user's SINR, so it is no healthy link.
LEVELS = {"receive": ("none", "typical", "harsh"), "sense": ("none", "typical", "lab")}


def main(verdict="receive", damaged="1000", healthy="300", first="0"):
    warnings.simplefilter("ignore", hwisac.HwisacWarning)
    judge = {"receive": spoiling.received, "sense": spoiling.located}[verdict]
    tried = [spoiling.Rig.of(level, int(first)) for level in LEVELS[verdict]]
    tally, misplaced = {kind: Counter() for kind in ("bad", "slight", "healthy")}, 0
    for seed in itertools.count(int(first)):
        is_damaged = tally["healthy"].total() == int(healthy)
        if is_damaged and tally["bad"].total() == int(damaged):
            break
        found, bad, faults, *places = judge(tried[seed % len(tried)], seed, is_damaged)
        kind = "healthy" if not is_damaged else "bad" if bad else "slight"
        outcome = "refused" if isinstance(found, hwisac.InputError) else found.verdict
        tally[kind][outcome] += 1
        wrong = outcome == "pass" and bool(places) and spoiling.has_wrong_place(found, *places)
        misplaced += wrong
        if wrong or (kind, outcome == "pass") in (("bad", True), ("healthy", False)):
            print(f"seed {seed}, {kind}{', misplaced' * wrong} {faults}: {found}", flush=True)
    for kind, counts in tally.items():
        print(f"{kind:<8}{counts.total():>6}:", ", ".join(f"{n} {v}" for v, n in counts.items()))
    print(f"False passes: {tally['bad']['pass']} of {damaged}")
    print(f"False alarms: {int(healthy) - tally['healthy']['pass']} of {healthy}")
    if verdict == "sense":
        print(f"Passes with a wrong place: {misplaced}")
    print(f"CPU: {time.process_time():.0f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])

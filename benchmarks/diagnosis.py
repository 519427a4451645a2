"""How often `compare` names a planted fault, and nothing else, on emulated units.

    python -m benchmarks.diagnosis [small|paper] [UNITS]

Unit 0 is ideal; the others are typical, each calibrated and given its own design.
"""

import sys
import time
from collections import defaultdict

from hwisac import design, example_scenario
from tests.calibration.planting import HEALTHY, PLANTS, REAL_PLANTS, Unit, magnitudes


def main(name: str = "small", units: str = "6") -> None:
    scenario = example_scenario(name)
    tally: dict[tuple[str, str], list[bool]] = defaultdict(list)
    slowest_s = 0.0
    for seed in range(int(units)):
        unit = Unit.calibrated(scenario, seed) if seed else Unit(design(scenario, "altmin"))
        for title, plant in ({"healthy": HEALTHY} | PLANTS | (REAL_PLANTS if seed else {})).items():
            measured = unit.measure(plant)
            for kind, readings in ("complex", measured), ("magnitude", magnitudes(measured)):
                if (title, kind) == ("readings conjugated", "magnitude"):
                    continue  # magnitudes cannot show it
                start_s = time.process_time()
                found = unit.compare(readings)
                slowest_s = max(slowest_s, time.process_time() - start_s)
                causes = [finding.cause for finding in found.findings]
                tally[title, kind].append(causes == ([plant.cause] if plant.cause else []))
                if not tally[title, kind][-1]:
                    print(f"unit {seed}, {title}, {kind}: {found.nmse_db:.1f} dB, {causes}")
    for (title, kind), right in tally.items():
        print(f"{title:<22}{kind:<11}{sum(right)} of {len(right)}")
    for kind in "complex", "magnitude":
        right = [one for (_, own), many in tally.items() if own == kind for one in many]
        print(f"In all, {kind}: {sum(right)} of {len(right)}")
    print(f"The slowest comparison took {slowest_s:.2f} s of CPU.")


if __name__ == "__main__":
    main(*sys.argv[1:])

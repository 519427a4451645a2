"""Does yesterday's calibration still hold? Exits with 1 if not.

    python morning_check.py calibration.npz [bench.toml]

Each result is added to drift.csv, which in time shows how long a calibration lasts.
"""

import sys
from datetime import UTC, datetime
from pathlib import Path

from hwisac.lab import open_bench
from hwisac_calibration import check_drift, load_calibration

LOG = Path("drift.csv")


def main(calibration_file: str, bench_file: str | None = None) -> int:
    calibration = load_calibration(calibration_file)
    with open_bench(bench_file, calibration.scenario) as bench:
        drift = check_drift(bench, calibration)
    verdict = "It still holds" if drift.holds else "Calibrate again"
    mark = " (emulated)" if drift.emulated else ""
    print(f"{verdict}: NMSE {drift.nmse_db:.1f} dB{mark}", *drift.faults)

    with LOG.open("a") as log:
        if not log.tell():
            print("time,age_hours,nmse_db,holds,emulated", file=log)
        now = datetime.now(UTC).isoformat(timespec="seconds")
        figures = f"{drift.age_hours:.1f},{drift.nmse_db:.1f}"
        print(now, figures, drift.holds, drift.emulated, sep=",", file=log)
    return 0 if drift.holds else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if 2 <= len(sys.argv) <= 3 else __doc__)

"""What the commands that make or read designs share."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from hwisac import Design, Figures, Hardware, InputError, Scenario
from hwisac.units import counted


def chosen_hardware(
    scenario: Scenario, board: Path | None, calibration: Path | None
) -> Hardware | None:
    """What --board and --calibration say the links do; None for ideal ones."""
    if board is None and calibration is None:
        return None
    from hwisac_drivers import load_profile

    profile = load_profile(board, scenario) if board else None
    if calibration is None:
        return profile.hardware() if profile else None
    from hwisac_calibration import load_calibration

    measured = load_calibration(calibration).hardware_for(scenario)
    if profile is None:
        return measured
    nominal = profile.hardware()
    fits = nominal.usable.shape == measured.usable.shape
    fits &= nominal.code_count == measured.code_count
    if not fits or measured.unit.conflict(nominal.unit):
        raise InputError(
            f"{calibration} was not made for the board of {board}: their links, codes or "
            "registers differ. Calibrate that board, or leave `board` out."
        )
    usable, leakage = measured.usable & nominal.usable, measured.leakage * nominal.usable
    return replace(measured, usable=usable, leakage=leakage)


def array_rows(made: Design) -> Iterator[tuple[str, str]]:
    yield "Hardware", made.hardware.name + (" (emulated)" if made.hardware.emulated else "")
    yield "Array", str(made.scenario.layout)


def summary(made: Design, figures: Figures) -> Iterator[tuple[str, str]]:
    yield (
        "Method",
        made.method + (", BEST EFFORT: it breaks a constraint" if made.best_effort else ""),
    )
    yield from array_rows(made)
    yield "Position bound", f"{figures.position_bound_mm:.3f} mm"
    if figures.full_bound_mm is not None:
        yield "  echoes overlapping", f"{figures.full_bound_mm:.3f} mm (full FIM)"
    if figures.gap_db is not None and made.digital_bound_m:
        yield (
            "Gap",
            f"{figures.gap_db:.2f} dB to fully digital ({1e3 * made.digital_bound_m:.3f} mm)",
        )
    if figures.links is not None:
        yield "Links", f"{figures.links} of {made.switches.size}"
    yield "Margins", "on the worst tone"
    for name, margin in figures.margins_db.items():
        yield (
            f"  {name}",
            f"{round(margin, 2) + 0.0:+.2f} dB" + ("  BROKEN" if name in figures.broken else ""),
        )
    if figures.links is not None:
        basis = "from cold" if made.toggles is None else "from the earlier design"
        every = f"every {made.scenario.power.update_interval_ms:.3g} ms"
        air = f"sending for {figures.air_share:.1%} of the time"
        yield "Switching", f"{counted(figures.toggles, 'toggle')} {every}, {basis}; {air}"
    yield "Sum rate", f"{figures.sum_rate_bps_per_hz:.2f} bit/s/Hz"
    yield (
        "Power",
        f"{figures.power_w:.2f} W; the busiest antenna radiates {figures.peak_antenna_dbm:.1f} dBm",
    )
    yield "Efficiency", f"{figures.bits_per_joule:.3g} bits per joule"

"""`design`."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from hwisac.cli.options import BoardFile, CalibrationFile, Json, Output, ScenarioFile
from hwisac.cli.output import progress_bars, show
from hwisac.errors import warn
from hwisac.methods.options import Benchmark, DesignOptions, Method, Mismatch, Solver, Step1

if TYPE_CHECKING:
    from hwisac import Design, Figures, Hardware, Scenario

app = Typer()
VARIANTS = "The paper's own variants"


@app.command(rich_help_panel="Design")
def design(
    scenario_file: ScenarioFile,
    output: Output,
    method: Annotated[Method, Option(help="How to choose the switches and codes.")] = "refined",
    effort: Annotated[float, Option(help="More takes longer and finds better designs.")] = 1.0,
    solver: Annotated[Solver, Option(help="Solver of the last digital step.")] = "fast",
    board: BoardFile = None,
    calibration: CalibrationFile = None,
    seed: Annotated[int, Option(help="The same seed gives the same design.")] = 0,
    best_effort: Annotated[
        bool, Option("--best-effort", help="If no design is feasible, write the nearest.")
    ] = False,
    step1: Annotated[
        Step1, Option(help="What the digital step minimises.", rich_help_panel=VARIANTS)
    ] = "bound",
    mismatch: Annotated[
        Mismatch, Option(help="What Steps 2 and 3 minimise.", rich_help_panel=VARIANTS)
    ] = "weighted",
    benchmark: Annotated[
        Benchmark, Option(help="The digital precoder that they aim at.", rich_help_panel=VARIANTS)
    ] = "tone-power",
    as_json: Json = False,
) -> None:
    """Design switches, phase codes and baseband for a scenario."""
    import hwisac
    from hwisac.files.atomic import require_writable

    scenario = hwisac.load_scenario(scenario_file)
    options = DesignOptions(effort, solver, step1, mismatch, benchmark)
    hardware = _hardware(scenario, board, calibration)
    require_writable(output)
    with progress_bars() as progress:
        made = hwisac.design(
            scenario,
            method,
            hardware=hardware,
            seed=seed,
            best_effort=best_effort,
            options=options,
            progress=progress,
        )
    figures = hwisac.evaluate(made)
    made.save(output)
    for caution in figures.warnings:
        warn(caution)
    result = asdict(figures) | {
        "method": method,
        "feasible": not made.best_effort,
        "best_effort": made.best_effort,
        "emulated": made.hardware.emulated,
        "output": output,
    }
    show(as_json, result, [*_summary(made, figures), ("Written to", str(output))])


def _hardware(
    scenario: "Scenario", board: Path | None, calibration: Path | None
) -> "Hardware | None":
    if calibration is None:
        if board is None:
            return None
        from hwisac_drivers import load_profile

        return load_profile(board, scenario).hardware()
    from hwisac_calibration import load_calibration

    return load_calibration(calibration).hardware_for(scenario)


def _summary(made: "Design", figures: "Figures") -> Iterator[tuple[str, str]]:
    yield "Method", made.method + (", BEST EFFORT: it breaks a constraint" * made.best_effort)
    yield "Hardware", made.hardware.name + (" (emulated)" * made.hardware.emulated)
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
            f"{round(margin, 2) + 0.0:+.2f} dB" + ("  BROKEN" * (name in figures.broken)),
        )
    yield "Sum rate", f"{figures.sum_rate_bps_per_hz:.2f} bit/s/Hz"
    yield (
        "Power",
        f"{figures.power_w:.2f} W; the busiest antenna radiates {figures.peak_antenna_dbm:.1f} dBm",
    )
    yield "Efficiency", f"{figures.bits_per_joule:.3g} bits per joule"

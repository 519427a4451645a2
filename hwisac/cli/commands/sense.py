"""`sense`."""

from typing import Annotated

from typer import Option, Typer

from hwisac.cli.options import CalibrationFile, DesignFile, Json
from hwisac.cli.output import progress_bars, show

app = Typer()


@app.command(rich_help_panel="Design")
def sense(
    design_file: DesignFile,
    runs: Annotated[int, Option(help="Noisy frames to simulate.")] = 30,
    calibration: CalibrationFile = None,
    seed: Annotated[int, Option(min=0, help="Of the symbols and the noise.")] = 0,
    as_json: Json = False,
) -> None:
    """Locate the scatterers in simulated echoes, and set the error beside the bound.

    With --calibration the calibrated array sends the frame, whatever the design assumed.
    """
    import numpy as np

    from hwisac import load_design
    from hwisac.cli.designs import chosen_hardware
    from hwisac.sensing import monte_carlo

    design = load_design(design_file)
    hardware = chosen_hardware(design.scenario, None, calibration)
    with progress_bars() as progress:
        found = monte_carlo(design, runs, np.random.default_rng(seed), hardware, progress)
    emulated = (hardware or design.hardware).emulated
    result = {
        "runs": runs,
        "rmse_mm": 1e3 * found.rmse_m,
        "bound_mm": 1e3 * found.bound_m,
        "excess_db": found.excess_db,
        "sampling_error_db": found.sampling_error_db,
        "emulated": emulated,
    }
    rows = [("Simulated frames", f"{runs}" + ", from an emulated unit's calibration" * emulated)]
    for place, rmse_m, bound_m in zip(
        design.scenario.target.sensed, found.rmse_m, found.bound_m, strict=True
    ):
        label = f"{place.range_m:.4g} m, {place.angle_deg:.4g}°"
        rows.append((label, f"RMS error {1e3 * rmse_m:.3g} mm, bound {1e3 * bound_m:.3g} mm"))
    spread = f" ± {found.sampling_error_db:.2f}" * (runs > 1)
    rows.append(("Error over bound", f"{found.excess_db:+.2f}{spread} dB"))
    show(as_json, result, rows)

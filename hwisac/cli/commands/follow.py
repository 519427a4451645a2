"""`follow` and `replay`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, Typer

from hwisac.cli.boards import AnyUnit
from hwisac.cli.options import BenchFile, CalibrationFile, Json, ScenarioFile
from hwisac.cli.output import progress_bars, show
from hwisac.cli.runs import note_default_bench
from hwisac.errors import InputError, warn

app = Typer()
MaxToggles = Annotated[int | None, Option(help="Change at most this many switches a frame.")]


@app.command()
def follow(
    scenario_file: ScenarioFile,
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="For report.html, track.csv and plan/.")
    ],
    frames: Annotated[int, Option(help="How many. Each lasts power.update_interval_ms.")],
    max_toggles: MaxToggles = None,
    bench_file: BenchFile = None,
    calibration: CalibrationFile = None,
    cold_frames: Annotated[
        int, Option(help="At how many frames to design afresh as well, for the comparison.")
    ] = 3,
    as_json: Json = False,
) -> None:
    """Track a moving target on the emulator, and move the beam with it.

    Without --calibration the emulated unit is calibrated first. Exits with 1 if a track is lost.
    """
    from hwisac import load_scenario
    from hwisac.cli.designs import chosen_hardware
    from hwisac.lab import following, planning
    from hwisac.report.text import si
    from hwisac.report.tracking import pace, tracking_report

    scenario = load_scenario(scenario_file)
    hardware = chosen_hardware(scenario, None, calibration)
    report, track, plan = output / "report.html", output / "track.csv", output / planning.PLAN
    with planning.plan_outputs(output, frames, (report, "report"), (track, "track")):
        note_default_bench(bench_file)
        with progress_bars() as progress:
            pursuit = following.follow(
                scenario,
                frames,
                bench_file,
                hardware=hardware,
                max_toggles=max_toggles,
                cold_frames=cold_frames,
                progress=progress,
            )
        pursuit.save_track(track)
        planning.save_plan(pursuit.tracked.designs, output)
        tracking_report(pursuit, report)
    runs, lost = {key: run.summary() for key, run in pursuit.runs.items()}, pursuit.tracked.lost
    held = "; ".join(f"scatterer {i} LOST in frame {frame}" for i, frame in lost.items())
    rows = [("Tracks", f"{held or 'all held'} (emulated)")]
    for run, it in zip(pursuit.runs.values(), runs.values(), strict=True):
        error = f"{it['rms_error_mm']:.3g} mm RMS, " if it["rms_error_mm"] >= 0 else ""
        losses = f"{len(run.lost)} lost, " if run.lost else ""
        cost = f"{it['mean_toggles']:.1f} toggles and {si(it['switching_j'], 'J')} a frame"
        rows.append((run.name, f"{error}{losses}bound {it['rms_bound_mm']:.3g} mm, {cost}"))
    if pursuit.tracked.total_latency_s.any():
        rows.append(("Real time", pace(pursuit.tracked)))
    files = {"report": report, "track": track, "plan": plan}
    result = runs.pop("tracked") | runs | files | {"passed": pursuit.passed, "emulated": True}
    show(as_json, result, [*rows, ("Written to", ", ".join(map(str, files.values())))])
    if not pursuit.passed:
        raise Exit(1)


@app.command()
def replay(
    source: Annotated[
        Path,
        Argument(metavar="DIR|SCENARIO", help="What `follow` wrote, or a scenario to plan for."),
    ],
    frames: Annotated[int | None, Option(help="How many to plan, for a scenario.")] = None,
    max_toggles: MaxToggles = None,
    bench_file: BenchFile = None,
    calibration: CalibrationFile = None,
    repeats: Annotated[int, Option(help="How often to play the sequence.")] = 1,
    best_effort: Annotated[
        bool, Option("--best-effort", help="Play a plan even if it breaks a constraint.")
    ] = False,
    any_unit: AnyUnit = False,
    as_json: Json = False,
) -> None:
    """Load a planned sequence into a board's slots, and play it at the real rate.

    If the slots are fewer than the frames, each design is held for several. Exits with 1 if a
    frame is late.
    """
    from hwisac import load_scenario
    from hwisac.cli.designs import chosen_hardware
    from hwisac.lab import open_bench_board, planning
    from hwisac.report.text import si
    from hwisac.units import counted

    if source.is_dir():
        if (frames, max_toggles, calibration) != (None, None, None):
            raise InputError(
                f"{source} is planned already. `frames`, `max_toggles` and `calibration` are for a "
                "scenario."
            )
        designs = planning.load_plan(source)
    else:
        scenario = load_scenario(source)
        if frames is None:
            raise InputError("Give `frames`, the number to plan for this scenario.")
        hardware = chosen_hardware(scenario, None, calibration)
        with progress_bars() as progress:
            designs = planning.plan_path(
                scenario, frames, hardware=hardware, max_toggles=max_toggles, progress=progress
            )
    if broken := sum(design.best_effort for design in designs):
        breaks = f"The plan breaks a constraint in {counted(broken, 'frame')}."
        if not best_effort:
            raise InputError(f"{breaks} Plan with a larger `max_toggles`, or give `best_effort`.")
        warn(breaks)
    note_default_bench(bench_file)
    interval_s = designs[0].scenario.power.update_interval_ms / 1e3
    with open_bench_board(bench_file, designs[0].scenario) as board:
        held = planning.fitted_to_slots(designs, board.slots)
        played = board.play(held, interval_s, repeats=repeats, any_unit=any_unit)
        emulated = board.identity.emulated
    states = min(board.slots or len(designs), len(designs))
    result = {
        "frames": len(played.toggles),
        "designs": states,
        "from_slots": played.from_slots,
        "late_frames": played.late_frames,
        "load_s": played.load_s,
        "latency_s": played.latency_s,
        "toggles": played.toggles,
        "emulated": emulated,
    }
    way = f"from slots, loaded in {si(played.load_s, 's')}" if played.from_slots else "by flashing"
    pace = f"{counted(len(played.toggles), 'frame')}, {si(interval_s, 's')} apart"
    rows = [
        ("Played", f"{pace} (emulated)" if emulated else pace),
        ("Designs", f"{states} of the plan's {len(designs)}, {way}"),
        ("Latency", f"at most {si(played.latency_s.max(), 's')}; {played.late_frames} late"),
        ("Toggles", f"{played.toggles.sum():,} in all"),
    ]
    show(as_json, result, rows)
    if played.late_frames:
        raise Exit(1)

"""`compare`, `check` and `tune`."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Argument, Option

from hwisac.cli import table_options as table
from hwisac.cli.boards import AnyUnit, load_board_design
from hwisac.cli.calibrations import given_calibration
from hwisac.cli.options import BenchFile, CalibrationFile, DesignFile, Json, Output
from hwisac.cli.output import progress_bars, show, with_flags
from hwisac.cli.runs import finishing, note_default_bench
from hwisac.errors import InputError
from hwisac.files.outputs import require_outputs
from hwisac.formats.options import ImportOptions

if TYPE_CHECKING:
    from hwisac_calibration import Check, Comparison
    from hwisac_calibration.records.tuning import Tuning

app = typer.Typer()

Report = Annotated[Path | None, Option("--report", help="Write an HTML report here.")]
Averages = Annotated[int, Option(help="Readings of each chain at each place.")]
Rows = Iterator[tuple[str, str]]


@app.command()
@table.with_import_options
def compare(
    design_file: DesignFile,
    files: Annotated[
        list[Path],
        Argument(metavar="M.npz|M.csv", help="A measurement, or anything that `import` reads."),
    ],
    options: ImportOptions,
    calibration: CalibrationFile = None,
    max_error_db: Annotated[float, Option(help="It passes up to this NMSE on every tone.")] = -20.0,
    max_loss_db: Annotated[
        float, Option(help="How far the level may have moved since calibration.")
    ] = 1.0,
    report: Report = None,
    chain: Annotated[
        str | None,
        Option(help="The chain that a lone column shows, or 'all' for the whole precoder."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Compare a measurement with its prediction. Exits with 1 unless it passes, and says why."""
    import hwisac_calibration
    from hwisac_calibration import reports

    design, column = load_board_design(design_file), _column(chain)
    require_outputs((report, "report"), inputs=[design_file, calibration, *files])
    measured = hwisac_calibration.read_measurement(files, options)
    measured_links = given_calibration(calibration)
    try:
        predicted = hwisac_calibration.predict(design, like=measured, calibration=measured_links)
        found = hwisac_calibration.compare(
            predicted, measured, max_error_db, chain=column, max_loss_db=max_loss_db
        )
    except InputError as error:
        raise InputError(f"{design_file} against {files[0]}: {error}") from None
    verdict = _verdict(found, [*_comparison_rows(found), *table.source_rows(measured)])
    if report:
        reports.comparison_report(found, report)
    _conclude(*verdict, report, as_json)


@app.command()
def check(
    design_file: DesignFile,
    bench_file: BenchFile = None,
    calibration: CalibrationFile = None,
    tolerance_db: Annotated[float, Option(help="How far short a margin may fall.")] = 0.5,
    averages: Averages = 4,
    any_unit: AnyUnit = False,
    report: Report = None,
    as_json: Json = False,
) -> None:
    """Flash a design and measure each constraint's margin. Exits with 1 unless all hold."""
    import hwisac_calibration
    from hwisac.lab import open_bench
    from hwisac_calibration import reports

    design, measured_links = load_board_design(design_file), given_calibration(calibration)
    require_outputs((report, "report"), inputs=[design_file, bench_file, calibration])
    note_default_bench(bench_file)
    with open_bench(bench_file, design.scenario) as bench, progress_bars() as progress:
        found = hwisac_calibration.check(
            bench,
            design,
            measured_links,
            tolerance_db=tolerance_db,
            averages=averages,
            any_unit=any_unit,
            progress=progress,
        )
        verdict = _verdict(found, _check_rows(found))
    if report:
        reports.check_report(found, report)
    _conclude(*verdict, report, as_json)


@app.command()
def tune(
    design_file: DesignFile,
    output: Output,
    bench_file: BenchFile = None,
    calibration: CalibrationFile = None,
    averages: Averages = 4,
    best_effort: Annotated[
        bool, Option("--best-effort", help="Keep the nearest design if none meets everything.")
    ] = False,
    any_unit: AnyUnit = False,
    as_json: Json = False,
) -> None:
    """Solve a design's baseband on readings of this unit, so that its margins hold on it."""
    import hwisac_calibration
    from hwisac.lab import open_bench

    design, measured_links = load_board_design(design_file), given_calibration(calibration)
    if output.suffix.lower() != ".npz":
        raise InputError(f"{output}: a design is written as .npz.")
    require_outputs((output, "design"), inputs=[design_file, bench_file, calibration])
    note_default_bench(bench_file)
    with open_bench(bench_file, design.scenario) as bench, progress_bars() as progress:
        tuned = hwisac_calibration.tune(
            bench,
            design,
            measured_links,
            averages=averages,
            best_effort=best_effort,
            any_unit=any_unit,
            progress=progress,
        )
        tuning = hwisac_calibration.tuning_of(tuned)
        assert tuning is not None
        facts = {"passed": not tuned.best_effort, "best_effort": tuned.best_effort}
        result = tuning.model_dump() | facts | {"emulated": bench.emulated}
        held = "the nearest that was found" if tuned.best_effort else "every margin holds"
        rows = [("Tuned", _marked(held, bench.emulated)), *_tuning_rows(tuning)]
        finishing(result, rows)
        tuned.save(output)  # before the bench closes, which can fail
    show(as_json, result | {"output": output}, [*rows, ("Written to", str(output))])


def _column(chain: str | None) -> int | Literal["all"] | None:
    if chain is None or chain.isdecimal():
        return None if chain is None else int(chain[:9])
    if chain.lower() != "all":
        raise InputError(f"--chain is {chain!r}. Give a chain's number, from 0, or all.")
    return "all"


def _comparison_rows(found: "Comparison") -> Rows:
    from hwisac.report.text import decibels, degrees
    from hwisac_calibration.reports.wording import cut_rows, cut_title, flex_text

    worst = f"{decibels(found.worst_tone_nmse_db)} on the worst tone"
    if not math.isnan(found.nmse_db):
        yield "NMSE", f"{decibels(found.nmse_db)}, {worst}; the limit is {found.max_error_db:g} dB"
    if flex := flex_text(found):
        yield "Cable flex", flex
    if found.level_judged:
        yield "Level", f"{decibels(found.level_db)} since calibration"
    for cut in found.cuts:
        yield "Pattern", cut_title(cut)
        if cut.axis != "range_m":
            yield "  Pointing error", degrees(cut.pointing_error_deg)
        for label, seen, due in cut_rows(cut):
            yield f"  {label}", f"{seen}, predicted {due}"
    if peak := found.peak:
        yield "Strongest point", f"{peak.pointing_error_deg:.2f}° from the predicted one"
        gains = decibels(peak.gain_db), decibels(peak.predicted_gain_db)
        yield "  Gain", "{}, predicted {}".format(*gains)


def _check_rows(found: "Check") -> Rows:
    from hwisac.report.text import decibels

    yield "Margins", f"on the worst tone; one may fall {found.tolerance_db:g} dB short"
    for name, margin_db in found.margins_db.items():
        measured = f"{decibels(margin_db, 2):>9} ± {found.uncertainty_db[name]:.2f}"
        text = f"{measured}, designed {decibels(found.designed_db[name], 2)}"
        yield f"  {name}", f"{text}  BROKEN" if name in found.broken else text
    if found.target_db is not None:
        yield "Target", f"{decibels(found.target_db)} of the designed power"
    if found.level_change_db is not None:
        yield (
            "Level",
            f"{decibels(found.level_change_db)} since calibration, charged to the margins",
        )
    yield "Common gain", decibels(found.common_gain_db)
    yield "NMSE", f"{decibels(found.comparison.nmse_db)} at these points"


def _tuning_rows(tuning: "Tuning") -> Rows:
    from hwisac.report.text import decibels
    from hwisac.units import counted

    yield "Margins", "on the worst tone, from fresh readings"
    for name, margin_db in tuning.margins_db.items():
        yield f"  {name}", f"{decibels(margin_db, 2):>9}, was {decibels(tuning.before_db[name], 2)}"
    cost = f"{decibels(tuning.cost_db, 2)} on the design's"
    yield "Position bound", f"{tuning.position_bound_mm:.3g} mm by the model, {cost}"
    yield "Target", f"{decibels(tuning.target_db)} of the model's power"
    yield "Changed", f"the baseband and {counted(tuning.changed_codes, 'code')}"
    yield "Readings", f"{tuning.readings:,}"


def _verdict(
    found: "Comparison | Check", rows: Iterable[tuple[str, str]]
) -> tuple[dict[str, Any], list[tuple[str, str]]]:
    """As JSON and as rows. From here on it is printed, whatever else fails."""
    lines = [("Verdict", _marked(found.verdict.upper(), found.emulated)), *rows]
    for finding in found.findings:
        lines += [("Finding", finding.title), ("", finding.advice)]
    lines += [("Note", text) for text in found.notes]
    texts = {
        "findings": [with_flags(str(finding)) for finding in found.findings],
        "notes": [with_flags(text) for text in found.notes],
    }
    finishing(result := found.summary() | texts, lines)
    return result, lines


def _conclude(
    result: dict[str, Any], rows: list[tuple[str, str]], report: Path | None, as_json: bool
) -> None:
    show(as_json, result | {"report": report}, [*rows, ("Report", str(report))] if report else rows)
    if not result["passed"]:
        raise typer.Exit(1)


def _marked(result: str, emulated: bool) -> str:
    return f"{result} (emulated)" if emulated else result

"""A comparison's and a check's figures in words, for the terminal and the page alike."""

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from hwisac.report.coordinates import describe, running
from hwisac.report.text import decibels, degrees
from hwisac.results import Row, marked
from hwisac_calibration.records.patterns import Pattern

if TYPE_CHECKING:
    from hwisac_calibration.records.check import Check
    from hwisac_calibration.records.comparison import Comparison


def cut_title(cut: Pattern) -> str:
    """Such as "the whole precoder in angle, at 3 m"."""
    where = describe(cut.places, running(cut.places))
    return f"{cut.shows} in {cut.axis.partition('_')[0]}, at {where}"


def cut_rows(cut: Pattern) -> list[tuple[str, str, str]]:
    """Each figure that the cut shows: its name, as measured, and as predicted."""

    def metres(value: float) -> str:
        return f"{value:.3g} m"

    figures = [
        ("Peak at", "peak", degrees),
        ("Peak gain", "peak_gain_db", decibels),
        ("Beamwidth", "width", "{:.2f}°".format),
        ("Sidelobe level", "sidelobe_db", decibels),
        ("Null depth", "null_depth_db", "{:.1f} dB".format),
        ("Squint", "squint", degrees),
    ]
    if cut.axis == "range_m":
        figures = [("Focus at", "peak", metres), figures[1], ("Depth of focus", "width", metres)]
    rows = []
    for label, name, word in figures:
        values = getattr(cut.measured, name), getattr(cut.predicted, name)
        seen, due = ("not in the cut" if math.isnan(value) else word(value) for value in values)
        if not all(map(math.isnan, values)):
            rows.append((label, seen, due))
    return rows


def flex_text(comparison: "Comparison") -> str | None:
    if comparison.flex_deg is None or comparison.with_flex_nmse_db is None:
        return None
    return (
        f"{comparison.flex_deg:.1f}° RMS, not charged to the array; with it the NMSE is "
        f"{decibels(comparison.with_flex_nmse_db)}"
    )


def level_text(change_db: float | None) -> str:
    return "not judged" if change_db is None else decibels(change_db)


def with_verdict(found: "Comparison | Check", rows: Iterable[Row]) -> list[Row]:
    lines = [("Verdict", marked(found.verdict.upper(), found.emulated)), *rows]
    for finding in found.findings:
        lines += [("Finding", finding.title), ("", finding.advice)]
    return lines + [("Note", text) for text in found.notes]


def comparison_rows(found: "Comparison") -> Iterator[Row]:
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
    yield from found.measured.source_rows()


def check_rows(found: "Check") -> Iterator[Row]:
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

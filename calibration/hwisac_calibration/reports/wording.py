"""A comparison's figures in words, for the terminal and the page alike."""

import math

from hwisac.report.coordinates import describe, running
from hwisac.report.text import decibels, degrees
from hwisac_calibration.records.comparison import Comparison
from hwisac_calibration.records.patterns import Pattern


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


def flex_text(comparison: Comparison) -> str | None:
    if comparison.flex_deg is None or comparison.with_flex_nmse_db is None:
        return None
    return (
        f"{comparison.flex_deg:.1f}° RMS, not charged to the array; with it the NMSE is "
        f"{decibels(comparison.with_flex_nmse_db)}"
    )


def level_text(change_db: float | None) -> str:
    return "not judged" if change_db is None else decibels(change_db)

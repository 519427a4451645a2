"""Numbers and names as a reader sees them, in a report or a terminal."""

import math


def decibels(value: float, digits: int = 1) -> str:
    """With its sign. Past ±200 dB there is only rounding error to show."""
    if math.isnan(value):
        return "not known"
    if abs(value) > 200:
        return "below -200 dB" if value < 0 else "above +200 dB"
    return f"{_signed(value, digits)} dB"


def degrees(value: float) -> str:
    return f"{_signed(value, 2)}°"


def constraint_label(name: str) -> str:
    """The margin named sinr[1] reads "SINR, user 1"."""
    kind, _, user = name.removesuffix("]").partition("[")
    label = {"sinr": "SINR"}.get(kind, kind[:1].upper() + kind[1:].replace("_", " "))
    return f"{label}, user {user}" if user else label


def _signed(value: float, digits: int) -> str:
    return f"{value:+.{digits}f}" if round(value, digits) else f"{0:.{digits}f}"

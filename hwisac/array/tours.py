"""Where a calibration's probe goes. Places are spread in their sines, as beams are."""

import numpy as np

from hwisac.array.layout import Layout
from hwisac.units import Floats

GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def beamwidths_in_span(
    layout: Layout, wavelength_m: float, spans_deg: tuple[float, float]
) -> float:
    """So many places tell the elements apart, as far as the span can."""
    across = 2 * np.sin(np.radians(spans_deg)) / layout.beamwidths(wavelength_m)
    # A sparse array has more beamwidths than elements, and needs few more places than those.
    return float(min(np.prod(np.maximum(across, 1)), 1.5 * layout.antennas))


def tour_deg(rng: np.random.Generator, count: int, spans_deg: tuple[float, float]) -> Floats:
    """(place, 2) angles and elevations: one at random in each equal part of the span, and its ends.

    The probe goes out and back on each side, so that a stage's backlash shows.
    """
    shares = (np.arange(count) + rng.uniform(0.1, 0.9, count)) / count
    if all(spans_deg):
        spots = _sunflower(np.minimum(shares / 0.9, 1), rng.uniform(0, 2 * np.pi))
    else:
        along = 2 * shares - 1
        along[[0, -1]] = -1, 1
        out, back = along[::2], along[1::2]
        along = np.concatenate([out[out >= 0], back[::-1], out[out < 0]])
        spots = np.outer(along, np.sign(spans_deg))
    # A place at the span's end has neighbours on one side only, so places lie closer there.
    spots = (spots + np.sin(np.pi / 2 * spots)) / 2
    tour = np.degrees(np.arcsin(spots * np.sin(np.radians(spans_deg)))).round(2)
    return np.asarray(np.clip(tour, np.negative(spans_deg), spans_deg) + 0.0)


def _sunflower(area: Floats, turn: float) -> Floats:
    """(place, 2) from -1 to 1, visited by rows. `area` is the share of the disc within each."""
    spots = np.sqrt(area) * np.exp(1j * (turn + GOLDEN_ANGLE * np.arange(len(area))))
    # Squares, not circles: a cut at some elevation reaches the span's full angle.
    spots *= (abs(np.cos(np.angle(spots))) ** 8 + abs(np.sin(np.angle(spots))) ** 8) ** -0.125
    row = np.floor(spots.imag * np.sqrt(len(spots)) / 2)
    spots = spots[np.lexsort([spots.real * (-1) ** (row % 2), row])]
    return np.asarray(np.clip(np.column_stack([spots.real, spots.imag]), -1, 1))

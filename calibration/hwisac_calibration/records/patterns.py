"""A measured pattern beside its prediction: along one cut, or at its strongest point."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hwisac.array.places import Places
from hwisac.report.lobes import Beam
from hwisac.units import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Pattern:
    """One cut. The measured beam is scaled to the predicted power over all the points."""

    shows: str
    axis: str  # "angle_deg", "elevation_deg" or "range_m"
    places: Places  # rising along the axis
    measured: Beam
    predicted: Beam

    def __repr__(self) -> str:
        return f"Pattern({self.shows} in {self.axis}: {self.measured}, predicted {self.predicted})"

    @property
    def along(self) -> Floats:
        """(point,) the values on the axis."""
        return np.asarray(getattr(self.places, self.axis))

    @property
    def range_m(self) -> float:
        """The nearest."""
        return float(self.places.range_m.min())

    @property
    def angle_deg(self) -> Floats:
        """(point,)"""
        return self.places.angle_deg

    @property
    def pointing_error_deg(self) -> float:
        """In the cut's unit, so for a cut in range it is the focus's error in metres."""
        return self.measured.peak - self.predicted.peak


@dataclass(frozen=True)
class Peak:
    """The strongest of scattered points. Its place is no finer than they are."""

    pointing_error_deg: float  # the angle between the measured and the predicted one
    gain_db: float
    predicted_gain_db: float


def beam_summary(cuts: Sequence[Pattern], peak: Peak | None) -> dict[str, float | None]:
    """Each figure, measured and predicted. None where the points hold no cut that gives it."""
    by_axis = {cut.axis: cut for cut in cuts}
    angle, elevation, focus = (by_axis.get(a) for a in ("angle_deg", "elevation_deg", "range_m"))
    across = angle or elevation
    figures = {
        "pointing_error_deg": across.pointing_error_deg if across else None,
        "elevation_error_deg": elevation.pointing_error_deg if elevation else None,
    }
    for key, cut, name in (
        ("peak_gain_db", across or focus, "peak_gain_db"),
        ("sidelobe_level_db", across, "sidelobe_db"),
        ("beamwidth_deg", across, "width"),
        ("null_depth_db", across, "null_depth_db"),
        ("squint_deg", across, "squint"),
        ("elevation_beamwidth_deg", elevation, "width"),
        ("focus_m", focus, "peak"),
        ("depth_of_focus_m", focus, "width"),
    ):
        figures[key] = getattr(cut.measured, name) if cut else None
        figures[f"predicted_{key}"] = getattr(cut.predicted, name) if cut else None
    if peak:
        figures["pointing_error_deg"] = peak.pointing_error_deg
        figures["peak_gain_db"] = peak.gain_db
        figures["predicted_peak_gain_db"] = peak.predicted_gain_db
    return figures

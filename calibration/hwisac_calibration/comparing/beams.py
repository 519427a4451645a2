"""The pattern of the whole precoder along the cuts that the points hold, and its figures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hwisac.array.places import Places
from hwisac.methods.aim import aim_of
from hwisac.report.coordinates import POLAR, line_through
from hwisac.report.levels import Levels, at_unit_power
from hwisac.units import Bools, Complexes, Floats, Ints, db
from hwisac_calibration.comparing import lobes
from hwisac_calibration.records.agreement import Match, magnitude
from hwisac_calibration.records.measurement import Measurement
from hwisac_calibration.records.prediction import ArrayModel

FEWEST_POINTS = 5


@dataclass(frozen=True, eq=False, repr=False)
class Beam:
    """`peak`, `width` and `squint` are in the cut's unit. NaN is what the cut does not show."""

    gain_db: Floats  # (point,) over one isotropic element, the mean over the tones
    peak: float
    peak_gain_db: float
    sidelobe_db: float  # the highest lobe away from users and target, under the highest on them
    width: float  # 3 dB under the peak: the beamwidth, or in range the depth of focus
    null_depth_db: float  # under the peak: the shallowest null asked for, or else the first
    squint: float  # how far the peak moves from the lowest tone to the highest

    def __repr__(self) -> str:
        return f"Beam({self.peak_gain_db:.1f} dB at {self.peak:.4g}, {self.width:.3g} wide)"

    @property
    def peak_deg(self) -> float:
        return self.peak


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


def patterns(
    model: ArrayModel, pair: Match, readings: Measurement
) -> tuple[list[Pattern], Peak | None]:
    """The cuts through the predicted peak, or if the points hold none, that peak alone."""
    places, frequency_hz = readings.places, readings.frequency_hz
    shows, feed = _feed(model, pair, frequency_hz)
    common = abs(model.common_gain(frequency_hz))[:, None]

    def levels(s21: Complexes) -> Levels:
        fields = s21 if pair.has_phase else magnitude(s21)
        read = Levels(places, frequency_hz, fields / common)
        return read.without_path(pair.has_phase).driven(feed)

    measured, predicted = levels(pair.observed / pair.level), levels(pair.predicted)
    cuts = [
        _pattern(model, shows, axis, measured.take(on), predicted.take(on))
        for axis in POLAR
        if len(on := _line(predicted, axis)) >= FEWEST_POINTS
    ]
    if cuts or len(places) < FEWEST_POINTS:
        return cuts, None
    apart = np.linalg.norm(places.directions - places.directions[predicted.peak], axis=1)
    lobe = apart <= max(
        model.layout.beamwidths(model.scenario.wavelength_m)[: model.layout.axes - 1]
    )
    # Where the predicted lobe ties with the highest, it is the one that counts.
    ranked_db = measured.mean_db + lobes.TIE_DB * lobe
    error_deg = float(np.degrees(2 * np.arcsin(apart[ranked_db.argmax()] / 2)))
    return [], Peak(error_deg, float(measured.mean_db.max()), float(predicted.mean_db.max()))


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


def _line(levels: Levels, axis: str) -> Ints:
    """The points of the cut through the peak, less any that are read again."""
    points = line_through(levels.places, levels.peak, axis)
    return points[np.unique(getattr(levels.places, axis)[points].round(9), return_index=True)[1]]


def _pattern(
    model: ArrayModel, shows: str, axis: str, measured: Levels, predicted: Levels
) -> Pattern:
    along, top = getattr(predicted.places, axis), predicted.peak
    wanted, aim = _wanted(model, axis, along, along[top]), aim_of(model.design)
    nulls = lobes.first_nulls(along, predicted.mean_db, top)
    if aim.nulls_deg and axis == "angle_deg":
        nulls = [null for null in aim.nulls_deg if along[0] <= null <= along[-1]]

    def beam(levels: Levels) -> Beam:
        gain_db = levels.mean_db
        peak = lobes.peak_near(along, gain_db, along[top])
        return Beam(
            gain_db,
            peak=lobes.vertex(along, gain_db, peak),
            peak_gain_db=float(gain_db.max()),
            sidelobe_db=lobes.sidelobe_db(gain_db, wanted),
            width=lobes.width(along, gain_db, peak),
            null_depth_db=float(gain_db.max() - lobes.highest_db(along, levels.fields, nulls)),
            squint=lobes.squint(along, db(levels.power), levels.frequency_hz, peak),
        )

    return Pattern(shows, axis, predicted.places, beam(measured), beam(predicted))


def _feed(model: ArrayModel, pair: Match, frequency_hz: Floats) -> tuple[str, Complexes]:
    """What the pattern shows, and the (tone, column, stream) drive for it at unit power."""
    links = model.design.require_links()
    response = model.hardware.at(frequency_hz).response(links)
    columns = pair.observed.shape[-1]
    drive = np.eye(columns, dtype=complex)[None]
    if isinstance(pair.column, int):
        shows, weights = f"chain {pair.column}", response[..., [pair.column]]
    elif pair.column is None and not pair.has_phase and columns > 1:
        in_use = links.switches.any(axis=0)
        shows, weights, drive = "the chains' summed power", response * in_use, drive * in_use
    else:
        baseband = model.baseband(frequency_hz)
        shows, weights = "the whole precoder", response @ baseband
        drive = baseband if pair.column is None else drive
    return shows, at_unit_power(drive, weights)


def _wanted(model: ArrayModel, axis: str, along: Floats, peak: float) -> Bools:
    """(point,) the main lobes: out to the first null around the target, the users and the peak."""
    if axis == "range_m":
        return np.ones(len(along), bool)
    scenario, spans = model.scenario, [(peak, peak)]
    if "beam" not in model.design.origin:
        aims = [user for user in scenario.users if user.line_of_sight]
        paths = [path for user in scenario.users for path in user.paths]
        points = [] if scenario.target.all_regions else scenario.target.scatterers
        spans += [(getattr(aim, axis),) * 2 for aim in (*aims, *paths, *points)]
        spans += [tuple(getattr(region, axis)) for region in scenario.target.all_regions]
    low, high = np.sin(np.radians(spans)).T
    null = model.layout.beamwidths(scenario.wavelength_m)[axis == "elevation_deg"]
    sine = np.sin(np.radians(along))[:, None]
    return np.asarray(np.any((sine >= low - null) & (sine <= high + null), axis=1))

"""The central claim: a sparse array's lobes light the whole target in one shot."""

from collections.abc import Mapping

import numpy as np

from hwisac.array.field import steering
from hwisac.array.places import Places
from hwisac.lab.paper.exhibit import Claim, Exhibit, Numbers, listed
from hwisac.lab.paper.study import Study
from hwisac.model.constraints import least_information
from hwisac.model.fisher import bound_m
from hwisac.model.scenario import Scenario
from hwisac.model.scene import build_scene
from hwisac.report.journal import legend_above
from hwisac.report.page import Picture
from hwisac.report.style import ANGLE, GREEN, tidy
from hwisac.sensing.gate import resolution
from hwisac.solvers.cones import adjoint
from hwisac.units import Complexes, Floats, db

SPARSE, BLIND, FOCUSED, SCANNED = "AltMin", "AltMin for the region", "One beam", "Scanning"
EVEN_DB = 3.0


def evenness(study: Study) -> Exhibit:
    scenario = study.scenario
    (low, high), (_, middle), beam_deg = (
        scenario.target.angle_span_deg,
        scenario.target.middle,
        resolution(scenario)[1],
    )
    dwells = int(np.ceil((high - low) / beam_deg)) + 1
    budget = np.sqrt(scenario.tone_budget_w)
    precoders = {
        SPARSE: study.design("altmin").precoder / budget,
        BLIND: study.design("altmin", {"target.scatterers": []}).precoder / budget,
        FOCUSED: _beams(scenario, np.array([middle])),
        SCANNED: _beams(scenario, np.linspace(low, high, dwells)),
    }
    inside = np.linspace(low, high, 12 * dwells)
    beside = np.linspace(0, 2 * beam_deg, 25)[1:]
    angles_deg = np.clip(np.r_[low - beside[::-1], inside, high + beside], -90, 90)
    levels_db = {name: _lit_db(scenario, w, angles_deg) for name, w in precoders.items()}
    on_target = {name: level[len(beside) : -len(beside)] for name, level in levels_db.items()}
    ripple = {name: float(np.ptp(level)) for name, level in on_target.items()}
    darkest = {name: float(level.min()) for name, level in on_target.items()}
    scene = build_scene(scenario)
    bounds = {
        name: 1e3 * bound_m(least_information(scene, scene.rows @ w))
        for name, w in precoders.items()
    }
    summary = Numbers(
        ("illumination", "darkest_db", "ripple_db", "position_bound_mm"),
        [(name, darkest[name], ripple[name], bounds[name]) for name in precoders],
    )
    rows = [
        (name, angle, level)
        for name, levels in levels_db.items()
        for angle, level in zip(angles_deg.tolist(), levels.tolist(), strict=True)
    ]
    text = (
        f"All spend the same energy. The one beam and the scan of {dwells} equal dwells come from "
        "a fully digital array that serves no users, and know only the region. AltMin serves the "
        "users too. It is shown as in the paper, designed for the scatterers' positions, and "
        "designed for the region alone."
    )
    table = summary.table(
        (
            "Illumination",
            "Darkest point (dB)",
            "Brightest over darkest (dB)",
            "Position bound (mm)",
        ),
        "Across the target. The bound is always that of the scenario's scatterers.",
    )
    return Exhibit(
        "Lighting the target in one shot",
        [text, _picture(study, angles_deg, levels_db), table],
        {
            "illumination": Numbers(("illumination", "angle_deg", "level_db"), rows),
            "evenness": summary,
        },
        _claims(darkest, ripple, bounds),
    )


def _claims(
    darkest: Mapping[str, float], ripple: Mapping[str, float], bounds: Mapping[str, float]
) -> list[Claim]:
    def of(values: Mapping[str, float], *names: str) -> dict[str, float]:
        return {name: values[name] for name in names}

    return [
        Claim(
            "The sparse array's lobes light a target that one focused beam cannot.",
            "Its darkest point is brighter, and its ripple smaller.",
            f"Darkest: {listed(of(darkest, SPARSE, FOCUSED), '{:.1f} dB')}. "
            f"Ripple: {listed(of(ripple, SPARSE, FOCUSED), '{:.1f} dB')}",
            darkest[SPARSE] > darkest[FOCUSED] and ripple[SPARSE] < ripple[FOCUSED],
        ),
        Claim(
            "One shot covers the target's whole extent, as a scan does.",
            f"Its ripple is within {EVEN_DB:g} dB of the scan's.",
            listed(of(ripple, SPARSE, BLIND, SCANNED), "{:.1f} dB"),
            ripple[SPARSE] <= ripple[SCANNED] + EVEN_DB,
        ),
        Claim(
            "Scanning senses less accurately than one shot.",
            "At equal energy its position bound is larger than that of AltMin as in the paper.",
            listed(of(bounds, SPARSE, SCANNED), "{:.3g} mm"),
            bounds[SCANNED] > bounds[SPARSE],
        ),
        Claim(
            "One shot beats scanning with no need to know where the scatterers are.",
            "The same, with AltMin designed for the region alone.",
            listed(of(bounds, BLIND, SCANNED), "{:.3g} mm"),
            bounds[SCANNED] > bounds[BLIND],
        ),
    ]


def _beams(scenario: Scenario, angles_deg: Floats) -> Complexes:
    """(tone, antenna, beam). Sharing the time equally is the same as sharing the power."""
    toward = steering(
        scenario.layout, Places.at(scenario.target.middle[0], angles_deg), scenario.frequency_hz
    )
    return np.asarray(adjoint(toward) / np.sqrt(len(angles_deg)))


def _lit_db(scenario: Scenario, precoder: Complexes, angles_deg: Floats) -> Floats:
    toward = steering(
        scenario.layout, Places.at(scenario.target.middle[0], angles_deg), scenario.frequency_hz
    )
    return db((abs(toward @ precoder) ** 2).sum(axis=2).mean(axis=0))


def _picture(study: Study, angles_deg: Floats, levels_db: Mapping[str, Floats]) -> Picture:
    scenario, figure = study.scenario, study.figure(3.8)
    axes = figure.subplots()
    axes.axvspan(*scenario.target.angle_span_deg, color=GREEN, alpha=0.08, lw=0)
    for scatterer in scenario.target.scatterers:
        axes.axvline(scatterer.angle_deg, color=GREEN, lw=0.8, ls=":")
    for name, level_db in levels_db.items():
        axes.plot(angles_deg, level_db, lw=2 if name == SPARSE else 1.2, label=name)
    axes.set(xlabel=ANGLE, ylabel="Focused power / tone budget (dB)", ylim=(-35, 2))
    axes.margins(x=0)
    tidy(axes)
    legend_above(figure, axes)
    caption = "At the target's middle range, in the mean over tones. Dotted lines mark scatterers."
    return Picture(figure, caption)

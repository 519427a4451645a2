"""Grating lobes: directions that a widely spaced array cannot tell apart."""

from dataclasses import replace

import numpy as np

from hwisac.array.field import steering
from hwisac.array.places import FAR_M, Place, Places
from hwisac.model.scenario import Scenario
from hwisac.model.sites import Sites

LEAST_LIKENESS = 0.5  # of two steering vectors, in power: within a lobe's 3 dB width


def grating_lobe_warning(scenario: Scenario) -> str | None:
    """Where a beam on one user, or on a point of the target, has a second lobe on another."""
    users, target = scenario.user_places, scenario.target
    lit = {(it.angle_deg, it.elevation_deg): it for it in Sites.of(scenario).grid}
    points: list[Place] = [*users.values(), *lit.values(), *target.scatterers]
    names = [f"user {k}" for k in users] + ["the target"] * (len(points) - len(users))
    near = Places.of(points)
    places = Places.at(FAR_M, near.angle_deg, near.elevation_deg)
    layout = replace(scenario.layout, pattern=0.0)
    toward = steering(
        layout, places, scenario.frequency_hz[[0, len(scenario.frequency_hz) // 2, -1]]
    )
    likeness = (abs(toward @ toward.conj().mT) ** 2).max(axis=0)
    # Within the main lobe two places are merely close.
    sines = places.directions[:, : layout.axes - 1]
    widths = np.array(layout.beamwidths(scenario.wavelength_m)[: layout.axes - 1])
    apart = np.asarray((abs(sines[:, None] - sines) > widths).any(axis=-1))
    one, other = np.unravel_index(np.argmax(likeness * apart), likeness.shape)
    if not apart[one, other] or likeness[one, other] < LEAST_LIKENESS:
        return None
    aim, lobe = (f"{names[i]} at {places.angle_deg[i]:.3g}°" for i in sorted((one, other)))
    return (
        f"A beam on {aim} has a grating lobe on {lobe}, since the elements are "
        f"{layout.pitch_m / scenario.wavelength_m:.2f} wavelengths apart. The array can hardly "
        "tell the two directions apart. Move one of them, or use a smaller pitch."
    )

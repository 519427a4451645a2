"""The places of each continuum that the solvers work on: a few, and then the worst served."""

from typing import NamedTuple

import numpy as np

from hwisac.model.continua import SIDELOBE_DENSITY, Dips
from hwisac.model.scene import Sample, Scene
from hwisac.units import Complexes, Ints, from_db

FIRST_DENSITY = 2.0  # places in a beamwidth
SHALLOW_RAD = 1.0  # a beam that turns less than this over a region's depth keeps its shape
# The places that are worked on aim this far inside their limits, to leave room for those between.
HEADROOM_DB = {"channels": 0.03, "exposures": 0.1, "grid": 0.3}
NEGLECT = 0.015  # the share of the information that may be lost between them: 0.07 dB
FITS = 20  # of a level beam
HIDDEN_SINR = 0.02  # the share of it that a beam's assumed shape may hide


class Beams(NamedTuple):
    """A precoder on some of a scene's tones."""

    tones: Ints
    precoder: Complexes  # (tone, antenna, stream)


def first_samples(scene: Scene, dense: bool = False) -> list[Sample]:
    """In a shallow region the bound is worst at the far side, and the light alike on both."""
    samples = []
    for continuum in filter(scene.is_limited, scene.continua):
        patch, part = continuum.patch, continuum.part
        places = patch.evenly(FIRST_DENSITY * (2 if dense else 1))
        if part == "probes" and scene.max_sidelobe:
            places = patch.evenly(SIDELOBE_DENSITY)
        elif part in ("grid", "probes") and patch.turns_rad[0] < SHALLOW_RAD and not dense:
            places = places[places[:, 0] == places[:, 0].max()]
            if part == "grid":
                places[::2, 0] = -1
        samples.append((continuum, places[None]))
    return samples


def with_headroom(part: Scene, whole: Scene) -> Scene:
    """`part` samples `whole`. Its limits are tightened where those of `whole` have a continuum."""
    headrooms_db = {whole.margin_name(it): HEADROOM_DB.get(it.part, 0) for it in whole.continua}
    for name, headroom_db in headrooms_db.items():
        part = part.eased(-headroom_db, [name])
    return part


def neglected(found: list[Dips], least_information: float) -> list[Sample]:
    """Of each continuum with a place that falls short: those, and the ones that nearly do."""
    samples = []
    for it in found:
        if it.continuum.part == "probes":
            short, nearly = least_information * (1 - NEGLECT), least_information
        else:
            short, nearly = 1.0, float(from_db(HEADROOM_DB[it.continuum.part]))
        if (it.levels < short).any():
            count = (it.levels < nearly).sum(axis=1).max()
            samples.append((it.continuum, it.coordinates[:, :count]))
    return samples


def beam_shapes(part: Scene, inner: Scene, last: Beams | None) -> Complexes:
    """(tone, channel): the field of each user's beam, over that at its stated place.

    `inner` is `part` as the network sees it. With no `last` beams, it takes level ones.
    """
    users, places = part.users, range(len(part.owners))
    if not part.has_uncertain_users:
        return np.ones((part.tones, users), complex)
    if last is None:
        fields = _level_beams(inner)
    else:
        fields = part.rows[last.tones, part.channels] @ last.precoder[..., :users]
        fields = fields[abs(np.arange(part.tones)[:, None] - last.tones).argmin(axis=1)]
    own = fields[:, places, part.owners]
    return np.asarray(own / (own[:, part.owners] + 1e-100))


def is_reshaped(part: Scene, assumed: Complexes, found: Complexes) -> bool:
    """Whether taking the beams to have the `assumed` shapes hid much of some user's SINR."""
    lost = (1 + part.min_sinr[part.owners]) * abs(1 - assumed / (found + 1e-100)) ** 2
    return bool(lost.max(axis=1, initial=0).mean() > HIDDEN_SINR)


def _level_beams(scene: Scene) -> Complexes:
    """(tone, channel, user) fields of beams that cover their own user's places, and miss the rest.

    A matched beam would put its nulls on a user whose errors are wider than it. So this fits by
    least squares, each time to the phases that the last fit gave.
    """
    channels, own = scene.rows[:, scene.channels], scene.owners[:, None] == np.arange(scene.users)
    gram = channels.conj().mT @ channels + len(own) * np.eye(channels.shape[-1])
    fit = channels @ np.linalg.solve(gram, channels.conj().mT)
    fields = np.ones(own.shape, complex)
    for _ in range(FITS):
        fields = fit @ (own * np.exp(1j * np.angle(fields)) * np.maximum(abs(fields), 1))
    return fields

"""The links of a whole board, gathered from the fits of their groups."""

from dataclasses import dataclass

import numpy as np

from hwisac.errors import DeviceError
from hwisac.progress import Progress
from hwisac.threads import job_threads
from hwisac.units import Bools, Complexes, Floats
from hwisac_calibration.fitting.groups import FAULTY, SHARED_LEAK, Group, fit_groups
from hwisac_calibration.fitting.linear import energy, rms, unit
from hwisac_calibration.fitting.plan import FEW_CODES, OPEN, SHARED_LINKS, split_chain
from hwisac_calibration.fitting.raw import Job, Readings
from hwisac_calibration.fitting.spectrum import common_phase, smooth


@dataclass(frozen=True, eq=False)
class LinkFit:
    """A link passes shape · (leak + step of its code), or shape · leak when open.

    Readings from one place show the steps outright, but the leaks only by way of the steps' model.
    """

    shape: Complexes  # (tone, antenna, chain) with the common gain in it
    steps: Complexes  # (antenna, chain, code), of size near 1
    leak: Complexes  # (antenna, chain)
    leak_variance: Floats  # (antenna, chain)
    gain: Complexes  # (antenna, chain): how far the steps follow the table
    table: Complexes  # (code,) the profile's, with what all links' codes share
    table_variance: float

    @property
    def deaf(self) -> Bools:
        """(antenna, chain): links that do not follow their code, missing ones too."""
        return abs(self.gain) < FAULTY

    def amplitudes(self, readings: Readings) -> Complexes:
        """(reading, antenna): what each link passed, but for its shape."""
        antennas, chain = np.arange(len(self.leak)), readings.chain[:, None]
        steps = self.steps[antennas, chain, readings.states] * (readings.states != OPEN)
        return np.asarray(steps + self.leak[antennas, chain])


def fit_links(job: Job, readings: Readings, paths: Complexes, progress: Progress) -> LinkFit:
    """From the readings of groups. `paths` is (tone, antenna), to the probe at broadside."""
    scale = np.sqrt(energy(readings.s21) / len(paths) / np.sum(readings.states != OPEN))
    if not scale > 0:
        raise DeviceError("The analyser read nothing but zeros. Check its source and cables.")
    table = job.table / rms(job.table, 0)
    groups = []
    for chain, exists in enumerate(job.exists.T):
        own = readings[readings.chain == chain]
        for antennas in split_chain(exists, job.has_phase):
            rows = own[np.all(np.delete(own.states, antennas, axis=1) == OPEN, axis=1)]
            states, s21 = rows.states[:, antennas], rows.s21 / scale
            groups.append(Group(antennas, chain, states, s21, table, job.has_phase))
    with job_threads() as pool:
        spread = fit_groups(groups, pool, progress)

    size = job.exists.shape
    shape, steps = np.ones((len(paths), *size), complex), np.zeros((*size, len(table)), complex)
    parameters, variances = np.zeros((2, *size), complex), np.zeros((2, *size))
    for group in groups:
        at = group.antennas, group.chain
        if not job.has_phase:
            _turn_to_agree(group, shape[:, *at][:, :SHARED_LINKS], steps[at][:SHARED_LINKS])
        shape[:, *at], steps[at] = group.shape, group.steps()
        parameters[:, *at] = group.parameters[:, [0, -1]].T
        variances[:, *at] = group.leak_variance, group.shape_variance
    for chain, strong in enumerate(rms(steps, -1).T > FAULTY):
        own_shape = smooth(shape[..., chain] / unit(paths), variances[1, :, chain], strong)
        if not job.has_phase:  # each tone's phase is then the fit's whim
            own_shape = own_shape / common_phase(own_shape[:, strong])[:, None]
        shape[..., chain] = own_shape * scale / abs(paths)
    gain, leak = parameters
    unseen = SHARED_LEAK if len(table) <= FEW_CODES and job.span_deg else 0.0
    doubt = variances[0] + unseen / 10
    return LinkFit(shape, steps, leak, doubt, gain, groups[0].table, spread.table + unseen)


def _turn_to_agree(group: Group, shape: Complexes, steps: Complexes) -> None:
    """Give a group the phase, on each tone, that the group before it gave to their shared links."""
    overlap = np.sum(steps * group.steps()[: len(steps)].conj(), axis=1)
    group.shape = (
        group.shape * unit((shape * group.shape[:, : len(steps)].conj()) @ overlap)[:, None]
    )

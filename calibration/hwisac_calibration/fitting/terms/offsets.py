"""Each element's offset from its drawn place. A pattern would need many more values for it."""

from dataclasses import replace

import numpy as np

from hwisac.array.field import directions, wavenumber
from hwisac.array.hardware import Hardware
from hwisac.array.places import Places
from hwisac.units import Ints
from hwisac_calibration.fitting.model import Model
from hwisac_calibration.fitting.problem import Adjoint, Array
from hwisac_calibration.fitting.terms.base import INDIVIDUAL, Context, Term


class Offsets(Term):
    """The values are (antenna, axis), in wavelengths.

    Between rounds the model takes them over, since what an element's neighbours feed it moves too.
    """

    name, factor, stage, real = "element offsets", "ray", INDIVIDUAL, True
    toneless = needs_angles = True

    def prepare(self, context: Context) -> Ints:
        problem, self._axes = self.problem, [*self.problem.spread_axes, 2]
        rays = directions(self.model.layout, problem.places)[..., self._axes]
        home = directions(self.model.layout, Places.at(problem.home_range_m, 0))[0][:, self._axes]
        # What an offset does from all places alike is the link's own phase.
        mean = np.average(rays, axis=0, weights=np.bincount(problem.visit))
        self._rays, self._at_home = (rays - mean).astype(np.float32), home - mean
        turns = 1j * wavenumber(problem.band.node_hz) * problem.wavelength_m
        self._turns, self._taken = turns.astype(np.complex64)[:, None, None], 0 * self._rays[0]
        return np.broadcast_to(np.arange(len(self._axes)), rays.shape[1:])

    def apply(self, by_node: Array) -> Array:
        nearer = np.einsum("pma,ma->pm", self._rays, by_node[0] - self._taken)
        nearer += np.vecdot(self._at_home, self._taken)
        return np.asarray(self._turns * nearer)

    def gather(self, by_factor: Array, of: Adjoint) -> Array:
        by_ray = np.sum(of(self._turns) * by_factor, axis=0).real
        return np.asarray(np.einsum("pma,pm->ma", of(self._rays), by_ray))[None]

    def moved(self, model: Model) -> Model:
        if np.array_equal(self._taken, self.values[0]):
            return model
        self._taken = self.values[0].copy()
        offsets_m = self._taken @ np.eye(3)[self._axes] * self.problem.wavelength_m
        return replace(model, offsets_m=offsets_m)

    def store(self, hardware: Hardware) -> Hardware:
        nearer_m = np.vecdot(self._at_home, self._taken) * self.problem.wavelength_m
        turns = np.exp(1j * np.outer(wavenumber(hardware.frequency_hz), nearer_m))
        return replace(hardware, gain=hardware.gain * turns[..., None])

"""Each element's offset from its drawn place. A pattern would need many more values for it."""

from dataclasses import replace

import numpy as np

from hwisac.array.field import directions, wavenumber
from hwisac.array.hardware import Hardware
from hwisac.units import Ints
from hwisac_calibration.fitting.problem import Adjoint, Array
from hwisac_calibration.fitting.terms.base import INDIVIDUAL, Context, Term, with_geometry


class Offsets(Term):
    """The values are (antenna, axis), in wavelengths."""

    name, factor, stage, real = "element offsets", "ray", INDIVIDUAL, True
    toneless = needs_angles = True

    def prepare(self, context: Context) -> Ints:
        problem, self._axes = self.problem, [*self.problem.spread_axes, 2]
        rays = directions(self.model.layout, problem.places)[..., self._axes]
        # What an offset does from all places alike is the link's own phase.
        self._mean = np.average(rays, axis=0, weights=np.bincount(problem.visit))
        self._rays = (rays - self._mean).astype(np.float32)
        turns = 1j * wavenumber(problem.band.node_hz) * problem.wavelength_m
        self._turns = turns.astype(np.complex64)[:, None, None]
        return np.broadcast_to(np.arange(len(self._axes)), rays.shape[1:])

    def apply(self, by_node: Array) -> Array:
        return np.asarray(self._turns * np.einsum("pma,ma->pm", self._rays, by_node[0]))

    def gather(self, by_factor: Array, of: Adjoint) -> Array:
        by_ray = np.sum(of(self._turns) * by_factor, axis=0).real
        return np.asarray(np.einsum("pma,pm->ma", of(self._rays), by_ray))[None]

    def store(self, hardware: Hardware) -> Hardware:
        offsets_m = hardware.way.element_xyz_m.copy()
        offsets_m[:, self._axes] += self.values[0] * self.problem.wavelength_m
        nearer_m = np.sum(self.values[0] * self._mean, axis=1) * self.problem.wavelength_m
        back = np.exp(-1j * np.outer(wavenumber(hardware.frequency_hz), nearer_m))[..., None]
        return with_geometry(replace(hardware, gain=hardware.gain * back), element_xyz_m=offsets_m)

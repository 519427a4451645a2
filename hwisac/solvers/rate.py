"""The baseband for sum rate, under the power and illumination limits alone.

The problem is not convex, so this finds a local optimum: L-BFGS on an augmented Lagrangian.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from hwisac.model.constraints import sinr
from hwisac.model.scene import Scene
from hwisac.solvers.cones import adjoint
from hwisac.solvers.covariances import coordinates
from hwisac.solvers.exchange import first_samples
from hwisac.units import Complexes, Floats, db

ROUNDS, STEPS = 8, 60
SENSING_STREAMS = 4
LEAST_REACH = 0.03
ILLUMINATION_TOLERANCE_DB = 0.1


@dataclass(frozen=True, eq=False)
class RateSolution:
    precoder: Complexes  # (tone, antenna, stream), in units of the tone budget
    sum_rate_bps_per_hz: float
    illuminated: bool  # within the tolerance


def maximise_rate(
    scene: Scene, network: Complexes | None, rng: np.random.Generator
) -> RateSolution:
    """`network` is (tone or 1, antenna, chain), or None for a fully digital array."""
    scene = scene.sampled(first_samples(scene, dense=True))
    frame = coordinates(scene, network)
    basis = frame.basis[..., frame.reach > LEAST_REACH]
    cost = RateCost(scene.through(basis))
    point = cost.start(rng)
    for _ in range(ROUNDS):
        point = minimize(cost, point, jac=True, method="L-BFGS-B", options={"maxiter": STEPS}).x
        cost.tighten(point)
    precoder = basis @ cost.streams(point)[0]
    fields = scene.rows @ precoder
    lit = (abs(fields[:, scene.grid]) ** 2).sum(axis=-1) / scene.min_illumination
    rate = float(np.log2(1 + sinr(scene, fields)).mean(axis=0).sum())
    return RateSolution(precoder, rate, bool((db(lit) >= -ILLUMINATION_TOLERANCE_DB).all()))


class RateCost:
    """Minus the rate, plus the penalty. A point is real, and is scaled to the whole budget."""

    def __init__(self, scene: Scene) -> None:
        self._users, self._channels = scene.users, scene.rows[:, : scene.users]
        self._grid = scene.rows[:, scene.grid] / np.sqrt(scene.min_illumination)[:, None]
        self._own = np.eye(scene.users, scene.users + SENSING_STREAMS, dtype=bool)
        # A stream's leak to the other users is the stiff direction, so its steps there are shrunk.
        others = self._channels[:, None] * ~self._own.T[..., None]
        sizes, axes = np.linalg.eigh(adjoint(others) @ others)
        self._shaping = axes / np.sqrt(1 + abs(sizes))[..., None, :] @ adjoint(axes)
        self._multipliers = np.zeros(self._grid.shape[:2])
        # At low SNR the rate is small, and the penalty must not drown it.
        self._unit = float(np.log1p((abs(self._channels) ** 2).sum(axis=-1).mean()))
        self._stiffness = 0.1

    def start(self, rng: np.random.Generator) -> Floats:
        point = 0.1 * rng.standard_normal((*self._shaping.shape[:3], 2)).view(complex)[..., 0]
        lengths = np.linalg.norm(self._channels, axis=-1, keepdims=True) + 1e-200
        point[:, : self._users] += self._channels.conj() / lengths
        return np.asarray(point.ravel().view(float))

    def streams(self, point: Floats) -> tuple[Complexes, Floats]:
        """(tone, coordinate, stream), and the (tone, 1, 1) size that they were divided by."""
        raw = (self._shaping @ point.view(complex).reshape(*self._shaping.shape[:3], 1))[..., 0].mT
        size = np.linalg.norm(raw, axis=(1, 2), keepdims=True)
        return raw / size, size

    def tighten(self, point: Floats) -> None:
        self._multipliers = self._estimates(self._grid @ self.streams(point)[0])[0]
        self._stiffness *= 1.6

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        streams, size = self.streams(point)
        heard, lit = self._channels @ streams, self._grid @ streams
        power = abs(heard) ** 2
        total, rest = (1 + part.sum(axis=-1, keepdims=True) for part in (power, power * ~self._own))
        multipliers, level = self._estimates(lit)
        value = np.log(rest / total).sum() / self._unit + (multipliers**2).sum() / (
            2 * self._stiffness
        )
        gradient = adjoint(self._channels) @ (heard * (~self._own / rest - 1 / total)) / self._unit
        gradient -= adjoint(self._grid) @ (lit * (multipliers / level)[..., None])
        gradient -= streams * (streams.conj() * gradient).real.sum(axis=(1, 2), keepdims=True)
        slope = self._shaping @ (2 * gradient / size).mT[..., None]
        return float(value), slope.ravel().view(float)

    def _estimates(self, lit: Complexes) -> tuple[Floats, Floats]:
        """The next multipliers, and the level of each grid point."""
        level = np.asarray((abs(lit) ** 2).sum(axis=-1) + 1e-200)
        return np.maximum(self._multipliers - self._stiffness * np.log(level), 0), level

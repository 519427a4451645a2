"""Nesterov-Todd scaling of a primal point x and a dual point z, for batches of cones.

In the scaled space both points are the same diagonal λ, and a Newton step keeps
dx + dz = target, whatever the cone.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Values = NDArray[Any]


def adjoint(matrices: Values) -> Values:
    return np.asarray(matrices.conj().mT)


def hermitian(matrices: Values) -> Values:
    return np.asarray((matrices + adjoint(matrices)) / 2)


class Semidefinite:
    """Hermitian matrices (..., size, size). x = root λ rootᴴ and λ = rootᴴ z root."""

    def __init__(self, x: Values, z: Values) -> None:
        factor = np.linalg.cholesky(x)
        squares, rotation = np.linalg.eigh(adjoint(factor) @ z @ factor)
        if not np.all(squares > 0):
            raise np.linalg.LinAlgError("the dual point has left its cone")
        self.sizes = np.sqrt(squares)
        self.root = factor @ rotation / np.sqrt(self.sizes)[..., None, :]
        self._root_h = adjoint(self.root)
        self._identity = np.eye(x.shape[-1])
        self.point = self.sizes[..., None] * self._identity

    def scale_dual(self, dz: Values) -> Values:
        return np.asarray(self._root_h @ dz @ self.root)

    def unscale_primal(self, dx: Values) -> Values:
        return hermitian(self.root @ dx @ self._root_h)

    def corrected_target(self, centre: float, dx: Values, dz: Values) -> Values:
        """Solves λ∘(target + λ) = centre − dx∘dz, where ∘ is the symmetric product."""
        mean = (self.sizes[..., None] + self.sizes[..., None, :]) / 2
        return np.asarray((centre * self._identity - hermitian(dx @ dz)) / mean - self.point)

    def relative(self, step: Values) -> Values:
        """The step's eigenvalues against λ. At length t it stays inside while 1 + t·each > 0."""
        scale = self.sizes**-0.5
        return np.linalg.eigvalsh(scale[..., None] * step * scale[..., None, :])


class Positive:
    """Positive numbers: the same operations, element by element."""

    def __init__(self, x: Values, z: Values) -> None:
        self.point = self.sizes = np.sqrt(x * z)
        self.root = (x / z) ** 0.25

    def scale_dual(self, dz: Values) -> Values:
        return np.asarray(self.root**2 * dz)

    unscale_primal = scale_dual

    def corrected_target(self, centre: float, dx: Values, dz: Values) -> Values:
        return np.asarray((centre - dx * dz) / self.point - self.point)

    def relative(self, step: Values) -> Values:
        return np.asarray(step / self.point)


Cone = Semidefinite | Positive


def scaling(x: Values, z: Values) -> Cone:
    """Arrays of three axes or more are batches of matrices."""
    return Semidefinite(x, z) if x.ndim > 2 else Positive(x, z)

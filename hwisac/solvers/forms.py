"""Linear functions of a Hermitian matrix that have rank two at most, kept as their factors."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hwisac.solvers.cones import Values, adjoint, hermitian
from hwisac.units import Floats


@dataclass(frozen=True)
class Forms:
    """Form f is Re(left_f X right_fᴴ). Both factors are (..., form, size)."""

    left: Values
    right: Values

    @classmethod
    def entries(cls, size: int, real: bool = False) -> Self:
        """The independent real numbers of a matrix: its upper triangle, by rows."""
        rows, columns = np.triu_indices(size)
        left, right = np.eye(size)[rows], np.eye(size)[columns]
        if real:
            return cls(left, right)
        above = rows < columns
        return cls(np.vstack([left, 1j * left[above]]), np.vstack([right, right[above]]))

    @classmethod
    def joined(cls, batch: tuple[int, ...], *parts: "Forms") -> Self:
        def join(factors: list[Values]) -> Values:
            return np.concatenate([np.broadcast_to(f, batch + f.shape[-2:]) for f in factors], -2)

        return cls(join([part.left for part in parts]), join([part.right for part in parts]))

    def __getitem__(self, batch: slice) -> "Forms":
        return Forms(self.left[batch], self.right[batch])

    def of(self, matrices: Values) -> Floats:
        """(..., form)"""
        return np.asarray(np.vecdot(self.right, self.left @ matrices).real)

    def combined(self, weights: Floats) -> Values:
        """The matrix whose inner product with X is the weighted sum of the forms."""
        return hermitian(adjoint(self.right) @ (weights[..., None] * self.left))

    def products(self, root: Values) -> Floats:
        """(..., form, form): tr(A_f W A_g W), with W = root rootᴴ."""
        left, right = self.left @ root, self.right @ root
        size, count = root.shape[-1], left.shape[-2]
        if size**2 < count:
            # Few entries: write each scaled matrix out, as real part plus imaginary part.
            outer = right.conj()[..., None] * ((0.5 - 0.5j) * left)[..., None, :]
            flat = (outer.real - outer.imag.mT).reshape(*left.shape[:-1], size**2)
            return np.asarray(flat @ flat.mT)
        right_h = adjoint(right)
        mixed = left @ right_h
        mixed *= mixed.mT.copy()
        mixed += (left @ adjoint(left)) * (right @ right_h).mT
        return np.asarray(mixed.real / 2)

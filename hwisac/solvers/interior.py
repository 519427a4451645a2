"""Mehrotra's primal-dual interior-point method: minimise ⟨cost, x⟩ with A x = b, x in cones."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hwisac.solvers.cones import Cone, Values, scaling
from hwisac.units import Floats

MAX_ITERATIONS = 100
TO_BOUNDARY = 0.95


class Program(Protocol):
    """The structure is the program's own business: it applies A and solves with A W Aᵀ."""

    cost: list[Values]
    b: Floats
    weights: list[float]  # of each block's barrier: the central path has x·z in this proportion

    def forward(self, x: Sequence[Values]) -> Floats: ...
    def backward(self, y: Floats) -> list[Values]: ...
    def factor(self, roots: Sequence[Values]) -> Callable[[Floats], Floats]: ...


@dataclass(frozen=True)
class Iterate:
    x: list[Values]
    y: Floats
    gap: float  # between the primal and the dual cost
    residual: float  # the largest error in A x = b


def iterates(program: Program, x: list[Values], z: list[Values]) -> Iterator[Iterate]:
    """Ever better points, until the caller has seen enough or rounding ends the progress."""
    y = np.zeros_like(program.b)
    for _ in range(MAX_ITERATIONS):
        primal_error = program.b - program.forward(x)
        gap = abs(_inner(program.cost, x) - float(program.b @ y))
        yield Iterate(x, y, max(gap, _inner(x, z)), float(abs(primal_error).max()))
        try:
            x, y, z = _advance(program, x, y, z, primal_error)
        except np.linalg.LinAlgError:
            return


def _advance(
    program: Program, x: list[Values], y: Floats, z: list[Values], primal_error: Floats
) -> tuple[list[Values], Floats, list[Values]]:
    cones = list(map(scaling, x, z))
    solve = program.factor([cone.root for cone in cones])
    dual_error = [c - zi - a for c, zi, a in zip(program.cost, z, program.backward(y), strict=True)]
    scaled_error = [cone.scale_dual(e) for cone, e in zip(cones, dual_error, strict=True)]

    def newton(targets: list[Values]) -> tuple[list[Values], Floats, list[Values], list[Values]]:
        """The scaled dx, dy, the scaled dz and dz itself."""
        free = _unscaled(cones, _moved(targets, scaled_error, -1))
        dy = solve(primal_error - program.forward(free))
        dz = _moved(dual_error, program.backward(dy), -1)
        scaled_dz = [cone.scale_dual(step) for cone, step in zip(cones, dz, strict=True)]
        return _moved(targets, scaled_dz, -1), dy, scaled_dz, dz

    points = [cone.point for cone in cones]
    dx, _, scaled_dz, _ = newton([-point for point in points])
    # The predictor has dx + dz = -λ, so one set of eigenvalues bounds both step lengths.
    spectra = list(_spectra(cones, dx))
    primal, dual = _length(spectra), _length(-1 - spectrum for spectrum in spectra)
    now = _inner(points, points)
    hoped = _inner(_moved(points, dx, primal), _moved(points, scaled_dz, dual))
    centre = (
        (hoped / now) ** 2
        * now
        / sum(w * cone.sizes.size for w, cone in zip(program.weights, cones, strict=True))
    )
    dx, dy, scaled_dz, dz = newton(
        [
            cone.corrected_target(weight * centre, *d)
            for cone, weight, *d in zip(cones, program.weights, dx, scaled_dz, strict=True)
        ]
    )
    primal, dual = _length(_spectra(cones, dx)), _length(_spectra(cones, scaled_dz))
    return _moved(x, _unscaled(cones, dx), primal), y + dual * dy, _moved(z, dz, dual)


def _spectra(cones: list[Cone], steps: list[Values]) -> Iterator[Values]:
    return (cone.relative(step) for cone, step in zip(cones, steps, strict=True))


def _length(spectra: Iterable[Values]) -> float:
    steepest = -min(float(spectrum.min(initial=0)) for spectrum in spectra)
    return TO_BOUNDARY / max(steepest, TO_BOUNDARY)


def _unscaled(cones: list[Cone], steps: list[Values]) -> list[Values]:
    return [cone.unscale_primal(step) for cone, step in zip(cones, steps, strict=True)]


def _moved(points: list[Values], steps: list[Values], length: float) -> list[Values]:
    return [point + length * step for point, step in zip(points, steps, strict=True)]


def _inner(first: list[Values], second: list[Values]) -> float:
    return float(sum(np.vdot(a, b).real for a, b in zip(first, second, strict=True)))

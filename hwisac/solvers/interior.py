"""Mehrotra's primal-dual interior-point method: minimise ⟨cost, x⟩ with A x = b, x in cones.

The cost may also have −w·log x for some of the scalars. Their x·z then goes to w, and not to 0.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hwisac.solvers.cones import Cone, Values
from hwisac.units import Floats

MAX_ITERATIONS = 100
TO_BOUNDARY = 0.95


class Program(Protocol):
    """The structure is the program's own business: it applies A and solves with A W Aᵀ."""

    cost: list[Values]
    b: Floats
    weights: list[Values]  # of the barriers: the central path has x·z in this proportion
    logarithms: Floats | None  # w, for the last part of x

    def scalings(self, x: Sequence[Values], z: Sequence[Values]) -> list[Cone]: ...
    def forward(self, x: Sequence[Values]) -> Floats: ...
    def backward(self, y: Floats) -> list[Values]: ...
    def factor(self, cones: Sequence[Cone]) -> Callable[[Floats], Floats]: ...


@dataclass(frozen=True)
class Iterate:
    x: list[Values]
    y: Floats
    z: list[Values]
    gap: float  # between the primal and the dual cost
    residual: float  # the largest error in A x = b


def iterates(program: Program, x: list[Values], z: list[Values]) -> Iterator[Iterate]:
    """Ever better points, until the caller has seen enough or rounding ends the progress."""
    y, dual_error = np.zeros_like(program.b), _moved(program.cost, z, -1)
    for _ in range(MAX_ITERATIONS):
        primal_error = program.b - program.forward(x)
        kept = 0.0 if program.logarithms is None else float(program.logarithms.sum())
        gap = abs(_inner(program.cost, x) - float(program.b @ y) - kept)
        yield Iterate(x, y, z, max(gap, _slackness(program, x, z)), float(abs(primal_error).max()))
        try:
            cones = program.scalings(x, z)
            dx, dy, dz, length = _step(program, cones, primal_error, dual_error)
        except np.linalg.LinAlgError:
            return
        x, y, z = _moved(x, dx, 1), y + length * dy, _moved(z, dz, length)
        dual_error = [(1 - length) * error for error in dual_error]


def _step(
    program: Program, cones: list[Cone], primal_error: Floats, dual_error: list[Values]
) -> tuple[list[Values], Floats, list[Values], float]:
    """The step of x; the directions of y and z, and how far to go along them."""
    solve = program.factor(cones)
    scaled_error = _scaled(cones, dual_error)

    def newton(targets: list[Values]) -> tuple[list[Values], Floats, list[Values], list[Values]]:
        """The scaled dx, dy, the scaled dz and dz itself."""
        free, _ = _held(cones, _moved(targets, scaled_error, -1))
        dy = solve(primal_error - program.forward(_unscaled(cones, free)))
        dz = _moved(dual_error, program.backward(dy), -1)
        dx, multipliers = _held(cones, _moved(targets, _scaled(cones, dz), -1))
        return dx, dy, _moved(targets, dx, -1), _moved(dz, multipliers, 1)

    points = [cone.point for cone in cones]
    ends = [*[0.0] * (len(cones) - 1), 0.0 if program.logarithms is None else program.logarithms]
    dx, _, scaled_dz, _ = newton([*(-it for it in points[:-1]), ends[-1] / points[-1] - points[-1]])
    # The predictor has dx + dz = w/λ − λ, so one set of eigenvalues bounds both step lengths.
    spectra = list(_spectra(cones, dx))
    of_dual = [-1 - spectrum for spectrum in spectra]
    of_dual[-1] += ends[-1] / points[-1] ** 2
    primal, dual = _length(spectra), _length(of_dual)
    now = _slackness(program, points, points)
    hoped = _slackness(program, _moved(points, dx, primal), _moved(points, scaled_dz, dual))
    degree = sum(
        (w * np.ones_like(cone.sizes)).sum() for w, cone in zip(program.weights, cones, strict=True)
    )
    centre = (hoped / now) ** 2 * now / degree
    dx, dy, scaled_dz, dz = newton(
        [
            cone.corrected_target(weight * centre + end, *d)
            for cone, weight, end, *d in zip(
                cones, program.weights, ends, dx, scaled_dz, strict=True
            )
        ]
    )
    primal, dual = _length(_spectra(cones, dx)), _length(_spectra(cones, scaled_dz))
    return [primal * step for step in _unscaled(cones, dx)], dy, dz, dual


def _slackness(program: Program, x: list[Values], z: list[Values]) -> float:
    """How far x·z is from where it ends."""
    if program.logarithms is None:
        return _inner(x, z)
    return _inner(x[:-1], z[:-1]) + float(abs(x[-1] * z[-1] - program.logarithms).sum())


def _spectra(cones: list[Cone], steps: list[Values]) -> Iterator[Values]:
    return (cone.relative(step) for cone, step in zip(cones, steps, strict=True))


def _length(spectra: Iterable[Values]) -> float:
    steepest = -min(float(spectrum.min(initial=0)) for spectrum in spectra)
    return TO_BOUNDARY / max(steepest, TO_BOUNDARY)


def _held(cones: list[Cone], steps: list[Values]) -> tuple[list[Values], list[Values]]:
    pairs = [cone.held(step) for cone, step in zip(cones, steps, strict=True)]
    return [step for step, _ in pairs], [np.asarray(multiplier) for _, multiplier in pairs]


def _scaled(cones: list[Cone], steps: list[Values]) -> list[Values]:
    return [cone.scale_dual(step) for cone, step in zip(cones, steps, strict=True)]


def _unscaled(cones: list[Cone], steps: list[Values]) -> list[Values]:
    return [cone.unscale_primal(step) for cone, step in zip(cones, steps, strict=True)]


def _moved(points: list[Values], steps: list[Values], length: float) -> list[Values]:
    return [point + length * step for point, step in zip(points, steps, strict=True)]


def _inner(first: list[Values], second: list[Values]) -> float:
    return float(sum(np.vdot(a, b).real for a, b in zip(first, second, strict=True)))

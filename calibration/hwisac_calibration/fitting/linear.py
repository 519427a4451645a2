"""Least squares with Gaussian priors, and the priors' sizes learnt from the data (MacKay)."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hwisac.units import Complexes, Floats

Number = TypeVar("Number", bound=np.inexact[Any])


def posterior(gram: NDArray[Number], noise: float, prior: Floats) -> tuple[NDArray[Number], Floats]:
    """(XᴴX + noise / prior)⁻¹, and the share of each parameter that the data decide, 0 to 1."""
    ridge = noise / prior
    inverse = np.linalg.inv(gram + np.diag(ridge))
    return inverse, np.clip(1 - inverse.diagonal().real * ridge, 0, 1)


def learnt_variance(values: NDArray[Any], decided: Floats, least: float) -> float:
    """The variance of the population that these estimates, shrunk toward zero, came from."""
    return max(energy(values) / max(float(decided.sum()), 1.0), least)


def energy(values: NDArray[Any]) -> float:
    return float(np.vdot(values, values).real)


def rms(values: NDArray[Any], axis: int | tuple[int, ...]) -> Floats:
    return np.asarray(np.sqrt(np.mean(abs(values) ** 2, axis=axis)))


def unit(values: Complexes) -> Complexes:
    """The phase alone, and 1 for a zero."""
    size = abs(values)
    return np.asarray(np.divide(values, size, out=np.ones_like(values), where=size > 0))

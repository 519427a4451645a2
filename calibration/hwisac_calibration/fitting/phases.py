"""Phases for readings that have none: those under which a linear model explains the magnitudes."""

from collections.abc import Callable

import numpy as np

from hwisac.units import Complexes, Floats
from hwisac_calibration.fitting.linear import unit

STEPS = 20
MOMENTUM = 0.8


def follow(fitted: Callable[[Complexes], Complexes], s21: Complexes) -> Complexes:
    """Fit, take the fit's phases, and again (Gerchberg-Saxton, with momentum).

    `fitted` gives the model's nearest (reading, tone) values, less their mean.
    """
    magnitude, ahead = abs(s21), s21
    for _ in range(STEPS):
        last, s21 = s21, magnitude * unit(fitted(ahead) + ahead.mean(axis=0))
        ahead = s21 + MOMENTUM * (s21 - last)
    return s21


def retrieve_phases(columns: Complexes, magnitude: Floats, main: int) -> Complexes:
    """(reading, tone) from nothing. The first `main` of the (reading, column) carry the signal."""
    # The strongest readings are those whose states lie nearest to the conjugate of the links, so
    # the top eigenvector of the states, weighted by strength, is a start.
    whitened = np.linalg.qr(columns[:, :main])[0]
    middle = len(magnitude.T) // 2
    power = magnitude[:, middle] ** 2 / np.maximum(np.mean(magnitude[:, middle] ** 2), 1e-300)
    weighted = whitened.conj().T * ((power - 1) / (power + 1)) @ whitened
    start = whitened @ np.linalg.eigh(weighted)[1][:, -1:]
    basis = np.linalg.qr(columns)[0]

    def fitted(s21: Complexes) -> Complexes:
        return np.asarray(basis @ (basis.conj().T @ s21))

    s21 = follow(fitted, follow(fitted, magnitude[:, [middle]] * unit(start)))
    return follow(fitted, magnitude * unit(s21))

"""From wished-for link weights to switches and codes, by what each code really does."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwisac.hardware import Hardware
from hwisac.units import Bools, Ints

Weights = NDArray[np.complexfloating[Any, Any]]


class Quantiser:
    """Weights are (..., antenna, chain), at mid-band, where an ideal closed link has size 1."""

    def __init__(self, hardware: Hardware) -> None:
        shape, count = hardware.usable.shape, hardware.code_count
        gain, codes, leakage = (
            part[len(part) // 2] for part in (hardware.gain, hardware.codes, hardware.leakage)
        )
        self.gain = np.broadcast_to(gain, shape).astype(np.complex64)
        self.leakage = np.broadcast_to(leakage, shape).astype(np.complex64)
        self._codes = codes.astype(np.complex64).ravel()
        self._table = np.broadcast_to(
            np.arange(codes.size // count).reshape(codes.shape[:2]), shape
        )
        self._count = count
        # The best code for each sector of phase. Sector edges fall on an even table's ties.
        self._sectors = 2 * count * -(-128 // count)
        middles = np.exp(2j * np.pi * ((np.arange(self._sectors) + 0.5) / self._sectors - 0.5))
        self._best = np.concatenate(
            [
                abs(abs(table).mean() * middles[:, None] - table).argmin(axis=1)
                for table in codes.reshape(-1, count)
            ]
        )

    def codes(self, wished: Weights, chains: slice = slice(None)) -> Ints:
        """The nearest codes, on the circle."""
        turns = np.angle(wished * self.gain[:, chains].conj()) / (2 * np.pi) + 0.5
        sectors = (turns * self._sectors).astype(np.int64) % self._sectors
        return np.asarray(self._best[self._table[:, chains] * self._sectors + sectors])

    def closed(self, codes: Ints, chains: slice = slice(None)) -> Weights:
        return np.asarray(
            self.gain[:, chains] * self._codes[self._table[:, chains] * self._count + codes]
        )

    def weights(self, switches: Bools, codes: Ints) -> Weights:
        return np.where(switches, self.closed(codes), self.leakage)

    def merit(self, wished: Weights, closed: Weights, chains: slice = slice(None)) -> NDArray[Any]:
        """How much nearer to its wish a link comes by closing, in squared distance."""
        return np.asarray(abs(wished - self.leakage[:, chains]) ** 2 - abs(wished - closed) ** 2)

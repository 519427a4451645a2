"""From wished-for link weights to switches and codes, by what each code really does."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwisac.array.hardware import Hardware
from hwisac.array.links import Links
from hwisac.units import Bools, Ints

Weights = NDArray[np.complexfloating[Any, Any]]


class Quantiser:
    """Weights are (..., antenna, chain), at mid-band, scaled so that closed links have size 1."""

    def __init__(self, hardware: Hardware) -> None:
        shape, count = hardware.usable.shape, hardware.code_count
        gain, codes, leakage = (
            part[len(part) // 2] for part in (hardware.gain, hardware.codes, hardware.leakage)
        )
        size = np.broadcast_to(abs(gain) * abs(codes).mean(axis=-1), shape)[hardware.usable].mean()
        self._hardware, self._network_scale = hardware, float(np.sqrt(shape[0]) / size)
        self.gain = np.broadcast_to(gain / size, shape).astype(np.complex64)
        self.leakage = np.broadcast_to(leakage / size, shape).astype(np.complex64)
        self._codes = codes.astype(np.complex64).ravel()
        # (tone or 1, antenna, chain): a closed link over itself at mid-band, whatever its code.
        along = hardware.gain * gain.conj() * np.vecdot(codes, hardware.codes)
        self.tilt = (along / (abs(along[len(along) // 2]) + 1e-30)).astype(np.complex64)
        self._table = np.broadcast_to(
            np.arange(codes.size // count).reshape(codes.shape[:2]), shape
        )
        self.code_count = count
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
            self.gain[:, chains] * self._codes[self._table[:, chains] * self.code_count + codes]
        )

    def weights(self, switches: Bools, codes: Ints) -> Weights:
        return np.where(switches, self.closed(codes), self.leakage)

    def across_band(self, switches: Bools, codes: Ints) -> Weights:
        """(tone or 1, start, antenna, chain) for a batch of states, as the hardware gives them.

        The other methods take each link by itself, which is enough to choose its code.
        """
        states = map(Links, switches, codes * switches)
        networks = [self._hardware.network(links) for links in states]
        return np.stack(networks, axis=1, dtype=np.complex64) * self._network_scale

    def merit(self, wished: Weights, closed: Weights, chains: slice = slice(None)) -> NDArray[Any]:
        """How much nearer to its wish a link comes by closing, in squared distance."""
        return np.asarray(abs(wished - self.leakage[:, chains]) ** 2 - abs(wished - closed) ** 2)

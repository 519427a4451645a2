"""How a link's response depends on the switches and codes of other links, to first order."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hwisac.array.links import Links
from hwisac.errors import InputError
from hwisac.files.archive import Archive
from hwisac.units import Complexes, Floats, Ints


@dataclass(frozen=True, eq=False)
class Pulls:
    """A link is multiplied by 1 + Σ size · parts[part, the other link's state], over its pulls.

    Links are counted as antenna · chains + chain.
    """

    parts: Complexes  # (part, code + 1) functions of a link's state; the last column is "open"
    between: Ints  # (pull, 3) the link that is pulled, the one that pulls it, and the part
    sizes: Complexes  # (pull,)
    # Pulls between all links at once: (2, mode, link) weights of the pulled and the pulling links
    modes: Floats
    mode_sizes: Complexes  # (part, mode)

    @classmethod
    def none(cls, parts: Complexes, links: int) -> Self:
        no_modes = np.zeros((2, 0, links)), np.zeros((len(parts), 0), complex)
        return cls(parts, np.zeros((0, 3), np.int64), np.zeros(0, complex), *no_modes)

    def factor(self, links: Links) -> Complexes:
        """(antenna, chain)"""
        states = np.where(links.switches, links.phase_codes, -1).ravel()
        pulled, pulling, part = self.between.T
        drawn = self.parts[:, states] @ self.modes[1].T
        factor: Complexes = 1 + np.sum(self.mode_sizes * drawn, axis=0) @ self.modes[0]
        np.add.at(factor, pulled, self.sizes * self.parts[part, states[pulling]])
        return factor.reshape(links.switches.shape)

    def to_arrays(self) -> dict[str, ArrayLike]:
        return {f"pulls_{name}": values for name, values in vars(self).items()}

    @classmethod
    def from_archive(cls, archive: Archive, links: int, codes: int) -> Self | None:
        """None if the file holds no pulls."""
        if "pulls_parts" not in archive.arrays:
            return None
        parts = archive.array("pulls_parts", np.complex128, (None, codes + 1))
        between = archive.array("pulls_between", np.int64, (None, 3))
        if np.any((between < 0) | (between >= (links, links, len(parts)))):
            raise InputError(f"{archive.path}: pulls_between names a link that it lacks.")
        sizes = archive.array("pulls_sizes", np.complex128, (len(between),))
        modes = archive.array("pulls_modes", np.float64, (2, None, links))
        mode_sizes = archive.array("pulls_mode_sizes", np.complex128, (len(parts), modes.shape[1]))
        return cls(parts, between, sizes, modes, mode_sizes)

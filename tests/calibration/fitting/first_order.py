"""Arrays with one fault each that the model's general terms hold exactly, at random sizes."""

import numpy as np

from tests.calibration.fitting.surprises import Ordinary, apart


class Pulled(Ordinary):
    """`self.pulls` is (link, other link, 3): by its switch, and by its code's cosine and sine."""

    def feeds(self, state, chain):
        turn = 2 * np.pi * state.ravel() / len(self.bits)
        parts = np.array([turn**0, np.cos(turn), np.sin(turn)]).T * (state.reshape(-1, 1) >= 0)
        pull = np.tensordot(self.pulls, parts, 2).reshape(self.shape)
        return super().feeds(state, chain) * np.exp(pull[:, chain])

    def within_chains(self, by_antennas):
        """From (antenna, antenna, 3) or (chain, antenna, antenna, 3)."""
        by_chain = np.broadcast_to(by_antennas, (self.chains, self.antennas, self.antennas, 3))
        pulls = np.einsum("jmnp,jk->mjnkp", by_chain, np.eye(self.chains))
        return pulls.reshape(self.antennas * self.chains, -1, 3)


class ByDistance(Pulled):
    def build(self):
        steps = abs(self.each[:, None] - self.each)
        sizes = 0.06 * self.gauss(self.antennas, 3) / np.maximum(self.each, 1)[:, None] ** 1.5
        self.pulls = self.within_chains(sizes[steps] * (steps > 0)[..., None])


class ByPair(Pulled):
    def build(self):
        near = abs(self.each[:, None] - self.each) == 1
        sizes = 0.07 * self.gauss(self.chains, self.antennas, self.antennas, 3)
        self.pulls = self.within_chains(sizes * near[..., None])


class ChainToChain(Pulled):
    """An antenna's links pull one another, and so do those of the antennas beside it, less."""

    def build(self):
        near = np.choose(np.minimum(abs(self.each[:, None] - self.each), 2), [1, 0.3, 0])
        sizes = (
            0.06 * self.gauss(self.chains, self.chains, 3) * (1 - np.eye(self.chains))[..., None]
        )
        pulls = np.einsum("mn,jkp->mjnkp", near, sizes)
        self.pulls = pulls.reshape(self.antennas * self.chains, -1, 3)


class Scattering(Ordinary):
    """Elements couple unevenly, and light a few scatterers on and beside the aperture."""

    def build(self):
        self.spots = np.outer(self.rng.uniform(-1.6, 1.6, 4), abs(self.xyz).max(0))
        self.lit = 0.25 * self.gauss(4, 1) * self.passing(apart(self.spots, self.xyz), 0.5)
        self.coupled = (
            0.1 * self.passing(apart(self.xyz, self.xyz), 2) * (1 - np.eye(self.antennas))
        )
        self.coupled *= 1 + 0.3 * self.gauss(self.antennas, self.antennas)

    def passing(self, distance, power):
        return np.exp(-1j * np.multiply.outer(self.k, distance)) / (0.5 + distance) ** power

    def ways(self, probe):
        lone, spots = super().ways(probe), self.wave(np.linalg.norm(probe - self.spots, axis=1))
        return lone + (lone[:, None] @ self.coupled + spots[:, None] @ self.lit)[:, 0]


class Leaking(Ordinary):
    """Each chain radiates from one spot beside the array, as strongly as one link."""

    def build(self):
        self.spots = np.outer(self.rng.uniform(-1.5, 1.5, self.chains), abs(self.xyz).max(0))
        self.sizes = self.line(0, 6, self.chains)

    def feeds(self, state, chain):
        return np.hstack([super().feeds(state, chain), self.sizes * np.eye(self.chains)[chain]])

    def ways(self, probe):
        spots = self.wave(np.linalg.norm(probe - self.spots, axis=1))
        return np.hstack([super().ways(probe), spots])


class Probed(Ordinary):
    """The probe's beam is Gaussian, 2 dB down at the array's ends, and its range is 5% off."""

    def ways(self, probe):
        ahead = probe / np.linalg.norm(probe)
        rays = probe + 0.05 * self.home * ahead - self.xyz
        distance = np.linalg.norm(rays, axis=1)
        aside = (1 - (rays @ ahead / distance) ** 2) / (abs(self.xyz).max() / self.home) ** 2
        return self.wave(distance) * np.exp(-0.23 * aside)


KINDS = {
    "by-distance": ByDistance,
    "by-pair": ByPair,
    "chain-to-chain": ChainToChain,
    "scattering": Scattering,
    "leaking": Leaking,
    "probed": Probed,
}

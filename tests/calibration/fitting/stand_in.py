"""An analyser whose array has faults that the emulator lacks, written apart from it and the fit.

It has only the released `Analyser` protocol. The emulator gives it the board's state, the probe's
place and the time, and nothing of its own radio.
"""

from contextlib import contextmanager

import numpy as np

from hwisac.lab import open_bench
from hwisac_emulator import Emulator

LIGHT = 299_792_458.0
EFFECTS = (
    "rough-tables",  # every code of every link is off by its own 2° and 3%
    "switched-lines",  # a code is a length of lossy line, so its phase grows with frequency
    "slow-leaks",  # open switches pass -24 dB, by a path of another length
    "divider",  # a chain's power is shared among its closed links, through a reactance
    "scattering",  # elements re-radiate one another's fields, and lie off their places
    "sticky-cable",  # the cable takes a new phase of up to 30° after every move
    "echoes",  # from the floor and a side wall, behind cables that ripple
    "ramp",  # every antenna's phase creeps for five minutes, and then stops
)


class StandIn:
    identity, has_phase = "A stand-in", True

    def __init__(self, emulator, effects, seed=0):
        self.emulator, self.effects, self.on = emulator, set(effects), False
        scenario, rng = emulator.scenario, np.random.default_rng([seed, 99])
        self.rng, self.carrier_hz = rng, scenario.signal.carrier_ghz * 1e9
        self.count = 2**scenario.array.phase_bits
        antennas, chains = shape = scenario.array.antennas, scenario.array.rf_chains

        def gauss(*size):
            return rng.normal(size=(*size, 2)) @ [1, 1j] / np.sqrt(2)

        self.gain = np.exp(0.1 * rng.normal(size=shape) + 2j * np.pi * rng.random(shape))
        self.delay_s = 15e-12 * rng.normal(size=shape)
        self.rough = np.exp(0.046 * gauss(*shape, self.count) * self.has("rough-tables"))
        self.length = 1 + 0.05 * rng.normal(size=shape) * self.has("switched-lines")
        self.leak = gauss(*shape) * (0.063 if self.has("slow-leaks") else 0.02)
        self.leak_delay_s = 40e-12 * rng.random(shape) * self.has("slow-leaks")
        self.reactance = rng.uniform(0.2, 0.6, chains) / antennas
        self.creep_rad = 0.4 * rng.normal(size=antennas) * self.has("ramp")
        self.cable_s = rng.uniform(6e-9, 8e-9, chains) * self.has("echoes")
        self.xyz_m = scenario.layout.positions_m.copy()
        self.mixing = np.eye(antennas, dtype=complex)
        if self.has("scattering"):
            self.xyz_m += 30e-6 * rng.normal(size=(antennas, 3))
            apart = (
                np.linalg.norm(self.xyz_m[:, None] - self.xyz_m, axis=-1) / scenario.wavelength_m
            )
            hop = 0.035 * np.exp(-2j * np.pi * apart) / np.maximum(apart, 0.1) ** 2
            np.fill_diagonal(hop, 0)
            self.mixing = np.linalg.inv(self.mixing - hop * (1 + 0.2 * gauss(antennas)))
        self.place, self.cable_rad = None, 0.0

    def has(self, effect):
        return effect in self.effects

    def tune(self, sweep):
        self.frequency_hz = sweep.frequency_hz

    def set_rf(self, on):
        self.on = on

    def measure(self):
        emulator, tones = self.emulator, self.frequency_hz
        emulator.clock.sleep(len(tones) * 1e-4)
        place, chain = tuple(np.round(emulator.probe_place(), 6)), emulator.board.selected_chain
        if place != self.place:
            self.place, self.paths = place, self._paths(tones, *place, self.has("echoes"))
            self.cable_rad = self.rng.uniform(-0.52, 0.52) * self.has("sticky-cable")
        if self.paths.shape[0] != len(tones):
            self.paths = self._paths(tones, *place, self.has("echoes"))
        warmth = min(emulator.clock.now() / 300, 1)
        weights = self._weights(emulator.board.links, tones, chain, warmth)
        s21 = np.sum(self.paths * weights, axis=1) * np.exp(1j * self.cable_rad) * self.on
        noise = self.rng.normal(size=(len(tones), 2)) @ [1, 1j] * 0.01
        return 1e-4 * (s21 + noise)

    def truth(self, links, tones, range_m, angles_deg, elevation_deg=0.0):
        """(point, tone, chain) of the warm array, with no echo, noise or flex."""
        chains = range(links.switches.shape[1])
        weights = np.stack([self._weights(links, tones, j, 1.0) for j in chains], axis=-1)
        places = np.broadcast(range_m, angles_deg, elevation_deg)
        paths = [self._paths(tones, *place, False) for place in places]
        return np.einsum("ptm,tmk->ptk", paths, weights)

    def _weights(self, links, tones, chain, warmth):
        closed, codes = links.switches[:, chain], links.phase_codes[:, chain]
        turns, offset_hz = codes / self.count, (tones - self.carrier_hz)[:, None]
        shifter = np.exp(2j * np.pi * turns) * self.rough[np.arange(len(codes)), chain, codes]
        if self.has("switched-lines"):
            line = (1 - turns) * self.length[:, chain] * tones[:, None] / self.carrier_hz
            shifter = shifter * np.exp(-2j * np.pi * (line + turns) - 0.25 * line)
        leak = self.leak[:, chain] * np.exp(-2j * np.pi * offset_hz * self.leak_delay_s[:, chain])
        fixed = np.exp(
            1j * self.creep_rad * warmth - 2j * np.pi * offset_hz * self.delay_s[:, chain]
        )
        weights = np.where(closed, shifter, leak) * fixed * self.gain[:, chain]
        if self.has("divider"):
            count = max(closed.sum(), 1)
            weights = weights * np.sqrt(12 / count) / (1 + 1j * self.reactance[chain] * count)
        cable = np.exp(-2j * np.pi * tones * self.cable_s[chain])
        return weights * (cable * (1 + 0.01 * cable**2 * self.has("echoes")))[:, None]

    def _paths(self, tones, range_m, angle_deg, elevation_deg, echoes):
        angle, elevation = np.radians([angle_deg, elevation_deg])
        level = np.cos(elevation)
        probe = range_m * np.array(
            [level * np.sin(angle), np.sin(elevation), level * np.cos(angle)]
        )
        images = [(probe, 1.0)]
        if echoes:
            wall_m, floor_m = 2 * self.emulator.scenario.probe_range_m, 1.2
            images += [(probe * [-1, 1, 1] + [2 * wall_m, 0, 0], 0.3)]
            images += [(probe * [1, -1, 1] - [0, 2 * floor_m, 0], -0.15j)]
        total = 0
        for image, size in images:
            distance = np.linalg.norm(image - self.xyz_m, axis=1)
            total += size / distance * np.exp(-2j * np.pi * np.outer(tones, distance) / LIGHT)
        return total @ self.mixing


@contextmanager
def stand_in_bench(scenario, effects=EFFECTS, seed=0):
    emulator = Emulator(scenario, impairments="none")
    with open_bench(emulator) as bench:
        bench.analyser = StandIn(emulator, effects, seed)
        yield bench

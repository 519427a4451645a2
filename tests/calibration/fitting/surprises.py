"""Arrays whose faults are written from the physics, apart from the fit and from the emulator.

The emulator gives the board's state, the probe's place and the time, and nothing of its radio.
`bench.analyser.truth` is what a bench with no noise and no fault of its own would read.
"""

from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.special import hankel2, k0

from hwisac import Scenario
from hwisac.lab import open_bench
from hwisac_emulator import Emulator

LIGHT = 299_792_458.0
LEVEL, NOISE = 1e-4, 0.01  # one link at the usual range, and the noise against that


def apart(these, those):
    return np.linalg.norm(these[:, None] - those, axis=-1)


class Ordinary:
    """Random gains, delays, bit errors and leaks, and nothing else."""

    def __init__(self, scenario, seed, tones_hz):
        """Lengths are in the carrier's wavelengths. No random draw depends on the tones."""
        self.rng = rng = np.random.default_rng([seed, 7])
        self.wavelength_m = LIGHT / (scenario.signal.carrier_ghz * 1e9)
        self.k = 2 * np.pi * np.asarray(tones_hz) * self.wavelength_m / LIGHT
        self.xyz = scenario.layout.positions_m / self.wavelength_m
        self.home = scenario.probe_range_m / self.wavelength_m
        self.antennas, self.chains = self.shape = len(self.xyz), scenario.array.rf_chains
        self.each, count = np.arange(self.antennas), scenario.array.phase_bits
        self.bits = np.arange(2**count)[:, None] >> np.arange(count) & 1
        errors = 0.04 * self.gauss(*self.shape, count) @ self.bits.T
        shifter = np.exp(2j * np.pi * np.arange(2**count) / 2**count + errors)
        self.table = np.dstack([shifter, 0.02 * self.gauss(*self.shape)])  # the last is open
        self.fixed = np.exp(0.1 * rng.normal(size=self.shape)) * self.line(0, 6, *self.shape)
        self.build()

    def build(self):
        """Draws what is this unit's own."""

    def gauss(self, *shape):
        return self.rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)

    def line(self, shortest, longest, *shape):
        """(tone, *shape) through lossless lines of random lengths."""
        return np.exp(-1j * np.multiply.outer(self.k, self.rng.uniform(shortest, longest, shape)))

    def wave(self, distance):
        """(tone, ...) a spherical wave, of size 1 at the probe's usual range."""
        return np.exp(-1j * np.multiply.outer(self.k, distance)) * self.home / distance

    def reflections(self, closed, opened):
        """(antenna, chain, state): each bit that is set turns a mismatch of its own in."""
        steps = self.gauss(*self.shape, self.bits.shape[1]) @ self.bits.T
        shifter = closed * np.exp(1j * np.angle(self.gauss(*self.shape, 1) + steps))
        return np.dstack([shifter, opened * np.exp(2j + 0.15 * self.gauss(*self.shape))])

    def pick(self, table, state):
        return table[self.each[:, None], np.arange(self.chains), state]

    def current(self, state):
        """(antenna, chain), about 1 for a closed link: its amplifier, and its bits' diodes."""
        return (state >= 0) * (0.6 + 0.8 * self.bits.mean(1)[state])

    def feeds(self, state, chain):
        """(tone, source). `state` is (antenna, chain) of codes, with −1 for an open link."""
        return self.fixed[..., chain] * self.table[self.each, chain, state[:, chain]]

    def ways(self, probe):
        """(tone, source) to a probe at (3,)."""
        return self.wave(np.linalg.norm(probe - self.xyz, axis=1))

    def toward(self, range_m, angle_deg, elevation_deg):
        angle, rise = np.radians([angle_deg, elevation_deg])
        unit = np.array([np.cos(rise) * np.sin(angle), np.sin(rise), np.cos(rise) * np.cos(angle)])
        return LEVEL * self.ways(unit * range_m / self.wavelength_m)


class WilkinsonTree(Ordinary):
    """A tree of dividers that isolate poorly, into links that reflect by state, solved exactly."""

    def build(self):
        self.loads, depth = self.reflections(0.3, 0.65), (self.antennas - 1).bit_length()
        halves = [2**level for level in reversed(range(depth))]
        self.arms = [0.95 * self.line(2, 2.3, 2, half, self.chains) for half in halves]
        self.odd = [0.3j + 0.2 * self.gauss(half, self.chains) for half in halves]

    def feeds(self, state, chain):
        load = np.zeros((len(self.k), 2 ** len(self.arms)), complex)  # spare ports are matched
        load[:, : self.antennas], shares = self.pick(self.loads, state)[:, chain], []
        for arms, odd in zip(self.arms, self.odd, strict=True):
            # A wrong resistor reflects the odd mode: s22 = s33 = −s23 = odd / 2.
            arm, odd = arms[..., chain], odd[:, chain]
            seen = np.stack([load[:, ::2], load[:, 1::2]], axis=1) * arm**2
            out = (1 - odd * seen[:, ::-1]) / (1 - odd * seen.mean(1))[:, None]
            load = np.mean(seen * out, axis=1)
            shares.append((out * arm / 0.95).swapaxes(1, 2).reshape(len(self.k), -1))
        forward = 1 / (1 - 0.25 * load)  # the source is mismatched too
        for share in reversed(shares):
            forward = forward.repeat(2, axis=1) * share
        return forward[:, : self.antennas] * super().feeds(state, chain)


class SaggingRail(Ordinary):
    """All links draw on one resistive rail, fed at one end. Gain and phase follow its voltage."""

    def build(self):
        along = np.cumsum(self.rng.uniform(0.5, 1.5, self.antennas)) / self.antennas
        self.ohms = 0.35 * np.minimum.outer(along, along) / (self.antennas * self.chains)
        self.pushing = (1 + 5j) * (1 + 0.2 * self.rng.normal(size=self.shape))

    def feeds(self, state, chain):
        volts = 1 - self.ohms @ self.current(state).sum(1)
        return super().feeds(state, chain) * volts ** self.pushing[:, chain]


class HotNeighbours(Ordinary):
    """Closed links warm a thin, cooled plate, and each link's phase follows its temperature."""

    def build(self):
        corner = np.exp(2j * np.pi * np.arange(self.chains) / self.chains)
        dies = self.xyz[:, None] + 0.2 * np.c_[corner.real, corner.imag, 0 * corner.real]
        dies = dies.reshape(-1, 3)
        rise = k0(np.hypot(apart(dies, dies), 0.1) / 1.2)  # a fin's Green function
        rise *= self.rng.uniform(0.6, 1.4, len(dies))  # voids in the solder
        self.rise = (rise / np.sqrt(np.sum(rise**2, 1).mean())).reshape(*self.shape, -1)

    def feeds(self, state, chain):
        warmth = self.rise[:, chain] @ self.current(state).ravel()
        return super().feeds(state, chain) * np.exp(-(0.03 + 0.17j) * warmth)


class LoadedCombiners(Ordinary):
    """An antenna's links meet at a bare junction, so every chain's state loads the others."""

    def build(self):
        self.loads, self.stubs = self.reflections(0.65, 0.9), self.line(0.98, 1.02, *self.shape)
        self.loads = abs(self.loads) * np.exp(0.1j * np.angle(self.loads))  # all near an open

    def feeds(self, state, chain):
        seen = self.pick(self.loads, state) * self.stubs**2
        admittance = np.sum((1 - seen) / (1 + seen), axis=-1)
        return super().feeds(state, chain) * (1 + 0.15 * self.chains) / (1 + admittance)


class CrossingLines(Ordinary):
    """The chains' lines cross on the way to their links, and leak into one another's shifters."""

    def build(self):
        self.crossings = 0.06 * self.line(0, 12, self.chains, *self.shape)
        self.crossings[:, np.arange(self.chains), :, np.arange(self.chains)] = 1

    def feeds(self, state, chain):
        return np.sum(self.crossings[:, chain] * self.fixed * self.pick(self.table, state), -1)


class ActiveMismatch(Ordinary):
    """What antennas couple into each other comes back off links that reflect by their state."""

    def build(self):
        distance = apart(self.xyz, self.xyz) + np.eye(self.antennas)
        self.coupling = 0.06 * self.wave(distance) / self.home
        self.coupling[:, self.each, self.each] = 0.1 * self.gauss(self.antennas)
        self.loads = self.reflections(0.6, 0.85) / np.sqrt(max(self.chains, 4)) / 1.3

    def feeds(self, state, chain):
        back = self.pick(self.loads, state).sum(1)[:, None] * self.coupling
        sent = super().feeds(state, chain)[..., None]
        return np.linalg.solve(np.eye(self.antennas) - back, sent)[..., 0]


class Radome(Ordinary):
    """A moulded sheet of uneven thickness, whose reflection comes back off the ground plane."""

    def build(self):
        self.ripples, self.starts = self.rng.normal(size=(2, 6)) * 0.6, self.rng.random(6)

    def ways(self, probe):
        height, permittivity, total = 5.0, 2.9 - 0.02j, 0
        for bounces in range(3):
            rays = probe - self.xyz + [0, 0, 2 * bounces * height]
            distance = np.linalg.norm(rays, axis=1)
            cosine = np.maximum(rays[:, 2] / distance, 1e-3)
            run = (2 * bounces + 1) * height * rays[:, :2] / (distance * cosine)[:, None]
            uneven = np.cos((self.xyz[:, :2] + run) @ self.ripples + 2 * np.pi * self.starts)
            depth = np.outer(self.k, 0.66 + 0.015 * uneven.sum(1))
            inside = np.sqrt(permittivity - 1 + cosine**2)
            face, once = (cosine - inside) / (cosine + inside), np.exp(-1j * depth * inside)
            echoes = 1 - (face * once) ** 2  # Airy's sums, for a TE wave
            through = (1 - face**2) * once / echoes * np.exp(1j * depth * cosine)
            back = face * (1 - once**2) / echoes
            total += through * (-0.4 * back) ** bounces * self.wave(distance)
        return total


class BoardEdges(Ordinary):
    """Each element launches a surface wave, which radiates where the board ends."""

    def build(self):
        low, high = self.xyz.min(0) - [3.3, 2.1, 0], self.xyz.max(0) + np.array([5.2, 2.9, 0])
        corners = np.array([low, [high[0], *low[1:]], high, [low[0], *high[1:]], low])
        along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
        steps = np.arange(0, along[-1], 0.3)
        self.rim = np.column_stack([np.interp(steps, along, axis) for axis in corners.T])
        run = apart(self.rim, self.xyz)
        spread = hankel2(0, 2.3 * np.pi * run) * np.exp(2.3j * np.pi * run - 0.02 * run)
        self.launched = 0.09 * spread * np.exp(-1.15j * np.multiply.outer(self.k, run))
        self.launched *= 1 + 0.3 * self.gauss(len(steps), 1)  # a routed edge is rough

    def ways(self, probe):
        rim = self.wave(np.linalg.norm(probe - self.rim, axis=1))
        return super().ways(probe) + (rim[:, None] @ self.launched)[:, 0]


class RadiatingFeed(Ordinary):
    """Each chain's connector and the bends of its line radiate, whatever the state."""

    def build(self):
        start = self.xyz.min(0) - [4, 2, 0] + np.outer(np.arange(self.chains), [0.7, -1.5, 0])
        run = np.sort(self.rng.random((self.chains, 5))) * (np.ptp(self.xyz[:, 0]) + 4)
        run[:, 0] = 0
        self.spots = start[:, None] + run[..., None] * [1, 0, 0]
        self.sizes = self.gauss(self.chains, 5) * [0.5, 0.2, 0.2, 0.2, 0.2]
        self.sizes = self.sizes * np.exp(-1.6j * np.multiply.outer(self.k, run - 10))

    def feeds(self, state, chain):
        driven = np.tile(np.arange(self.chains) == chain, (len(self.k), 1))
        return np.hstack([super().feeds(state, chain), driven])

    def ways(self, probe):
        stray = self.sizes * self.wave(np.linalg.norm(probe - self.spots, axis=-1))
        return np.hstack([super().ways(probe), stray.sum(-1)])


class Horn(Ordinary):
    """The probe is a large horn that squints, with its mouth well before the stage's zero."""

    def build(self):
        width = min(0.8 * self.home / np.ptp(self.xyz, axis=0).max(), 16, self.home / 8)
        nodes, weights = np.polynomial.legendre.leggauss(10)
        u, v = (axis.ravel() for axis in np.meshgrid(nodes, nodes))
        self.mouth = np.c_[u, v] * width / 2
        # TE10, with the flare's quadratic phase, and a tilt of a third of a beam or so.
        path = 0.2 * (u**2 + v**2) + self.rng.choice([-0.12, 0.12], 2) @ [u, v]
        taper = np.outer(weights, weights).ravel() * np.cos(np.pi * v / 2)
        self.lit = taper / taper.sum() * np.exp(-1j * np.outer(self.k, path))

    def ways(self, probe):
        ahead = probe / np.linalg.norm(probe)
        across = np.cross([0, 1, 0], ahead) / np.hypot(ahead[0], ahead[2])
        mouth = probe - 0.08 * self.home * ahead + self.mouth @ [across, np.cross(ahead, across)]
        return (self.lit[:, None] @ self.wave(apart(mouth, self.xyz)))[:, 0]


class WarpedBoard(Ordinary):
    """The board is bowed and twisted, so its patches tilt, and screw heads on it scatter."""

    def build(self):
        reach = abs(self.xyz).max()
        x, y, bow = self.xyz[:, 0] / reach, self.xyz[:, 1] / reach, self.rng.uniform(0.04, 0.06)
        self.xyz[:, 2] += bow * reach * (x**2 + 0.5 * x**3 + x * y)
        self.normals = np.c_[-bow * (2 * x + 1.5 * x**2 + y), -bow * x, np.ones_like(x)]
        self.normals /= np.linalg.norm(self.normals, axis=1, keepdims=True)
        sides = np.array([[-1, 1], [0, 1], [1, 1], [-1, -1], [0, -1], [1, -1]])
        spots = sides * (abs(self.xyz[:, :2]).max(0) + 1.5) + 0.4 * self.rng.normal(size=(6, 2))
        self.screws = np.c_[spots, np.full(6, 1.0 + bow * reach)]
        self.scattered = 0.7j * self.lit(self.screws) / self.home

    def lit(self, points):
        """(tone, point, antenna) from patches whose field falls as the root of the cosine."""
        distance = apart(points, self.xyz)
        cosine = np.sum((points[:, None] - self.xyz) * self.normals, axis=-1) / distance
        return self.wave(distance) * np.sqrt(np.maximum(cosine, 0))

    def ways(self, probe):
        screws = self.wave(np.linalg.norm(probe - self.screws, axis=1))
        return (self.lit(probe[None]) + screws[:, None] @ self.scattered)[:, 0]


class ResonantLid(Ordinary):
    """Links couple through sharp modes under a lid, which every link's state pulls off tune."""

    def build(self):
        self.modes = 2 * np.pi * (1 + np.linspace(-0.02, 0.02, 9))
        self.shapes = self.rng.normal(size=(9, *self.shape))
        self.loads = self.reflections(1, 1).real / np.sqrt(self.antennas * self.chains)

    def feeds(self, state, chain):
        pull = np.sum(self.shapes**2 * self.pick(self.loads, state), axis=(1, 2))
        detuning = self.k[:, None] / self.modes - 1 - 0.006 * pull
        sent, shapes = super().feeds(state, chain), self.shapes[..., chain]
        ringing = sent @ shapes.T / (1 + 2j * 500 * detuning)  # a Q of 500
        return sent - 0.7 / self.antennas * ringing @ shapes


class TrippingRegulators(Ordinary):
    """Scattered links share a regulator, which folds back at once past its current limit."""

    def build(self):
        self.group = self.rng.permutation(self.antennas * self.chains).reshape(self.shape) // 6
        self.limit = self.rng.uniform(3.5, 5, self.group.max() + 1)

    def feeds(self, state, chain):
        tripped = np.bincount(self.group.ravel(), self.current(state).ravel()) > self.limit
        starved = np.where(tripped[self.group[:, chain]], 0.85 * np.exp(-0.3j), 1)
        return super().feeds(state, chain) * starved


class Tabulated(Ordinary):
    """Each element has the pattern in a file. It keeps its edge's value beyond the grid."""

    def __init__(self, sine, field, *others):
        super().__init__(*others)
        self.sine, self.pattern = sine, RegularGridInterpolator((sine, sine), field)

    def ways(self, probe):
        rays = probe - self.xyz
        sines = rays[:, :2] / np.linalg.norm(rays, axis=1, keepdims=True)
        return super().ways(probe) * self.pattern(sines.clip(*self.sine[[0, -1]])).diagonal()


KINDS = {
    "ordinary": Ordinary,
    "wilkinson-tree": WilkinsonTree,
    "sagging-rail": SaggingRail,
    "hot-neighbours": HotNeighbours,
    "loaded-combiners": LoadedCombiners,
    "crossing-lines": CrossingLines,
    "active-mismatch": ActiveMismatch,
    "radome": Radome,
    "board-edges": BoardEdges,
    "radiating-feed": RadiatingFeed,
    "horn": Horn,
    "warped-board": WarpedBoard,
    "resonant-lid": ResonantLid,
    "tripping-regulators": TrippingRegulators,
}
UNITS = {name: kind.__doc__ for name, kind in KINDS.items()}
OUTSIDE = {"resonant-lid", "tripping-regulators"}  # of any first-order or linear model


def patterns_unit(path):
    """A `unit` from a patterns.npz: `sine`, and `field` as (x, y, element)."""
    with np.load(path) as file:
        return partial(Tabulated, file["sine"], file["field"].astype(complex))


def patterns_scenario(path, chains=4, bits=4, tones=1):
    """The array of that file, from its `positions_m` and `frequency_hz`, on a band of 2%."""
    with np.load(path) as file:
        positions_mm, carrier_ghz = 1e3 * file["positions_m"], float(file["frequency_hz"]) / 1e9
    array = {"antennas": len(positions_mm), "positions_mm": positions_mm.tolist()}
    signal = {"carrier_ghz": carrier_ghz, "bandwidth_ghz": carrier_ghz / 50, "subcarriers": tones}
    return Scenario.model_validate(
        {"array": array | {"rf_chains": chains, "phase_bits": bits}, "signal": signal}
    )


@dataclass(frozen=True)
class BenchFaults:
    jitter_deg: float = 0.0  # the RMS of a phase that each sweep takes, on all its tones
    free_phase: bool = False  # each sweep takes a wholly new phase
    lag_share: float = 0.0  # of the board's states are read as the state before
    stale_share: float = 0.0  # of the sweeps give the one before, even of another chain or place
    backlash_deg: float = 0.0  # the whole play: the probe stops half of it short, either way
    flexing_cable: bool = False  # each move leaves a wholly new phase


def state_of(links):
    return np.where(links.switches, links.phase_codes, -1)


class Surprise:
    identity, has_phase = "A surprise", True

    def __init__(self, emulator, kind, seed, faults):
        self.emulator, self.faults, self.on = emulator, faults, False
        self.built_for = partial(kind, emulator.scenario, seed)
        self.rng = np.random.default_rng([seed, 8])
        self.place, self.angle_deg, self.cable_rad = None, emulator.probe_place()[1], 0.0
        self.latched = self.state = state_of(emulator.board.links)

    def tune(self, sweep):
        self.unit, self.ways, self.last = self.built_for(sweep.frequency_hz), None, None

    def set_rf(self, on):
        self.on = on

    def measure(self):
        faults, rng, tones = self.faults, self.rng, len(self.unit.k)
        self.emulator.clock.sleep(tones * 1e-4)
        self.follow_probe()
        if self.ways is None:
            self.ways = self.unit.toward(self.place[0], self.angle_deg, self.place[2])
        if not np.array_equal(state := state_of(self.emulator.board.links), self.latched):
            self.state = self.latched if rng.random() < faults.lag_share else state
            self.latched = state
        feeds = self.unit.feeds(self.state, self.emulator.board.selected_chain or 0)
        phase = np.radians(faults.jitter_deg) * rng.normal() + self.cable_rad
        phase += 2 * np.pi * rng.random() * faults.free_phase
        noise = rng.normal(size=(tones, 2)) @ [1, 1j] * LEVEL * NOISE / np.sqrt(2)
        fresh = np.sum(self.ways * feeds, axis=1) * np.exp(1j * phase) * self.on + noise
        stale, self.last = self.last, fresh
        return stale if stale is not None and rng.random() < faults.stale_share else fresh

    def follow_probe(self):
        if (place := tuple(np.round(self.emulator.probe_place(), 9))) != self.place:
            play = self.faults.backlash_deg / 2
            self.angle_deg = np.clip(self.angle_deg, place[1] - play, place[1] + play)
            self.cable_rad = 2 * np.pi * self.rng.random() * self.faults.flexing_cable
            self.place, self.ways = place, None

    def truth(self, links, frequency_hz, range_m, angle_deg, elevation_deg=0.0):
        """(point, tone, chain). Each coordinate is one value, or (point,)."""
        unit = self.built_for(np.atleast_1d(frequency_hz))
        ways = [unit.toward(*place) for place in np.broadcast(range_m, angle_deg, elevation_deg)]
        feeds = [unit.feeds(state_of(links), chain) for chain in range(unit.chains)]
        return np.einsum("pts,kts->ptk", ways, feeds)


@contextmanager
def surprise_bench(scenario, unit, seed=0, **bench_faults):
    """`unit` is a name in `UNITS` or a `patterns_unit`. The faults are those of `BenchFaults`."""
    emulator, kind = Emulator(scenario, impairments="none"), KINDS.get(unit, unit)
    if not callable(kind):
        raise ValueError(f"There is no unit {unit!r}. Take one of {', '.join(UNITS)}.")
    with open_bench(emulator) as bench:
        bench.analyser = analyser = Surprise(emulator, kind, seed, BenchFaults(**bench_faults))
        move = bench.positioner.move

        def move_and_follow(*place):
            # A move with no reading after it, such as an overshoot, takes up the play too.
            move(*place)
            analyser.follow_probe()

        bench.positioner.move = move_and_follow
        yield bench

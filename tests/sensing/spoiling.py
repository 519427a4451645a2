"""Random faults of a unit and of its captures, and whether each is truly bad.

The truth comes from the emulator's air without noise, and from the faults' own sizes. It uses
neither receiver.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

import hwisac
from hwisac.lab import open_bench, open_bench_board
from hwisac.lab.playing import warm_emulator
from hwisac.model.target import Scatterer
from hwisac.sensing import Recording, locate, receive, waveform
from hwisac_calibration import calibrate
from hwisac_emulator import Emulator

# A link is bad if its SINR is this far short: on the whole, in a frame, on a tone, in two symbols.
WHOLE_DB, FRAME_DB, TONE_DB, MOMENT_DB = 3.0, 4.0, 6.0, 10.0
BAD_MISMATCH_DB = -6.0  # of an echo, the share that its true scatterers do not explain
WRONG_CELLS, WRONG_SIGMAS = 0.25, 5.0  # a place that is out by both is wrong
CELL = np.array([0.0375, 7.0])  # c/2B in metres, and λ/D in degrees at the target
LINK_FAULTS = "unit design weak moved fade dropout ripple notch spur burst clip user rate carrier"
ECHO_FAULTS = "unit design turned phases swapped dead fade notch spur clip rate carrier room more"


def scene():
    region = {"range_m": [0.5, 0.6], "angle_deg": [14.0, 32.0], "points": [1, 3]}
    places = [
        {"range_m": r, "angle_deg": a, "rcs_dbsm": -32.0} for r, a in ((0.51, 16), (0.59, 30))
    ]
    changes = {
        "array.antennas": 16,
        "array.rf_chains": 3,
        "array.max_links_per_chain": 10,
        "users.0.range_m": 0.9,
        "users.1.range_m": 1.1,
        "target": {"region": region | {"min_illumination_db": -16.0}, "scatterers": places},
    }
    return hwisac.example_scenario("small").changed(changes)


@dataclass
class Station:
    """An emulated unit with a design on it."""

    design: hwisac.Design
    emulator: Emulator

    def __post_init__(self):
        self.sent = waveform(self.design)
        self.air = warm_emulator(self.emulator, self.design.scenario).front_end.air
        with open_bench_board(self.emulator) as board:
            board.flash(self.design, any_unit=True)

    def heard(self, user, delay_s, samples=None):
        loop = self.sent.samples if samples is None else samples
        rate_hz, centre_hz = self.sent.sample_rate_hz, self.sent.centre_hz
        return self.air.to_user(loop, rate_hz, centre_hz, user, delay_s=delay_s, noise=False)

    def powers(self, user):
        """(tone, stream) at the user, from a steady carrier on each tone."""
        tones = len(self.design.baseband)
        lines, time = 2 * np.arange(tones) - tones + 1, np.arange(4 * tones)
        waves = np.exp(2j * np.pi * np.outer(lines, time) / len(time))
        heard = [self.heard(user, 0.0, stream @ waves) for stream in self.design.baseband.T]
        return abs(waves.conj() @ np.transpose(heard) / len(time)) ** 2

    def echo(self, scatterers):
        sent = self.sent
        loop = sent.samples, sent.sample_rate_hz, sent.centre_hz
        return self.air.echo(*loop, scatterers, noise=False)


@dataclass
class Rig:
    """A good station, and those that send in its place when the unit or the design is wrong."""

    good: Station
    wrong: dict[str, list[Station]]

    @classmethod
    def of(cls, level, seed):
        def unit(**changes):
            return Emulator(scenario, **settings | changes)

        scenario, hardware = scene(), None
        settings = {"impairments": level, "seed": seed, "powered_minutes": 30}
        if level != "none":
            with open_bench(unit()) as bench:
                hardware = calibrate(bench, scenario).hardware_for(scenario)
        made = hwisac.design(scenario, "altmin", hardware=hardware)
        moved = [scenario.changed({"users.0.angle_deg": deg}) for deg in (-50.0, -27.0)]
        others = [hwisac.design(it, "altmin", hardware=hardware, best_effort=True) for it in moved]
        closed = np.argwhere(made.switches)
        units = [unit(impairments="typical", seed=seed + 100 + i) for i in range(4)]
        units += [unit(dead_links=closed[::step]) for step in (2, 3, 6)]
        wrong = {
            "unit": [Station(made, it) for it in units],
            "design": [Station(it, unit()) for it in others],
        }
        return cls(Station(made, unit()), wrong)


class Case:
    """One capture in the making, with up to two of the `faults`."""

    def __init__(self, rig, seed, faults):
        self.rng = rng = np.random.default_rng(seed)
        self.kinds = (
            rng.choice(faults.split(), rng.integers(1, 3), False).tolist() if faults else []
        )
        self.design, self.sent, self.sender = rig.good.design, rig.good.sent, rig.good
        for kind in sorted(rig.wrong.keys() & self.kinds):
            self.sender = rig.wrong[kind][rng.integers(len(rig.wrong[kind]))]
        self.frames, self.period = int(rng.choice([1, 2, 4, 8])), self.sent.samples.shape[1]
        self.time = np.arange(self.frames * self.period) / self.period  # in frames
        self.tones = self.design.scenario.signal.subcarriers
        self.noise_w = self.design.scenario.noise_w * 2 * self.tones  # over the sample rate

    def has(self, kind):
        return kind in self.kinds

    def spread(self, low, high):
        return np.exp(self.rng.uniform(np.log(low), np.log(high)))

    def stretch(self):
        """Some of the capture, which may reach either end."""
        half = self.spread(0.08, self.frames / 2) / 2
        return abs(self.time - self.rng.uniform(0, self.frames)) < half

    def gain_in_time(self):
        gain, rng = np.ones(len(self.time)), self.rng
        if self.has("fade"):
            gain[self.stretch()] *= 10 ** (-rng.uniform(3, 25) / 20)
        if self.has("dropout"):
            gain[self.stretch()] = 0
        if self.has("ripple"):
            turns = self.time / self.spread(0.5, 8) + rng.random()
            gain *= 1 - rng.uniform(0.2, 0.5) * (1 + np.cos(2 * np.pi * turns))
        return gain

    def notched(self, loop):
        """The loop through a filter that may cut a tone, and the gain at each tone's centre."""
        tone = np.fft.fftfreq(self.period) * 2 * self.tones + (self.tones - 1) / 2
        depth = self.has("notch") * (1 - 10 ** (-self.rng.uniform(4, 40) / 20))
        apart = np.r_[tone, : self.tones] - self.rng.integers(self.tones)
        gain = 1 - depth * np.exp(-((apart / 0.8) ** 4))
        return np.fft.ifft(np.fft.fft(loop) * gain[: self.period]), gain[self.period :]

    def carrier_on(self, tone):
        turns = (tone - (self.tones - 1) / 2) / (2 * self.tones) * np.arange(len(self.time))
        return np.exp(2j * np.pi * turns)

    def noise(self, shape):
        return np.sqrt(self.noise_w / 2) * (self.rng.normal(size=(*shape, 2)) @ [1, 1j])

    def clipped(self, samples):
        if not self.has("clip"):
            return samples
        limit = self.spread(0.1, 1.5) * samples.std()
        return samples.real.clip(-limit, limit) + 1j * samples.imag.clip(-limit, limit)

    def misstated(self):
        """The errors of the stated rate, as a share, and of the stated centre, in Hz."""
        signs = self.rng.choice([-1, 1], 2) * [self.has("rate"), self.has("carrier")]
        return signs * [self.spread(1e-3, 0.2), self.spread(1e6, 1e9)]

    def recording(self, samples, rate_error, centre_error_hz):
        rate_hz = self.sent.sample_rate_hz * (1 + rate_error)
        return Recording(samples, rate_hz, self.sent.centre_hz + centre_error_hz)


def received(rig, seed, damaged):
    """The `Reception` or the refusal, whether the link is truly bad, and the faults."""
    case = Case(rig, seed, LINK_FAULTS if damaged else "")
    rng, scenario, k = case.rng, case.design.scenario, seed // 7 % 2
    user = scenario.users[1 - k if case.has("user") else k]
    off_deg = case.has("moved") * rng.uniform(-8, 8)
    user = user.model_copy(update={"angle_deg": user.angle_deg + off_deg})
    loop, by_tone = case.notched(case.sender.heard(user, rng.uniform(0, case.sent.duration_s)))
    gain = case.gain_in_time() * 10 ** (-case.has("weak") * rng.uniform(1, 15) / 20)
    offset = np.exp(2j * np.pi * rng.uniform(-0.2, 0.2) * case.time)
    samples = (np.tile(loop, case.frames) * gain * offset + case.noise(gain.shape))[None]
    others_w = np.full((case.tones, len(gain)), scenario.noise_w)
    if case.has("spur"):
        tone, on = rng.integers(case.tones), np.sqrt(case.spread(1, 100)) * case.stretch()
        samples += np.sqrt(scenario.noise_w) * on * case.carrier_on(tone)
        others_w[tone] += scenario.noise_w * on**2
    if case.has("burst"):
        on = np.sqrt(case.spread(1, 100)) * case.stretch()
        samples += on * case.noise(samples.shape)
        others_w += scenario.noise_w * on**2
    powers = case.sender.powers(user) * by_tone[:, None] ** 2
    own_w = np.outer(powers[:, k], gain**2)
    sinr = own_w / (np.outer(powers.sum(axis=1), gain**2) - own_w + others_w)
    # Clipping and a misstated rate or centre spoil the capture, but leave the link as it is.
    capture = case.recording(case.clipped(samples), *case.misstated())
    bad = _is_bad(sinr / 10 ** (user.min_sinr_db / 10), case.period, scenario.symbols)
    return _attempt(receive, case.design, capture, k, modulation="qpsk"), bad, case.kinds


def _is_bad(margin, period, symbols):
    """`margin` is (tone, sample): the SINR over the need. The symbol at each end may be cut."""
    slot = period // symbols
    margin = margin[:, slot:-slot]
    lows = [
        (margin.mean(), WHOLE_DB),
        (uniform_filter1d(margin.mean(axis=0), period).min(), FRAME_DB),
        (margin.mean(axis=1).min(), TONE_DB),
        (uniform_filter1d(margin.mean(axis=0)[2 * slot : -2 * slot], 2 * slot).min(), MOMENT_DB),
    ]
    return any(low < 10 ** (-short_db / 10) for low, short_db in lows)


def located(rig, seed, damaged):
    """The `Located` or the refusal, whether the echo is truly bad, the faults, and the places."""
    case = Case(rig, seed, ECHO_FAULTS if damaged else "")
    rng, find_count, rcs_dbsm = case.rng, seed // 7 % 3 == 0, case.rng.uniform(-32, -15)
    places = _apart(rng, 2 + case.has("more"))
    scatterers = [Scatterer(range_m=r, angle_deg=a, rcs_dbsm=rcs_dbsm) for r, a in places.tolist()]
    room = [
        it.model_copy(update={"rcs_dbsm": rcs_dbsm + rng.uniform(0, 25)})
        for it in rig.good.air.clutter[: case.has("room") * rng.integers(1, 7)]
    ]
    loop = _miswired(case, case.notched(case.sender.echo(scatterers + room))[0])
    clean = np.tile(loop, case.frames) * case.gain_in_time()
    if case.has("spur"):
        toward = np.exp(1j * rng.uniform(-3, 3) * np.arange(len(clean)))[:, None]
        carrier = case.carrier_on(rng.uniform(0, case.tones - 1))
        clean += case.spread(0.3, 30) * clean.std() * toward * carrier
    rate_error, centre_error_hz = case.misstated()
    capture = case.recording(
        case.clipped(clean + case.noise(clean.shape)), rate_error, centre_error_hz
    )

    # The mean frame as the capture states it, beside the good unit's echo of each reflector.
    seconds = case.time * case.sent.duration_s
    stated = _stretched(clean, rate_error) * np.exp(2j * np.pi * centre_error_hz * seconds)
    mean = stated.reshape(len(clean), case.frames, -1).mean(axis=1).ravel()
    each = sorted((rig.good.echo([it]).ravel() for it in scatterers + room), key=np.linalg.norm)
    each = np.transpose(each if find_count else each[-2:])
    left = mean - each @ np.linalg.lstsq(each, mean)[0]
    bad = np.linalg.norm(left) > 10 ** (BAD_MISMATCH_DB / 20) * np.linalg.norm(mean)
    found = _attempt(locate, case.design, capture, find_count=find_count, modulation="qpsk")
    places = np.array([[it.range_m, it.angle_deg] for it in scatterers + room])
    return found, bool(bad), case.kinds, places


def has_wrong_place(found, places):
    apart = abs(found.positions[:, None] - places)
    allowed = np.maximum(WRONG_CELLS * CELL, WRONG_SIGMAS * found.uncertainty)[:, None]
    return not (apart <= allowed).all(axis=-1).any(axis=1).all()


def _apart(rng, count):
    """(scatterer, 2) in the region, each a cell or more from the others."""
    while True:
        places = rng.uniform([0.5, 14], [0.6, 32], (count, 2))
        cells = abs(places[:, None] - places) / CELL
        if (cells.max(axis=-1) + np.eye(count) >= 1).all():
            return places


def _miswired(case, loop):
    rng, count = case.rng, len(loop)
    if case.has("turned"):
        number, split = np.arange(count), rng.integers(1, count)
        which = [number % 2, number >= split, number // 4, rng.integers(4, size=count)]
        loop = loop * (rng.choice([1j, -1j, -1]) ** which[rng.integers(4)])[:, None]
    if case.has("phases"):
        loop = loop * np.exp(1j * rng.normal(0, case.spread(0.2, 2), (count, 1)))
    if case.has("swapped"):
        number = np.arange(count)
        by_name = np.argsort(number.astype(str))
        orders = [number[::-1], number ^ 1, np.roll(number, 4), by_name, rng.permutation(count)]
        loop = loop[orders[rng.integers(5)]]
    if case.has("dead"):
        loop = loop * (rng.random((count, 1)) > rng.uniform(0.1, 0.6))
    return loop


def _stretched(samples, error):
    """As they read if their rate is taken to be higher by that share."""
    if not error:
        return samples
    time = np.arange(samples.shape[1])
    return np.array([np.interp(time * (1 + error), time, row, right=0) for row in samples])


def _attempt(work, *arguments, **options):
    try:
        return work(*arguments, **options)
    except hwisac.InputError as refusal:
        return refusal

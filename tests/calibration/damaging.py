"""Good units and good cuts, damaged at random, with the emulator's hidden truth about each."""

from dataclasses import dataclass, field, replace

import numpy as np

from hwisac.array.places import Places
from hwisac.lab import open_bench
from hwisac.model.channels import user_channel
from hwisac_calibration import Measurement, check, predict

C = 299_792_458.0
LINK_SNR_DB = 30.0  # of one link from 3 m, as the emulated analyser has it
EFFECTS = "modulator", "varactor", "wall"
# A unit is bad beyond these. Between them and the verdict's own limits, either answer is right.
BAD_DB, BAD_UNSEEN_DB, BAD_LEVEL_DB, BAD_MARGIN_DB = -19.0, -14.0, 1.5, -0.8


@dataclass
class Damage:
    kinds: list = field(default_factory=list)
    settings: dict = field(default_factory=dict)  # the emulator's
    gains: np.ndarray | float = 1.0  # (tone, chain), between the array and the analyser
    noise_db: float = 0.0  # over the usual


def draw_damage(unit, rng):
    """One to three kinds, each from slight to fatal."""
    made, calibrated = unit.design, unit.calibration is not None
    tones, chains = made.baseband.shape[:2]
    kinds = ["tones", "chains", "dead", "stuck", "angle", "pitch", "effect", "noise"]
    kinds += ["loss", "age"] if calibrated else []
    damage = Damage(list(rng.choice(kinds, rng.choice([1, 1, 1, 2, 3]), replace=False)))
    damage.gains = np.ones((tones, chains), complex)

    def some(count):
        return rng.permutation(count)[: max(int(count ** rng.random()) - 1, 1)]

    for kind in damage.kinds:
        size, sign = 10 ** rng.uniform(0, 1.5), rng.choice([-1, 1])
        if kind == "tones":
            damage.gains[some(tones)] *= 10 ** (-(size if calibrated else 10 + size) / 20)
        elif kind == "chains":
            damage.gains[:, some(chains)] *= np.exp(0.1 * size * (rng.normal(size=2) @ [0.3, 1j]))
        elif kind in ("dead", "stuck"):
            links = np.argwhere(made.switches == (kind == "dead"))
            damage.settings[f"{kind}_links"] = links[some(len(links))]
        elif kind == "angle":
            damage.settings["angle_at_zero_deg"] = 0.15 * sign * size
        elif kind == "pitch":
            pitch_mm = 1e3 * made.layout.pitch_m
            damage.settings["pitch_mm"] = pitch_mm * (1 + 0.004 * sign * size)
        elif kind == "effect":
            damage.settings["effects"] = [str(rng.choice(EFFECTS))]
        elif kind == "noise":
            damage.noise_db = rng.uniform(10, 50)
        elif kind == "loss":
            damage.settings["switch_loss_db"] = made.scenario.array.loss_db + size
        elif kind == "age":
            damage.settings["age_hours"] = 15.0 * size**1.5
    return damage


def true_fields(emulator, unit, damage, places):
    """(point, tone, chain) where the probe really goes when it is sent to `places`."""
    angle_deg = places.angle_deg + damage.settings.get("angle_at_zero_deg", 0)
    tones = unit.design.scenario.frequency_hz
    where = places.range_m, angle_deg, places.elevation_deg
    return emulator.front_end.field(unit.design.links, tones, *where) * damage.gains


def whole_pattern(unit, range_m):
    if unit.design.layout.has_height:
        return Places.at(range_m, *np.meshgrid(*[np.linspace(-60, 60, 17)] * 2))
    return Places.at(range_m, np.linspace(-60, 60, 81))


def draw_places(unit, rng, whole, wide):
    """The whole pattern, part of it, or if not `wide` as little as one point."""
    kind = rng.choice(["whole", "some"] if wide else ["whole", "some", "narrow", "range"])
    if kind == "whole":
        return whole
    if kind == "some":
        return whole[rng.permutation(len(whole))[: rng.integers(*((20, 60) if wide else (1, 20)))]]
    middle = whole[[rng.integers(len(whole))]]
    if kind == "range":
        ranges_m = middle.range_m * np.geomspace(0.3, 2, 15)
        return Places.at(ranges_m, middle.angle_deg, middle.elevation_deg)
    span_deg = 10 ** rng.uniform(-1, 1.5) * np.linspace(-0.5, 0.5, 20)
    return Places.at(middle.range_m, middle.angle_deg + span_deg, middle.elevation_deg)


def compared(unit, seed, damaged):
    """The comparison of a random cut, whether the unit is truly bad, and what was done to it."""
    rng, scenario = np.random.default_rng([seed, damaged]), unit.design.scenario
    damage = draw_damage(unit, rng) if damaged else Damage()
    emulator, tones = unit.emulator(**damage.settings), scenario.frequency_hz
    whole = whole_pattern(unit, rng.uniform(0.5, 3))
    places = draw_places(unit, rng, whole, wide=not damaged)
    used = np.flatnonzero(unit.design.switches.any(axis=0))
    chain = int(rng.choice(used)) if rng.random() < 0.25 else None
    has_phase, columns = rng.random() < 0.75, slice(None) if chain is None else [chain]

    s21 = true_fields(emulator, unit, damage, places)
    noise_rms = one_link(unit) / 3 * 10 ** ((damage.noise_db - LINK_SNR_DB) / 20)
    s21 += noise_rms * (rng.normal(size=(*s21.shape, 2)) @ [1, 1j]) / np.sqrt(2)
    # What any bench adds: a cable's delay and slope, and with several chains its flex.
    slope_db = rng.uniform(-1, 1) * (0.3 if unit.calibration else 4)
    band = np.linspace(-1, 1, len(tones))
    s21 *= (10 ** (slope_db * band / 20) * np.exp(1j * rng.uniform(0, 30) * band))[:, None]
    if chain is None and len(used) > 1 and rng.random() < 0.3:
        s21 *= np.exp(1j * np.radians(20) * np.sin(places.angle_deg / 15))[:, None, None]

    def measurement(at, s21):
        return Measurement(
            at.range_m,
            at.angle_deg,
            tones,
            s21 if has_phase else abs(s21).astype(complex),
            has_phase,
            board_serial=f"EMU-{unit.settings.get('seed', 0)}",
            noise_rms=noise_rms,
            elevation_deg=at.elevation_deg,
        )

    found = unit.compare(measurement(places, s21), chain=chain)
    true = measurement(whole, true_fields(emulator, unit, damage, whole))
    due = predict(unit.design, like=true, calibration=unit.calibration).s21[..., columns]
    limit_db = BAD_DB if places is whole else BAD_UNSEEN_DB
    bad = is_bad(true.s21[..., columns], due if has_phase else abs(due), limit_db, unit.calibration)
    return found, bad, damage


def is_bad(true, due, limit_db, calibrated):
    powers = [np.sum(abs(x) ** 2, axis=(0, 2)) for x in (true, due)]
    error = 1 - abs(np.sum(true * due.conj(), axis=(0, 2))) ** 2 / (powers[0] * powers[1])
    level_db = 10 * np.log10(powers[0] / powers[1])
    lost = abs(level_db).max() > BAD_LEVEL_DB if calibrated else np.ptp(level_db) > 10
    return bool(lost or error.max() > 10 ** (limit_db / 10))


def one_link(unit):
    """|s21| of a usual link of the healthy unit from 1 m, on the middle tone."""
    return common_gain(unit)[len(unit.design.scenario.frequency_hz) // 2]


def common_gain(unit):
    """(tone,) the healthy unit's true |g(f)|, for links of unit RMS gain."""
    if unit not in _GAINS:
        made, front_end = unit.design, unit.emulator().front_end
        tones, far_m = made.scenario.frequency_hz, 1e4
        truth = front_end.truth(tones)
        rms = np.sqrt(np.mean(abs(truth.gain[..., None] * truth.codes) ** 2))
        summed = truth.response(made.links).sum(axis=1) / rms / far_m
        seen = front_end.field(made.links, tones, far_m, 0.0)[0]
        _GAINS[unit] = np.linalg.norm(seen, axis=1) / np.linalg.norm(summed, axis=1)
    return _GAINS[unit]


_GAINS = {}


class StandIn:
    """An analyser that passes the emulated one's readings through `distort(s21, chain)`."""

    def __init__(self, analyser, emulator, distort):
        self._analyser, self._emulator, self._distort = analyser, emulator, distort

    def __getattr__(self, name):
        return getattr(self._analyser, name)

    def measure(self):
        return self._distort(self._analyser.measure(), self._emulator.board.selected_chain)


def true_margins_db(scenario, baseband, fields):
    """From (point, tone, chain) fields over g(f), at users in the line of sight and on the grid."""
    places, users = Places.of([*scenario.users, *scenario.target.grid]), scenario.users
    steered = fields * places.range_m[:, None, None] / scenario.array.antennas
    power = abs(np.einsum("ptc,tcs->pts", steered, baseband)) ** 2
    total_db = 10 * np.log10(power.sum(axis=-1) / scenario.tone_budget_w + 1e-300)
    margins = {
        "illumination": (
            total_db[len(users) :].T - scenario.target.region.min_illumination_db
        ).min()
    }
    for k, user in enumerate(users):
        heard = power[k] * np.sum(abs(user_channel(scenario, user)) ** 2, axis=1)[:, None]
        sinr = heard[:, k] / (heard.sum(axis=1) - heard[:, k] + scenario.noise_w)
        margins[f"sinr[{k}]"] = 10 * np.log10(sinr.min() + 1e-300) - user.min_sinr_db
        if user.max_exposure_db is not None:
            margins[f"exposure[{k}]"] = user.max_exposure_db - total_db[k].max()
    return margins


def checked(unit, seed, damaged):
    """The check of a random unit, whether it truly breaks a constraint, and what was done to it."""
    rng, made = np.random.default_rng([seed, damaged, 1]), unit.design
    damage = draw_damage(unit, rng) if damaged else Damage(gains=np.ones(made.baseband.shape[:2]))
    emulator = unit.emulator(**damage.settings)
    # The emulator's own noise is the same on every run of one seed, so as much again is added.
    noise_rms = one_link(unit) / 3 * 10 ** ((damage.noise_db - LINK_SNR_DB) / 20)

    def distort(s21, chain):
        noise = noise_rms * (rng.normal(size=(len(s21), 2)) @ [1, 1j]) / np.sqrt(2)
        return s21 * damage.gains[:, chain] + noise

    with open_bench(emulator) as bench:
        bench.analyser = StandIn(bench.analyser, emulator, distort)
        found = check(bench, made, unit.calibration if rng.random() < 0.5 else None)
    places = Places.of([*made.scenario.users, *made.scenario.target.grid])
    fields = true_fields(emulator, unit, damage, places) / common_gain(unit)[:, None]
    least_db = min(true_margins_db(made.scenario, made.baseband, fields).values())
    return found, bool(least_db < BAD_MARGIN_DB), replace(damage, kinds=[*damage.kinds, least_db])

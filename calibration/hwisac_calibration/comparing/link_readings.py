"""What single links of a design pass today, against the model.

A link's code is turned by half a turn while the others stay. The difference of the two readings is
that link's alone, so a beam that did not form cannot pass for a loss, nor a loss hide in a fit.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hwisac.array.field import field
from hwisac.array.hardware import Hardware
from hwisac.array.links import Links
from hwisac.array.places import FAR_M, Places
from hwisac.errors import InputError
from hwisac.progress import Progress
from hwisac.units import Bools, Complexes, Floats, Ints, from_db
from hwisac_calibration.comparing.diagnosis.case import some_of
from hwisac_calibration.comparing.levels import MAX_LOSS_DB
from hwisac_calibration.measuring.journal import Journal
from hwisac_calibration.measuring.recorder import Recorder
from hwisac_calibration.measuring.steps import Step, state_from
from hwisac_calibration.records.measurement import Measurement
from hwisac_calibration.records.prediction import ArrayModel

if TYPE_CHECKING:
    from hwisac_drivers.bench import Bench

DEAD = 0.05  # of the power of a strong link
STRONG = 0.9  # the quantile that stands for a strong link, so that most of them may be dead
HEARD = 3.0  # times the noise


@dataclass(frozen=True, eq=False)
class LinkReadings:
    links: Ints  # (link, 2) antenna and chain
    measured: Complexes  # (link, tone) the change in s21
    expected: Complexes  # (link, tone) by the model, without the common gain
    noise: float  # the power of it in each of `measured`
    chains: int

    @cached_property
    def alive(self) -> Bools:
        """(link,)"""
        ratios = np.sum(abs(self.measured) ** 2, axis=1) / np.sum(abs(self.expected) ** 2, axis=1)
        return np.asarray(ratios >= DEAD * np.quantile(ratios, STRONG))

    @property
    def heard(self) -> bool:
        return bool(np.mean(abs(self.measured[self.alive]) ** 2) > HEARD * self.noise)

    @cached_property
    def gain(self) -> Floats:
        """(tone,) |g(f)|, the gain that the links which are alive share."""
        power = np.mean(abs(self.measured[self.alive]) ** 2, axis=0)
        power = np.maximum(power - self.noise, power / 4 + 1e-60)
        return np.asarray(np.sqrt(power / np.mean(abs(self.expected[self.alive]) ** 2, axis=0)))

    @cached_property
    def ratios(self) -> Complexes:
        """(link,) each link over the model's, apart from the factor that each tone has for all."""
        each = self.measured / self.expected / self.gain
        turn = np.exp(-1j * np.angle(np.linalg.svd(each, full_matrices=False)[2][0]))
        ratios = np.mean(each * turn, axis=1)
        return np.asarray(ratios * np.exp(-1j * np.angle(ratios.sum())))

    @property
    def scatter(self) -> float:
        """The NMSE of the usual link against the rest of its chain, less the noise.

        A few faulty links do not move it, and nor does a chain's own level or phase.
        """
        ratios, members = self.ratios[self.alive], self._members[self.alive]
        means = members @ (ratios @ members / np.maximum(members.sum(axis=0), 1))
        errors = abs(ratios - means) ** 2 / np.maximum(abs(ratios) ** 2, 1e-300)
        noise = self.noise / np.mean(abs(self.expected * self.gain) ** 2) / len(self.gain)
        return float(np.median(errors) / np.log(2) - noise)  # the median of a Rayleigh power

    def chain_turns(self) -> Complexes:
        """(tone, chain) the phase of each chain over the model's, against that of the first."""
        overlap = (self.measured * self.expected.conj()).T @ self._members
        return np.asarray(np.exp(1j * np.angle(overlap * overlap[:, :1].conj())))

    def chain_rises(self, gain: Floats) -> Floats:
        """(chain,) how much stronger each is than the model at this `gain`; 1 if hardly."""
        power = (
            np.sum(abs(self.measured / gain) ** 2 - self.noise / gain**2, axis=1) @ self._members
        )
        rise = power / np.maximum(np.sum(abs(self.expected) ** 2, axis=1) @ self._members, 1e-300)
        return np.sqrt(np.where(rise > from_db(MAX_LOSS_DB), rise, 1.0))

    @property
    def _members(self) -> Floats:
        """(link, chain)"""
        return np.asarray(np.eye(self.chains)[self.links[:, 1]])


def read_links(
    bench: "Bench",
    model: ArrayModel,
    like: Measurement,
    averages: int,
    most: int | None,
    progress: Progress,
) -> LinkReadings:
    """Of the closed links, or a sample of `most`. `like` was read with the same `averages`.

    The board is left in another state.
    """
    links, tones = model.design.require_links(), like.frequency_hz
    hardware = model.hardware.at(tones)
    place = home_of(bench, hardware) or _loudest(model, like)
    closed = np.argwhere((links.switches & hardware.usable).T)[:, ::-1]
    if not len(closed):
        raise InputError("The design closes no working link, so there is nothing to check.")
    sample = closed[some_of(len(closed), most or len(closed))]
    codes = links.phase_codes.copy()
    position = float(place.range_m[0]), float(place.angle_deg[0]), float(place.elevation_deg[0])
    recorder = Recorder(bench, Journal({}, []))
    tables = np.broadcast_to(
        hardware.codes[len(hardware.codes) // 2], (*codes.shape, hardware.code_count)
    )

    def read(chain: int) -> Complexes:
        """(2, tone) what is read, and what the model says."""
        state = Links(links.switches, codes)
        step = Step(0, state_from(state), np.array([chain]), position, averages)
        predicted = model.s21(place, tones, state)[0, :, chain] / model.common_gain(tones)
        return np.array([recorder.take(step)["s21"][0], predicted])

    changes = []
    last: dict[int, Complexes] = {}
    with bench.rf_off_after():
        for antenna, chain in sample.tolist():
            before = last[chain] if chain in last else read(chain)
            table = tables[antenna, chain]
            codes[antenna, chain] = abs(table - table[codes[antenna, chain]]).argmax()
            last[chain] = read(chain)
            changes.append(last[chain] - before)
            progress("Reading single links", len(changes), len(sample))
    measured, expected = np.swapaxes(changes, 0, 1)
    return LinkReadings(sample, measured, expected, 2 * (like.noise_rms or 0) ** 2, codes.shape[1])


def home_of(bench: "Bench", hardware: Hardware) -> Places | None:
    """Where the calibration read the links, if this bench's probe can go there."""
    if hardware.geometry and hardware.geometry.home_range_m < FAR_M:
        with suppress(InputError):
            bench.check_reach(hardware.geometry.home_range_m, 0.0)
            return Places.at(hardware.geometry.home_range_m, 0)
    return None


def _loudest(model: ArrayModel, like: Measurement) -> Places:
    """The place of `like` that hears the links best."""
    waves = field(model.layout, like.places, like.frequency_hz[:1])
    return like.places[[int(np.linalg.norm(waves, axis=(1, 2)).argmax())]]

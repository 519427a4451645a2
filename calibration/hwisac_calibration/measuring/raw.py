"""A run's header and records, as its journal keeps them, and the `Readings` that they make.

A record is a step's (it has `s21`), an attempt's `Preflight` (`gate_ns`) or a batch's end.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from hwisac.array.hardware import Hardware
from hwisac.array.places import Places
from hwisac.array.unit import Unit
from hwisac.files.journal import Record
from hwisac.files.toml import Table
from hwisac.model.scenario import Scenario
from hwisac.units import Complexes, db
from hwisac_calibration.measuring.batches import Position, Taken
from hwisac_calibration.measuring.drift import NO_VISIT, common_gain, held_between_moves
from hwisac_calibration.measuring.preflight import Preflight
from hwisac_calibration.records.noise import Noise
from hwisac_calibration.records.readings import Conditions, States

if TYPE_CHECKING:
    from hwisac_drivers.bench import Bench

POSITION = "range_m", "angle_deg", "elevation_deg"
UNSTEADY_DB = -30.0  # an array that changed by more during its run was still warming up
NO_CHANGE = 1e-10


class Header(Table):
    """What must stay the same for the readings of two attempts to count as one run."""

    kind: Literal["calibration", "states"] = "calibration"
    format: Literal[3] = 3
    scenario: Scenario | None
    frequency_hz: list[float] = Field(min_length=1)
    board_serial: str
    profile_name: str
    profile_digest: str
    emulated: bool
    antennas: int = Field(gt=0, le=2**16)
    chains: int = Field(gt=0, le=2**10)
    missing_links: list[int]  # antenna · chains + chain
    table_real: list[float] = Field(min_length=1, max_length=2**15)
    table_imag: list[float]
    switched: bool = True
    settle_us: float = Field(default=0.0, ge=0)
    latch_us: float = Field(default=0.0, ge=0)
    has_phase: bool
    cabled_by_hand: bool  # the board cannot route the analyser, so chains are read one by one
    range_m: float | None = Field(default=None, gt=0)
    options: dict[str, Any] = Field(default_factory=dict)  # the plan's own, as JSON data

    @classmethod
    def of(cls, bench: "Bench", scenario: Scenario | None = None, **stated: Any) -> Self:
        """On the scenario's tones, or else the bench's. `stated` fields replace the bench's."""
        profile = bench.board.profile
        found = {
            "scenario": scenario or bench.scenario,
            "frequency_hz": (scenario or bench).frequency_hz.tolist(),
            "board_serial": bench.board.identity.serial,
            "profile_name": profile.name,
            "profile_digest": profile.digest,
            "emulated": bench.emulated,
            "antennas": profile.antennas,
            "chains": profile.chains,
            "missing_links": np.flatnonzero(~profile.exists).tolist(),
            "table_real": profile.responses.real.tolist(),
            "table_imag": profile.responses.imag.tolist(),
            "switched": profile.switched,
            "settle_us": profile.settle_s * 1e6,
            "latch_us": profile.latch_s * 1e6,
            "has_phase": bench.has_phase,
            "cabled_by_hand": cabled_by_hand(bench),
        }
        return cls.model_validate(found | stated)

    @property
    def hardware(self) -> Hardware:
        """By the board's profile."""
        exists = ~np.isin(np.arange(self.antennas * self.chains), self.missing_links)
        table = self.table_real + 1j * np.array(self.table_imag)
        nominal = Hardware.from_table(exists.reshape(self.antennas, -1), table, self.profile_name)
        unit = Unit(**self.model_dump(include=set(Unit.model_fields)))
        return replace(nominal, unit=unit, emulated=self.emulated, switched=self.switched)

    @model_validator(mode="after")
    def _table_is_whole(self) -> Self:
        if len(self.table_real) != len(self.table_imag):
            raise ValueError("table_imag must be as long as table_real.")
        return self


def cabled_by_hand(bench: "Bench") -> bool:
    """Whether a person moves the analyser's cable from chain to chain."""
    return not bench.board.can_route and bench.board.profile.chains > 1


def state_key(state: States) -> int:
    """Names a state in the records. Only the first that uses it holds its `codes`."""
    digest = hashlib.sha256(state.astype("<i2").tobytes()).digest()
    return int.from_bytes(digest[:8], "little", signed=True)


def states_in(records: Sequence[Record]) -> dict[int, States]:
    return {int(record["state"]): record["codes"] for record in records if "codes" in record}


def position_of(record: Record) -> Position:
    return float(record["range_m"]), float(record["angle_deg"]), float(record["elevation_deg"])


def preflights_in(records: Sequence[Record]) -> list[Preflight]:
    names = [field.name for field in fields(Preflight)]
    kept = [{name: r[name] for name in names} for r in records if "gate_ns" in r]
    return [Preflight(**{n: v if v.ndim else v.item() for n, v in r.items()}) for r in kept]  # type: ignore[arg-type]


def readings_of(
    header: Header, records: Sequence[Record], states: dict[int, States], phase_only: bool = False
) -> Taken:
    """In the order of their taking, with the drift and the jumps between attempts divided out."""
    steps, preflights = [r for r in records if "s21" in r], preflights_in(records)
    counts, tones = [len(step["chains"]) for step in steps], len(header.frequency_hz)

    def each(name: str, dtype: type = np.int64) -> NDArray[Any]:
        return np.repeat(np.array([step[name] for step in steps], dtype), counts)

    def joined(name: str, empty: NDArray[Any]) -> NDArray[Any]:
        return np.concatenate([empty, *(step[name] for step in steps)])

    s21, time_s = joined("s21", np.empty((0, tones), complex)), joined("time_s", np.empty(0))
    chain, attempt, visits = (
        joined("chains", np.empty(0, int)),
        each("attempt"),
        each("visit", bool),
    )
    positions = np.array([each(name, float) for name in POSITION])
    noise = next((found.noise for found in preflights[::-1] if found.noise), None)
    drift_rad = 0.0
    if visits.any():
        breaks = (np.diff(attempt) != 0) | (np.diff(chain) != 0) & header.cabled_by_hand
        moves = np.append(0, breaks | np.diff(positions).any(axis=0)).cumsum()
        gain = common_gain(
            s21,
            time_s if phase_only else held_between_moves(time_s, moves, visits),
            np.where(visits, np.repeat(np.arange(len(steps)), counts), NO_VISIT),
            chain,
            np.append(0, breaks).cumsum(),
            phase_only=phase_only,
            noise_power=noise.power if noise else 0.0,
            jitter_rad=noise.jitter_rad if noise else 0.0,
        )
        s21 /= gain
        drift_rad = abs(np.unwrap(np.angle(gain[:, 0]))).max()
    # Each attempt has a clock of its own, so the breaks between them are left out.
    gaps_s = np.diff(time_s, prepend=time_s[:1]) * (np.diff(attempt, prepend=attempt[:1]) == 0)
    rows = {key: row for row, key in enumerate(dict.fromkeys(int(s["state"]) for s in steps))}
    first, waited_s = [*preflights, Preflight()][0], max([0.0, *(p.waited_s for p in preflights)])
    change = _change(records, noise, phase_only) if noise else None
    conditions = Conditions(
        noise_power=noise.power if noise else None,
        echo_db=None if np.isnan(first.echo_db) else first.echo_db,
        delay_profile=np.column_stack([first.delay_ns, first.delay_db]),
        unsteady_db=None if change is None else float(db(max(change, NO_CHANGE))),
        other_sweeps=sum(int(record["sweeps"]) for record in records) - len(s21),
        reread=sum(int(record["outliers"]) for record in records),
        bench_time_s=float(gaps_s.sum()) + waited_s,
        finished_unix_s=float(steps[-1]["unix_s"]) if steps else None,
    )
    changing = not all(p.steady for p in preflights) or bool(db(change or NO_CHANGE) > UNSTEADY_DB)
    found = {"gate_ns": first.gate_ns or None, "warm_up_s": waited_s, "warming_up": changing}
    hardware = header.hardware
    return Taken(
        np.array([states[key] for key in rows], np.int16).reshape(-1, *hardware.usable.shape),
        np.repeat(np.array([rows[int(step["state"])] for step in steps], int), counts),
        chain,
        Places(*positions),
        np.array(header.frequency_hz),
        s21,
        header.has_phase,
        gaps_s.cumsum(),
        scenario=header.scenario,
        hardware=replace(hardware, unit=hardware.unit.model_copy(update=found)),
        conditions=conditions,
        latest=np.empty((0, tones), complex),
        visits=visits,
        noise=noise,
        drift_deg=float(np.degrees(drift_rad)),
        confirmed=all(step["confirmed"] for step in steps),
    )


def visit_change(first: Record, chains: NDArray[Any], s21: Complexes, noise: Noise) -> float:
    """What changed at a given reference since its `first` visit, beyond a phase."""
    return noise.change(first["s21"][np.isin(first["chains"], chains)], s21, turn=True)


def _change(records: Sequence[Record], noise: Noise, phase_only: bool) -> float | None:
    """How much the array changed over the run. None if nothing could show it."""
    if phase_only:
        visits = [record for record in records if record.get("visit")]
        return max(visit_change(visits[0], v["chains"], v["s21"], noise) for v in visits)
    looks = [record["watched"] for record in records if "watched" in record]
    return noise.change(looks[0], looks[-1]) if len(looks) > 1 else None

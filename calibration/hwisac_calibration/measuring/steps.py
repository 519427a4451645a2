"""What a run does, one step at a time, and what its journal keeps of each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hwisac.array.links import Links
from hwisac.files.journal import Record
from hwisac.units import Ints

OPEN = -1
REFERENCE = 3  # the role of the step that is repeated to follow drift; the others are the caller's

States = NDArray[np.int16]
"""Phase codes, with OPEN for an open link."""

Position = tuple[float, float, float]
"""The probe's range in metres, and its angle and elevation in degrees."""


@dataclass(frozen=True, eq=False)
class Step:
    """Put the probe at a position and the board in a state, then read some chains."""

    role: int
    state: States | None  # (antenna, chain); None leaves the board as it is
    chains: Ints
    position: Position
    averages: int = 1
    slot: int | None = None  # a beam slot that holds the state already
    labels: Mapping[str, ArrayLike] = field(default_factory=dict)  # kept in the step's record


def links_of(state: States) -> Links:
    return Links(state != OPEN, np.maximum(state, 0).astype(np.int64))


def state_from(links: Links) -> States:
    return np.where(links.switches, links.phase_codes, OPEN).astype(np.int16)


def state_labels(state: States) -> dict[str, ArrayLike]:
    """A state as a record keeps it: the closed links, counted along the rows, and their codes."""
    closed = np.flatnonzero(state != OPEN)
    return {"closed": closed, "codes": state.flat[closed]}


def state_of(record: Record, shape: tuple[int, ...]) -> States:
    state = np.full(shape, OPEN, np.int16)
    state.flat[record["closed"]] = record["codes"]
    return state


def position_of(record: Record, range_m: float) -> Position:
    """A format 1 record gives only the angle: it was level, at the run's one `range_m`."""
    given = record.get("range_m", range_m), record["angle_deg"], record.get("elevation_deg", 0)
    return float(given[0]), float(given[1]), float(given[2])


def by_chain(steps: Sequence[Step]) -> list[Step]:
    """The same readings, in the order that moves the analyser's cable least."""
    chains = sorted({chain for step in steps for chain in step.chains.tolist()})
    return [
        replace(step, chains=np.array([chain]))
        for chain in chains
        for step in steps
        if chain in step.chains
    ]


def after(steps: Sequence[Step], readings: int) -> list[Step]:
    """What is left of `steps` once so many readings are taken."""
    for index, step in enumerate(steps):
        if readings < len(step.chains):
            return [replace(step, chains=step.chains[readings:]), *steps[index + 1 :]]
        readings -= len(step.chains)
    return []


def readings_in(steps: Sequence[Step]) -> int:
    return sum(len(step.chains) for step in steps)


def each_reading(records: Sequence[Record], name: str) -> NDArray[np.float64]:
    """(reading,) one of the records' values, repeated for each chain that a record read."""
    return np.concatenate([np.broadcast_to(r[name], r["chains"].shape) for r in records])


def bench_time_s(records: Sequence[Record]) -> float:
    """From the first reading to the last, less the breaks between sittings."""
    steps_s = np.diff([record["time_s"][-1] for record in records])
    return float(steps_s[np.diff([record["sitting"] for record in records]) == 0].sum())

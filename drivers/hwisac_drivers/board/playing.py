"""A planned sequence of states, latched at a steady rate by the host's clock."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hwisac.array.links import Links
from hwisac.errors import InputError, warn
from hwisac.units import Floats, Ints, counted

if TYPE_CHECKING:
    from hwisac_drivers.board.base import BaseBoard

MAX_FRAMES = 1_000_000  # the record of each is kept


@dataclass(frozen=True, eq=False)
class Playback:
    """How a sequence was played. Frame n is due n intervals after the start."""

    interval_s: float
    from_slots: bool  # or else each frame was a flash
    load_s: float  # spent filling the slots, before the start
    latency_s: Floats  # (frame,) from when it was due until it had settled
    toggles: Ints  # (frame,)
    energy_j: Floats  # (frame,) by the profile's energy of a toggle

    @property
    def late_frames(self) -> int:
        """How many had not settled when the next was due."""
        return int((self.latency_s > self.interval_s).sum())

    def __repr__(self) -> str:
        return (
            f"<Playback of {counted(len(self.toggles), 'frame')}, {self.interval_s * 1e3:g} ms "
            f"apart: {self.late_frames} late, longest latency {self.latency_s.max() * 1e3:.3g} ms>"
        )


def play(
    board: "BaseBoard",
    states: Sequence[Links],
    interval_s: float,
    repeats: int,
    each_frame: Callable[[int], object] | None,
) -> Playback:
    if not (len(states) and repeats >= 1 and 0 < interval_s < math.inf):
        raise InputError(
            f"Cannot play {counted(len(states), 'state')} with `repeats` {repeats} and "
            f"`interval_s` {interval_s:g}. Each must be positive and finite."
        )
    if len(states) * repeats > MAX_FRAMES:
        raise InputError(
            f"`repeats` is {repeats:,}, and with {counted(len(states), 'state')} that is past the "
            f"limit of {MAX_FRAMES:,} frames. Give at most {MAX_FRAMES // len(states):,}."
        )
    frames = list(states) * repeats
    distinct = {_key(links): links for links in states}  # equal states share a slot
    slot_of = {key: slot for slot, key in enumerate(distinct)}
    from_slots, clock = len(distinct) <= board.slots, board.clock
    loading_s = clock.now()
    if from_slots:
        for key, links in distinct.items():
            board.store(slot_of[key], links)
    start_s, latency_s, reports = clock.now(), [], []
    for frame, links in enumerate(frames):
        due_s = start_s + frame * interval_s
        clock.sleep(max(due_s - clock.now(), 0.0))
        reports.append(board.recall(slot_of[_key(links)]) if from_slots else board.flash(links))
        latency_s.append(clock.now() - due_s)
        if each_frame is not None:
            each_frame(frame)
    played = Playback(
        interval_s=interval_s,
        from_slots=from_slots,
        load_s=start_s - loading_s,
        latency_s=np.array(latency_s),
        toggles=np.array([report.toggles for report in reports]),
        energy_j=np.array([report.energy_j for report in reports]),
    )
    if played.late_frames:
        cause = f" Its {counted(board.slots, 'slot')} cannot hold {len(distinct)} states."
        warn(
            f"The board did not keep the rate: {played.late_frames} of {len(frames)} frames were "
            f"late.{'' if from_slots else cause}"
        )
    return played


def _key(links: Links) -> bytes:
    return links.switches.tobytes() + links.phase_codes.tobytes()

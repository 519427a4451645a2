"""Takes a run's steps on the bench. Every scan, check and calibration goes through here.

Each step is kept in the journal at once, so a run goes on where it stopped. A sweep that looks wild
is read again, and a step is kept only if the board still holds its state afterwards. A reference
step is repeated now and then, for `drift.common_gain`.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hwisac.array.places import Places
from hwisac.errors import DeviceError
from hwisac.files.journal import Journal, Record
from hwisac.progress import Progress, silent
from hwisac.units import from_db
from hwisac_calibration.measuring.steps import (
    REFERENCE,
    Position,
    States,
    Step,
    after,
    by_chain,
    links_of,
    position_of,
    readings_in,
    state_labels,
    state_of,
)

if TYPE_CHECKING:
    from hwisac_drivers.bench import Bench

# A random walk of 1° in a minute strays 0.25° between visits this far apart: -47 dB.
REVISIT_S = 20.0
REVISIT_SHARE = 0.2  # of the bench time at most, for slow sweeps and hand-moved probes
# Where the probe stands already, a visit costs just a flash. It is made after so much work.
REFERENCE_READINGS, REFERENCE_FLASHES = 24, 4
# No drift costs this much. Nor does noise fall so far by chance, given a few values of it.
LOST_DB, FEWEST_VALUES = 15.0, 4


@dataclass
class _SinceVisit:
    due_s: float
    readings: int = 0
    flashes: int = 0


class Recorder:
    """One sitting at the bench. Each has a clock of its own.

    With no `reference`, the strongest reading at the run's first position becomes it, since its
    phase is the cleanest. Every record then keeps its state, and visits cost at most one reading in
    REFERENCE_READINGS + 1. `live` is the state that the board is known to hold. Records that
    the caller adds to the journal need a `sitting`, and are passed over if they have no `s21`.
    """

    def __init__(
        self,
        bench: "Bench",
        journal: Journal,
        progress: Progress = silent,
        *,
        reference: Step | None = None,
        live: States | None = None,
    ) -> None:
        self.confirmed = True  # the board has vouched for its state after every step
        self.sitting = max((int(record["sitting"]) + 1 for record in journal.records), default=0)
        self._bench, self._journal, self._progress = bench, journal, progress
        self._reference, self._live = reference, live
        self._records = [record for record in journal.records if "s21" in record]
        self._by_hand = cabled_by_hand(bench)
        self._position: Position | None = None
        self._since: _SinceVisit | None = None  # None until this sitting has a starting point
        self._chosen: dict[int | None, Step] = {}
        self._first_powers: dict[int, float] = {}  # of each chain at the reference

    def remaining(self, stage: int, steps: Sequence[Step]) -> list[Step]:
        """Those of a stage's steps that the journal does not hold yet, in the order of taking."""
        kept = (r for r in self._records if r["stage"] == stage and r["role"] != REFERENCE)
        return after(self._in_order(steps), sum(len(record["chains"]) for record in kept))

    def estimate_s(self, stage: int, steps: Sequence[Step]) -> float:
        """About how long `run` will take. Nothing moves."""
        return estimate_s(self._bench, self.remaining(stage, steps), self._reference)

    def run(self, stage: int, name: str, steps: Sequence[Step]) -> None:
        """Take what is `remaining`. A stage's steps must be the same in every sitting."""
        total, left = len(self._in_order(steps)), self.remaining(stage, steps)
        records = self._records
        if not left and (not steps or any(r["role"] == REFERENCE for r in records)):
            return
        if self._since is None and (records or self._reference):
            self._visit(stage)
        for done, step in enumerate(left, start=total - len(left)):
            self._progress(name, done, total)
            if self._visit_is_due(step):
                self._visit(stage)
            self._keep(stage, self.take(step))
        self._visit(stage)
        self._progress(name, total, total)

    def open_sitting(self, repeats: int, accept: Callable[[Record], None]) -> None:
        """Begin with the whole of a given reference, which is kept unless `accept` raises."""
        assert self._reference is not None
        self._visit(0, replace(self._reference, averages=repeats), accept)

    def take(self, step: Step) -> dict[str, Any]:
        """One step's record, which is not kept. With averages it holds one sweep's noise power."""
        self._move(step.position)
        self._set(step)
        wild, sweeps, times_s = self._wild, [], []
        for chain in step.chains.tolist():
            start_s = self._bench.clock.now()
            sweeps.append([self._bench.read(chain) for _ in range(step.averages)])
            times_s.append((start_s + self._bench.clock.now()) / 2)
        self._confirm()
        record = dict(zip(("range_m", "angle_deg", "elevation_deg"), step.position, strict=True))
        if step.averages > 1:
            record["noise_power"] = float(np.var(sweeps, axis=1, ddof=1).mean())
        state = {} if self._reference or step.state is None else state_labels(step.state)
        readings = {"chains": step.chains, "time_s": times_s, "s21": np.mean(sweeps, axis=1)}
        counts = {"role": int(step.role), "wild": self._wild - wild}
        return {**step.labels, **state, **record, **readings, **counts}

    @property
    def _wild(self) -> int:
        """The bench itself drops what stands far above the rest, and warns of that."""
        return self._bench.wild_readings

    def _keep(self, stage: int, record: dict[str, Any]) -> None:
        self._journal.append(stage=int(stage), sitting=self.sitting, unix_s=time.time(), **record)
        self._records.append(self._journal.records[-1])
        self._since = self._since or _SinceVisit(self._bench.clock.now() + REVISIT_S)
        self._since.readings += len(record["chains"])

    def _in_order(self, steps: Sequence[Step]) -> Sequence[Step]:
        return by_chain(steps) if self._by_hand else steps

    def _move(self, position: Position) -> None:
        if position != self._position:
            self._position = None
            self._bench.move(*position)
            self._position = position

    def _set(self, step: Step) -> None:
        if step.state is None or (self._live is not None and (step.state == self._live).all()):
            return
        self._live = None
        if step.slot is None:
            self._bench.board.flash(links_of(step.state))
        else:
            self._bench.board.recall(step.slot)
        self._live = step.state
        if self._since:
            self._since.flashes += 1

    def _confirm(self) -> None:
        if self._live is None:
            self.confirmed = False
            return
        try:
            self.confirmed &= self._bench.board.confirm(links_of(self._live))
        except DeviceError as error:
            self._live = None
            raise DeviceError(f"{error} The last position's readings are dropped.") from error

    def _visit_is_due(self, step: Step) -> bool:
        if not (since := self._since) or not since.readings:
            return False
        if self._by_hand and step.chains[0] != self._cabled_chain:
            return True
        worked = since.readings >= REFERENCE_READINGS
        if worked and self._position == self._home:
            return since.flashes >= REFERENCE_FLASHES or step.position != self._home or self._late
        return self._late and (worked or self._reference is not None)

    @property
    def _late(self) -> bool:
        return self._since is not None and self._bench.clock.now() >= self._since.due_s

    @property
    def _home(self) -> Position:
        if self._reference:
            return self._reference.position
        return position_of(self._records[0], self._journal.job.get("range_m", np.nan))

    @property
    def _cabled_chain(self) -> int:
        return int(self._records[-1]["chains"][-1])

    def _visit(
        self, stage: int, step: Step | None = None, accept: Callable[[Record], None] | None = None
    ) -> None:
        step, clock = step or self._next_reference(), self._bench.clock
        left_s = clock.now()
        self._move(step.position)
        arrived_s = clock.now()
        record = self.take(step)
        if accept:
            accept(record)
        self._require_signal(record)
        self._keep(stage, record)
        self._journal.mark()
        # The way back takes as long as the way there.
        cost_s = 2 * (arrived_s - left_s) + (clock.now() - arrived_s) / step.averages
        self._since = _SinceVisit(clock.now() + max(REVISIT_S, cost_s / REVISIT_SHARE))

    def _require_signal(self, visit: dict[str, Any]) -> None:
        """Catches what no board can report: a lost supply of the parts, a source, a loose cable."""
        powers = np.mean(abs(visit["s21"]) ** 2, axis=1)
        pairs = zip(visit["chains"].tolist(), powers.tolist(), strict=True)
        first = sum(self._first_powers.setdefault(chain, power) for chain, power in pairs)
        if visit["s21"].size < FEWEST_VALUES or powers.sum() >= first * from_db(-LOST_DB):
            return
        self._journal.roll_back()
        raise DeviceError(
            f"The signal is lost: the reference reads over {LOST_DB:g} dB less than at the start. "
            "Check the array's supply, the source and the cables. The readings since the last good "
            "reference are dropped."
        )

    def _next_reference(self) -> Step:
        """One serves the whole run, unless chains are cabled by hand: then each has its own."""
        chain = self._cabled_chain if self._by_hand and self._records else None
        if given := self._reference:
            return given if chain is None else replace(given, chains=np.array([chain]))
        if chain not in self._chosen:
            self._chosen[chain] = self._choose_reference(chain)
        return self._chosen[chain]

    def _choose_reference(self, chain: int | None) -> Step:
        records, home = self._records, self._home
        own = [record for record in records if chain in (None, record["chains"][0])]
        kept = [record for record in own if record["role"] == REFERENCE][:1]
        at_home = [record for record in own if position_of(record, home[0]) == home]
        best = max(kept or at_home or own, key=lambda r: np.linalg.norm(r["s21"], axis=1).max())
        strongest = best["chains"][[np.linalg.norm(best["s21"], axis=1).argmax()]]
        profile = self._bench.board.profile
        state = state_of(best, (profile.antennas, profile.chains))
        return Step(REFERENCE, state, strongest, position_of(best, home[0]))


def cabled_by_hand(bench: "Bench") -> bool:
    """Whether a person moves the analyser's cable from chain to chain."""
    return not bench.board.can_route and bench.board.profile.chains > 1


def estimate_s(bench: "Bench", steps: Sequence[Step], reference: Step | None = None) -> float:
    """About how long the steps take in this order, with the visits to the reference."""
    if not steps:
        return 0.0
    reference = reference or steps[0]

    def time_s(route: Sequence[Step]) -> float:
        places = Places.at(*np.transpose([step.position for step in route]))
        return bench.estimate_s(places, sum(len(step.chains) * step.averages for step in route))

    sample = steps[:: max(len(steps) // 8, 1)]
    there_and_back = [stop for step in sample for stop in (replace(step, averages=0), reference)]
    visit_s = (time_s([reference, *there_and_back]) - time_s([reference])) / len(sample)
    plain_s = time_s([reference, *steps, reference])
    visits = min(plain_s // max(REVISIT_S, visit_s / REVISIT_SHARE), readings_in(steps))
    return plain_s + visits * visit_s

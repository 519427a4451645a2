"""Before any link is measured: does the chamber echo, and has the array warmed up?"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from hwisac.array.field import wavenumber
from hwisac.errors import DeviceError, warn
from hwisac.files.archive import Archive
from hwisac.files.journal import Journal, Record
from hwisac.progress import Progress
from hwisac.units import SPEED_OF_LIGHT, Complexes, Floats, db, from_db
from hwisac_calibration.fitting.plan import whole_states
from hwisac_calibration.fitting.raw import Job
from hwisac_calibration.measuring.settling import wait_until_steady
from hwisac_calibration.measuring.steps import States, links_of
from hwisac_drivers.instruments.gate import (
    delay_profile,
    dense_sweep_hz,
    direct_delay_s,
    gate_filter,
)

if TYPE_CHECKING:
    from hwisac_drivers.bench import Bench

WATCHED_STATES = 4
LOOKS = -0.6, 0.6, 0.0  # where the probe listens for echoes, as shares of the span
STATES_A_LOOK = 2
# What a sitting takes before its first link, if the array is warm.
ROOM_READINGS = len(LOOKS) * STATES_A_LOOK + 3 * WATCHED_STATES
GATE_ABOVE_DB = -40.0  # a weaker echo does less harm than the gate's own error
OVER_NOISE = 6.0
BEFORE_DIRECT_NS = 5.0
LEAST_POWER_SNR_DB = 15.0
UNDER_FLOOR = (
    "If the signal is at or under the receiver's floor, it cannot be calibrated: raise the power "
    "or the averages, bring the probe nearer, or use a spectrum analyser."
)


@dataclass(frozen=True, eq=False)
class Room:
    """What a sitting found at its start. It is one record of the journal."""

    sweeps: int = 0
    gate_ns: float = 0.0  # 0 for none
    echo_db: float = np.nan  # against the direct path; NaN if none stood out from the noise
    delay_ns: Floats = field(default_factory=lambda: np.empty(0))  # (delay,) after the direct path
    delay_db: Floats = field(default_factory=lambda: np.empty(0))  # (delay,)
    waited_s: float = 0.0
    steady: bool = True
    noise_power: float = 0.0

    @classmethod
    def of(cls, records: Sequence[Record], source: str = "raw readings") -> Self:
        """For a whole run: the first sitting's, with the sweeps and the waiting of all."""
        rooms = [cls._read(Archive(source, 2, {}, r)) for r in records if "s21" not in r]
        return replace(
            rooms[0] if rooms else cls(),
            sweeps=sum(room.sweeps for room in rooms),
            waited_s=max((room.waited_s for room in rooms), default=0.0),
            steady=all(room.steady for room in rooms),
        )

    @classmethod
    def _read(cls, arrays: Archive) -> Self:
        delay_ns = arrays.array("delay_ns", np.float64, (None,))
        return cls(
            abs(int(arrays.array("sweeps", np.int64, ()))),
            abs(float(arrays.array("gate_ns", np.float64, ()))),
            float(arrays.array("echo_db", np.float64, (), nan=True)),
            delay_ns,
            arrays.array("delay_db", np.float64, delay_ns.shape),
            abs(float(arrays.array("waited_s", np.float64, ()))),
            bool(arrays.array("steady", np.bool_, ())),
            abs(float(arrays.array("noise_power", np.float64, ()))),
        )


def prepare(bench: "Bench", job: Job, journal: Journal, sitting: int, progress: Progress) -> None:
    """Leaves the bench tuned, gated as the run's earlier readings were, and steady."""
    start, rng = bench.readings, np.random.default_rng([job.seed, 0, 2])
    shares = np.full(len(LOOKS) * STATES_A_LOOK, 0.9 if job.switched else 1.0)
    states = whole_states(rng, job.exists, len(job.table_real), shares)
    if journal.records:
        room = Room(gate_ns=Room.of(journal.records).gate_ns)
    else:
        bench.use_gate(None)
        room = _listen(bench, job, states) if job.has_phase else Room()
    bench.use_gate(room.gate_ns or None)
    bench.tune(job.scenario.frequency_hz)
    bench.move(job.range_m, 0.0)
    chains = np.resize(job.chains[:1] if job.cabled_by_hand else job.chains, WATCHED_STATES)
    looks: list[Complexes] = []

    def read() -> Complexes:
        watched = zip(states, chains.tolist(), strict=False)
        looks.append(np.array([_read(bench, state, chain) for state, chain in watched]))
        if len(looks) == 2 and not job.has_phase:
            _require_above_floor(abs(np.array(looks)))
        return looks[-1] if job.has_phase else abs(looks[-1]).astype(complex)

    try:
        settling = wait_until_steady(bench, read, progress)
    except DeviceError as error:
        if not journal.records:  # so that it does not bar the next run, with its other settings
            journal.finish()
        if bench.has_phase:
            raise
        raise DeviceError(f"{error} {UNDER_FLOOR}") from error
    room = replace(
        room,
        sweeps=bench.readings - start,
        gate_ns=bench.gate_ns or 0.0,
        waited_s=settling.waited_s,
        steady=settling.steady,
        noise_power=float(np.mean(abs(looks[1] - looks[0]) ** 2)) / 2,
    )
    journal.append(sitting=sitting, **asdict(room))


def _require_above_floor(sizes: Floats) -> None:
    """`sizes` is (2, state, tone). No phase can be retrieved from sizes that do not repeat."""
    scatter, power = np.mean(np.diff(sizes, axis=0) ** 2) / 2, np.mean(sizes**2)
    if not scatter < from_db(-LEAST_POWER_SNR_DB) * power:
        raise DeviceError(
            f"Two readings of one state agree to only {db(scatter) - db(power):.0f} dB, and "
            f"magnitudes alone need -{LEAST_POWER_SNR_DB:g}."
        )


def _listen(bench: "Bench", job: Job, states: States) -> Room:
    scenario = job.scenario
    band_hz = scenario.signal.bandwidth_ghz * 1e9
    sweep_hz = dense_sweep_hz(scenario.frequency_hz, band_hz)
    try:
        bench.tune(sweep_hz, gated=False)
    except DeviceError as error:
        warn(f"The analyser refused a denser sweep, so echoes were not looked for. {error}")
        return Room()
    sweeps = []
    for share, own in zip(LOOKS, np.split(states, len(LOOKS)), strict=True):
        bench.move(*job.position(share * job.span_deg))
        further_m = job.position(share * job.span_deg)[0] - job.range_m
        back = np.exp(1j * wavenumber(sweep_hz) * further_m)
        sweeps += [_read(bench, state, int(job.chains[0])) * back for state in own]
    # The direct path's own delays spread over the aperture.
    reach_m = np.linalg.norm(scenario.layout.positions_m, axis=1).max()
    gate_ns = float(f"{1e9 * (reach_m / SPEED_OF_LIGHT + 0.5 / band_hz):.2g}")
    return find_echo(np.array(sweeps), sweep_hz, gate_ns)


def find_echo(sweeps: Complexes, sweep_hz: Floats, gate_ns: float) -> Room:
    """From (sweep, point) of one chain, in several states and from several places.

    Ripple in a cable comes late too, but it scales every sweep alike and so bends no pattern.
    """
    delay_s, power = delay_profile(sweeps, sweep_hz)
    profile, period_s = power.mean(axis=0), delay_s[1] * len(delay_s)
    if not profile.any():
        return Room()
    direct_s = direct_delay_s(delay_s, profile)
    early_s = min(BEFORE_DIRECT_NS * 1e-9, period_s / 2)
    after_s = (delay_s - direct_s + early_s) % period_s - early_s
    order = np.argsort(after_s)
    room = Room(delay_ns=1e9 * after_s[order], delay_db=db(profile / profile.max())[order])
    late = abs(after_s) > gate_ns * 1e-9 + 1 / np.ptp(sweep_hz)
    if late.mean() < 0.5:  # the band is too narrow to tell delays apart
        return room

    aligned = sweeps * np.exp(2j * np.pi * sweep_hz * direct_s)
    direct = aligned @ gate_filter(sweep_hz, sweep_hz, gate_ns).T
    ripple = np.sum(direct.conj() * aligned, axis=0) / np.sum(abs(direct) ** 2, axis=0)
    rest = (aligned - ripple * direct) * np.exp(-2j * np.pi * sweep_hz * direct_s)
    stray = delay_profile(rest, sweep_hz)[1].sum(axis=0) / (len(sweeps) - 1)
    floor = np.median(stray)
    echo = np.sum((stray - floor)[late & (stray > OVER_NOISE * floor)]) / profile[~late].sum()
    if echo <= 0:
        return room
    gated = echo > from_db(GATE_ABOVE_DB)
    return replace(room, echo_db=float(db(echo)), gate_ns=gate_ns if gated else 0.0)


def _read(bench: "Bench", state: States, chain: int) -> Complexes:
    bench.board.flash(links_of(state))
    return bench.read(chain)

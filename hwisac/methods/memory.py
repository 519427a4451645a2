"""A ceiling on a design's memory, so that one that cannot fit is refused before it starts.

The factors count the arrays of each shape that are alive at once; benchmarks/speed.py sets the
estimate beside the measured peak.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hwisac.array.hardware import Hardware
from hwisac.errors import InputError
from hwisac.methods.options import DesignOptions
from hwisac.methods.search import search_tones
from hwisac.model.scenario import Scenario
from hwisac.model.scene import build_scene
from hwisac.solvers.covariances import NO_REACH
from hwisac.solvers.tones import CHUNK_ENTRIES
from hwisac.solvers.working_set import MOST_CUTS, capacity

MOST_BYTES = 3.5e9  # leaves room under 4 GB for what the allocator keeps
LIBRARY_BYTES = 2.5e8
COMPLEX, REAL = 16, 8
MOST_RANKED = 400_000  # entries; a larger decomposition would keep a refusal waiting
SCS_BYTES = 150  # for each entry of the problem's matrix, as CVXPY builds it


@dataclass(frozen=True)
class Sizes:
    tones: int
    antennas: int
    chains: int
    users: int
    grid: int
    scatterers: int
    axes: int
    rank: int  # of the scene's rows on a tone, at most
    search_tones: int
    cuts: int  # on range sidelobes
    calibrated: bool
    table_entries: int  # of the hardware's code tables, on one tone
    tables_vary: bool  # over the band
    starts: int
    by_scs: bool
    digital: bool  # a fully digital precoder is solved for, besides the benchmark

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        hardware: Hardware | None,
        options: DesignOptions,
        digital: bool = False,
    ) -> Self:
        target = scenario.target
        return cls(
            tones=scenario.signal.subcarriers,
            antennas=scenario.array.antennas,
            chains=scenario.array.rf_chains,
            users=len(scenario.users),
            grid=len(target.floors_db),
            scatterers=len(target.scatterers),
            axes=scenario.layout.axes,
            rank=scenario.array.antennas,
            search_tones=len(search_tones(scenario, dense=True)),
            cuts=0 if target.max_range_sidelobe_db is None else MOST_CUTS,
            calibrated=bool(hardware and (hardware.calibrated or hardware.frequency_hz.size)),
            table_entries=hardware.codes[0].size if hardware else 0,
            tables_vary=bool(hardware and len(hardware.codes) > 1),
            starts=options.descents,
            by_scs=options.solver == "scs" or options.step1 == "matching",
            digital=digital or options.benchmark == "sum-power",
        )

    def peak_bytes(self, threads: int = 1) -> float:
        """With more than one thread, the benchmark runs beside the rest."""
        tones, few = self.tones, min(self.search_tones, self.tones)
        rows = 2 * self.users + self.grid + (1 + self.axes) * (self.scatterers or self.grid)
        links = self.antennas * self.chains
        held = COMPLEX * rows * self.antennas * (tones * (1 + self.calibrated) + 3 * few)
        on_a_tone = links * self.calibrated + self.table_entries * self.tables_vary
        held += COMPLEX * 6 * tones * on_a_tone + REAL * 8 * self.table_entries
        for_a_start = 8 * few * (links * self.calibrated + rows * self.chains) + 16 * links
        rankings = threads * self._step(few, self.chains)
        search = max(REAL * self.starts * for_a_start, self._step(few, self.antennas), rankings)
        inputs = self.antennas if self.digital else self.chains
        benchmark, final = self._step(tones, self.antennas), self._step(tones, inputs)
        if self.by_scs:
            variables = tones * max(self.users, 1) * min(inputs, rows, self.rank) ** 2
            final += SCS_BYTES * variables * 3 * rows
        busiest = benchmark + max(search, final) if threads > 1 else max(benchmark, search, final)
        return LIBRARY_BYTES + held + busiest

    def _step(self, tones: int, inputs: int) -> float:
        """Of one digital step, with the largest working set."""
        sensed = self.scatterers or self.grid
        grid, points = capacity(tones, self.grid, sensed, self.axes)
        limits = 2 * self.users + grid + 1
        rows = limits + (1 + self.axes) * points
        every_row = limits + self.grid + (1 + self.axes) * sensed
        size = min(inputs, rows, self.rank)
        side, forms = size + self.users, limits + points
        shared = points * (1 + self.axes * (self.axes + 5) // 2) + self.cuts
        frame = self.antennas * (rows + min(inputs, rows) + size + 2 * side) + 2 * every_row * side
        iterate = 20 * side**2 + 8 * rows * side
        newton = REAL * (4 * forms**2 + 4 * forms * shared)
        chunk = COMPLEX * 6 * max(CHUNK_ENTRIES, rows**2)
        pairs = COMPLEX * 2 * points**2 * (1 + self.axes) ** 4
        return tones * (COMPLEX * (frame + iterate) + newton) + chunk + pairs + REAL * 6 * shared**2


# Each size that a user can lower, with its key.
KEYS = {
    "tones": "signal.subcarriers",
    "antennas": "array.antennas",
    "chains": "array.rf_chains",
    "users": "the number of [[users]]",
    "grid": "the product of target.region.points",
    "scatterers": "the number of [[target.scatterers]]",
}


@dataclass(frozen=True)
class MemoryPlan:
    threads: int
    peak_bytes: float


def planned(
    scenario: Scenario,
    hardware: Hardware | None,
    options: DesignOptions,
    digital: bool = False,
) -> MemoryPlan:
    """With the options' threads, or else with one. Refuses a design that one could not finish."""
    scenario.require_complete()
    sizes = Sizes.of(scenario, hardware, options, digital)
    if sizes.peak_bytes(options.threads) > MOST_BYTES:
        sizes = replace(sizes, rank=_rank(scenario, hardware))
    for threads in options.threads, 1:
        if sizes.peak_bytes(threads) <= MOST_BYTES:
            return MemoryPlan(threads, sizes.peak_bytes(threads))
    raise InputError(
        f"This design could need {sizes.peak_bytes() / 1e9:.1f} GB of memory, past the limit of "
        f"{MOST_BYTES / 1e9:g} GB. {_way_out(sizes)}"
    )


def _rank(scenario: Scenario, hardware: Hardware | None) -> int:
    """How many beams the users and the target span, by one tone: often far fewer than points."""
    one_tone = scenario.built_as(hardware).changed({"signal.subcarriers": 1})
    rows = build_scene(one_tone, hardware.geometry if hardware else None).rows[0]
    if rows.size > MOST_RANKED:
        return int(min(rows.shape))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-200
    rank = (np.linalg.svd(rows, compute_uv=False) > NO_REACH).sum()
    to_top_tone = 1 + scenario.signal.bandwidth_ghz / scenario.signal.carrier_ghz / 2
    return math.ceil(int(rank) * to_top_tone**2)


def _way_out(sizes: Sizes) -> str:
    """The size that needs the least cutting, and the most of it that fits."""
    if sizes.by_scs and replace(sizes, by_scs=False).peak_bytes() <= MOST_BYTES:
        return (
            "SCS is for small cases: leave out `solver` and `step1`, or lower signal.subcarriers."
        )
    fitting = {name: _most_that_fits(sizes, name) for name in KEYS}
    name = max(KEYS, key=lambda name: fitting[name] / max(getattr(sizes, name), 1))
    if not fitting[name]:
        return "Lower both signal.subcarriers and array.antennas."
    return f"Lower {KEYS[name]} from {getattr(sizes, name)} to {fitting[name]} or fewer."


def _most_that_fits(sizes: Sizes, name: str) -> int:
    fits, too_many = 0, int(getattr(sizes, name))
    while too_many - fits > 1:
        trial = (fits + too_many) // 2
        lowered: dict[str, Any] = {name: trial}
        if replace(sizes, **lowered).peak_bytes() <= MOST_BYTES:
            fits = trial
        else:
            too_many = trial
    return fits

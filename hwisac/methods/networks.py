"""Each hybrid method, as the list of analog networks that it proposes."""

import math

import numpy as np

from hwisac.methods.altmin import Networks, Target, alternate, plain_target, weighted_target
from hwisac.methods.options import DesignOptions, Method
from hwisac.methods.patterns import nested_pattern, omp_pattern, random_pattern
from hwisac.methods.refine import Refiner
from hwisac.methods.search import Candidate, Search, in_order
from hwisac.model.wiring import Wiring
from hwisac.units import Complexes

STARTS, BOOST_RANGE, EXTRA_ROUNDS_WHEN_INFEASIBLE = 5, (0.9, 5.0), 2
BATCHES, BATCH, ROUNDS = 2, 3, 500


def propose(
    method: Method,
    search: Search,
    wiring: Wiring,
    benchmark: Complexes,
    options: DesignOptions,
    rng: np.random.Generator,
) -> list[list[Candidate]]:
    """Lists of candidates, each in order. The design is the best of each list's first feasible.

    `refined` keeps AltMin's own list beside its own, so that it is never the worse of the two.
    """
    match method:
        case "fully-connected":
            wiring = Wiring.fixed(wiring.usable)
        case "random":
            wiring = Wiring.fixed(random_pattern(wiring, rng))
        case "nested":
            wiring = Wiring.fixed(nested_pattern(wiring))
        case "omp":
            wiring = Wiring.fixed(omp_pattern(wiring, benchmark, search.scene.users))
    weighted = options.mismatch == "weighted"
    target = weighted_target(search.scene, benchmark) if weighted else plain_target(benchmark)
    alternated = _alternated(search, target, wiring, options.effort, rng)
    if method not in ("refined", "fully-connected"):
        return [alternated]
    return [_refined(search, alternated, wiring, options.effort, rng), alternated]


def _alternated(
    search: Search, target: Target, wiring: Wiring, effort: float, rng: np.random.Generator
) -> list[Candidate]:
    """Too little boost breaks the users' limits and too much wastes links, so try a spread."""
    boosts = np.geomspace(*BOOST_RANGE, max(round(STARTS * min(effort, 1)), 3))
    found: list[tuple[Candidate, float]] = []
    rounds = math.ceil(2 * effort)
    for done in range(1, rounds + 1 + EXTRA_ROUNDS_WHEN_INFEASIBLE):
        networks = alternate(target, search.quantiser, wiring, boosts, rng)
        found += zip(search.judged(networks), boosts, strict=True)
        best, boost = min(found, key=lambda pair: pair[0].rank)
        if done >= rounds and not best.rank[0]:
            break
        boosts = boost * np.geomspace(0.75, 1.4, len(boosts))
    return in_order(candidate for candidate, _ in found)


def _refined(
    search: Search, starts: list[Candidate], wiring: Wiring, effort: float, rng: np.random.Generator
) -> list[Candidate]:
    """Effort goes partly into slower descents and partly into more of them."""
    rounds = round(ROUNDS * (effort if effort < 1 else math.sqrt(effort)))
    refiner = Refiner(search.scene, search.quantiser, wiring)
    streams = max(wiring.usable.shape[1], search.scene.users + 1)

    def descend(job: tuple[list[Candidate], np.random.Generator]) -> Networks:
        batch, own_rng = job
        switches = np.stack([start.links.switches for start in batch])
        codes = np.stack([start.links.phase_codes for start in batch])
        padded = [np.pad(start.baseband, ((0, 0), (0, 0), (0, streams))) for start in batch]
        baseband = np.stack([baseband[..., :streams] for baseband in padded])
        return refiner(switches, codes, baseband, rounds, own_rng)

    batches = round(BATCHES * math.sqrt(max(effort, 1)))
    best = starts[: batches * BATCH] * batches
    jobs = [(best[i::batches][:BATCH], own) for i, own in enumerate(rng.spawn(batches))]
    descents = search.map("Refining", descend, jobs)
    return in_order(candidate for networks in descents for candidate in search.judged(networks))

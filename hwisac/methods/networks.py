"""Each hybrid method, as the list of analog networks that it proposes."""

import math

import numpy as np

from hwisac.methods.altmin import alternate, plain_target, weighted_target
from hwisac.methods.options import DesignOptions, Method
from hwisac.methods.patterns import nested_pattern, omp_pattern, random_pattern
from hwisac.methods.search import Candidate, Search, in_order
from hwisac.model.wiring import Wiring
from hwisac.units import Complexes

STARTS = 8
RANKED = 4
ROUNDS_WHEN_INFEASIBLE = 3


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
    rounds = math.ceil(options.effort)
    found: list[Candidate] = []
    for done in range(1, rounds + ROUNDS_WHEN_INFEASIBLE):
        networks = alternate(target, search.quantiser, wiring, STARTS, rng)
        found = in_order(
            found + search.ranked(networks, math.ceil(RANKED * min(options.effort, 1)))
        )
        if done >= rounds and not found[0].rank[0]:
            break
    return [found]

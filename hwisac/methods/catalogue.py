"""What each design method does and needs. Everything that treats methods differently asks here."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hwisac.array.hardware import Hardware
from hwisac.errors import InputError
from hwisac.methods.own import Function, OwnMethod
from hwisac.methods.patterns import nested_pattern, omp_pattern, random_pattern
from hwisac.model.scenario import Scenario
from hwisac.model.switch_rules import SwitchRules
from hwisac.units import Bools, Complexes

SwitchPattern = Callable[[SwitchRules, Complexes, int, np.random.Generator], Bools]
"""From the rules, a (tone, antenna, stream) benchmark and the count of users, to the switches."""


@dataclass(frozen=True)
class DesignMethod:
    """By default, AltMin chooses the switches and the codes."""

    name: str
    has_links: bool = True  # a fully digital array has none, and so no board
    refines: bool = False  # it descends from AltMin's networks, and so can go on from a `start`
    closes_all: bool = False
    pattern: SwitchPattern | None = None  # fixes the switches first, so the board needs some
    needs_line: bool = False
    own: OwnMethod | None = None  # gives the links, so there is no search

    def rules(self, scenario: Scenario, hardware: Hardware) -> SwitchRules:
        if self.closes_all:
            return SwitchRules.fixed(hardware.usable)
        return SwitchRules.of(scenario.array, hardware)


CATALOGUE = {
    method.name: method
    for method in (
        DesignMethod("refined", refines=True),
        DesignMethod("altmin"),
        DesignMethod("digital", has_links=False),
        DesignMethod("fully-connected", refines=True, closes_all=True),
        DesignMethod("random", pattern=lambda rules, _, __, rng: random_pattern(rules, rng)),
        DesignMethod("nested", pattern=lambda rules, *_: nested_pattern(rules), needs_line=True),
        DesignMethod("omp", pattern=lambda rules, aim, users, _: omp_pattern(rules, aim, users)),
    )
}


def find_method(method: str | Function, folder: Path = Path()) -> DesignMethod:
    """A built-in method by its name, or one's own. The path in "file.py:name" is from `folder`."""
    if callable(method) or (isinstance(method, str) and ":" in method.strip(":")):
        own = OwnMethod.of(method, folder)
        return DesignMethod(own.name, own=own)
    if not isinstance(method, str) or method not in CATALOGUE:
        raise InputError(
            f"`method` is {method!r:.100}. Choose one of: {', '.join(CATALOGUE)}; or name your own "
            "as file.py:function."
        )
    return CATALOGUE[method]

"""A sweep's rows, and what they say of each design: its share of passing units, and its rank."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from hwisac.files.table import write_table
from hwisac.lab.sweep.case import COLUMNS, Cell, Row

Z_95 = 1.959964


@dataclass(frozen=True, eq=False)
class Outcome:
    """One method at one value of each varied key."""

    labels: Row  # the varied keys, then the method
    status: str  # of the design for ideal links
    position_bound_mm: float  # NaN where the case failed
    power_w: float
    units: int
    passed: int

    @property
    def feasible(self) -> bool:
        return self.status == "ok" and math.isfinite(self.position_bound_mm)

    @property
    def share_interval(self) -> tuple[float, float]:
        """Wilson's 95% interval for the share of all units that would pass."""
        spread = Z_95 * math.sqrt(self.passed * (1 - self.passed / self.units) + Z_95**2 / 4)
        middle, count = self.passed + Z_95**2 / 2, self.units + Z_95**2
        return max((middle - spread) / count, 0.0), min((middle + spread) / count, 1.0)


@dataclass(frozen=True)
class SweepResult:
    axes: list[str]  # the varied keys and the choices
    rows: list[Row]  # those of results.csv, with None for an empty cell
    computed: int  # distinct cases that this run worked out
    reused: int  # and those that an earlier run had kept

    @classmethod
    def from_rows(cls, axes: list[str], rows: list[Row], computed: int, reused: int) -> Self:
        names = [*axes, "method", "emulator_seed", *COLUMNS]
        return cls(
            axes, [{name: row.get(name) for name in names} for row in rows], computed, reused
        )

    @property
    def passed(self) -> bool:
        """Whether every case could be run. One that is infeasible has its answer."""
        return not self.count("failed")

    def count(self, status: str) -> int:
        return sum(row["status"] == status for row in self.rows)

    @cached_property
    def headings(self) -> dict[str, str]:
        """Each axis by the last part of its key, where that tells it from the others."""
        ends = {axis: axis.rpartition(".")[2] for axis in self.axes}
        unique = {end for end, count in Counter(ends.values()).items() if count == 1}
        return {
            axis: end if end in unique and not end.isdecimal() else axis
            for axis, end in ends.items()
        }

    @cached_property
    def varied(self) -> list[str]:
        """The axes that take more than one value."""
        return [key for key in self.axes if len({o.labels[key] for o in self.outcomes}) > 1]

    def csv(self) -> str:
        cells = ([_csv_cell(cell) for cell in row.values()] for row in self.rows)
        return write_table(list(self.rows[0]), cells)

    @cached_property
    def outcomes(self) -> list[Outcome]:
        names = [*self.axes, "method"]
        groups: dict[tuple[Cell, ...], list[Row]] = {}
        for row in self.rows:
            groups.setdefault(tuple(row[name] for name in names), []).append(row)
        return [
            Outcome(
                {name: ideal[name] for name in names},
                str(ideal["status"]),
                float(ideal["position_bound_mm"] or math.nan),
                float(math.nan if ideal["power_w"] is None else ideal["power_w"]),
                units=len(units),
                passed=sum(bool(unit["passed"]) for unit in units),
            )
            for ideal, *units in groups.values()
        ]

    @cached_property
    def front(self) -> list[Outcome]:
        """The feasible designs that no other beats in both bound and power, by rising power."""
        front: list[Outcome] = []
        feasible = [outcome for outcome in self.outcomes if outcome.feasible]
        for outcome in sorted(feasible, key=_cost):
            if (
                not front
                or outcome.position_bound_mm < front[-1].position_bound_mm
                or _cost(outcome) == _cost(front[-1])
            ):
                front.append(outcome)
        return front


def _cost(outcome: Outcome) -> tuple[float, float]:
    """Powers that differ only by the solver's tolerance count as equal."""
    return float(f"{outcome.power_w:.4g}"), outcome.position_bound_mm


def _csv_cell(cell: Cell) -> Cell:
    """Truth as 1 and 0, so that a column's mean is a share in any program."""
    return int(cell) if isinstance(cell, bool) else cell

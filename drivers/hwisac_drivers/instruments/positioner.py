"""Where the probe goes: within the bench file's limits, by motor or by asking the operator."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from hwisac.errors import DeviceError, InputError
from hwisac_drivers.bench_file import PositionerTable, ProbeTable
from hwisac_drivers.clock import Clock
from hwisac_drivers.instruments.protocols import Stage

Ask = Callable[[str], None]
"""Gives the operator an instruction, and returns once it has been carried out."""

ANGLE_AXIS, RANGE_AXIS = 1, 2
POLL_S = 0.02


class Positioner:
    """With no `stage`, the operator makes every move. `source` names the bench file."""

    def __init__(
        self,
        stage: Stage | None,
        table: PositionerTable,
        probe: ProbeTable,
        clock: Clock,
        ask: Ask,
        source: str,
    ) -> None:
        self.stage = stage
        self.identity = stage.identity if stage else "manual"
        self.angle_limits_deg = table.angle_limits_deg
        self._table, self._probe, self._source = table, probe, source
        self._clock, self._ask = clock, ask
        self._placed: dict[int, float] = {}  # by the operator

    def check_reach(self, range_m: float, angles_deg: ArrayLike) -> None:
        table, fixed_m = self._table, self._probe.range_m
        if table.range_axis == "fixed" and not math.isclose(range_m, fixed_m or 0, rel_tol=1e-9):
            raise InputError(
                f"{self._source}: the probe is fixed at {fixed_m:g} m, and {range_m:g} m was asked "
                'for. Use that range, or set positioner.range_axis = "manual" to be prompted.'
            )
        self._require_within("range_limits_m", range_m)
        self.check_angles(angles_deg)

    def check_angles(self, angles_deg: ArrayLike) -> None:
        self._require_within("angle_limits_deg", angles_deg)

    def move(self, range_m: float, angle_deg: float) -> None:
        """Returns once the probe is there, and still."""
        self.check_reach(range_m, angle_deg)
        ranged = {} if self._table.range_axis == "fixed" else {RANGE_AXIS: range_m}
        if self.stage is not None and self._table.range_axis == "manual":
            self._prompt(ranged)
            ranged = {}
        self._go(ranged | {ANGLE_AXIS: angle_deg})

    def turn(self, angle_deg: float) -> None:
        """A move that leaves the range as it is."""
        self.check_angles(angle_deg)
        self._go({ANGLE_AXIS: angle_deg})

    def _require_within(self, key: str, wanted: ArrayLike) -> None:
        values, (low, high) = np.ravel(wanted), getattr(self._table, key)
        if (outside := values[~((low <= values) & (values <= high))]).size:
            raise InputError(
                f"{self._source}: {outside[0]:g} is outside positioner.{key}, {low:g} to "
                f"{high:g}. Stay within the limits, or widen them if the bench allows."
            )

    def _go(self, wanted: dict[int, float]) -> None:
        if self.stage is None:
            self._prompt(wanted)
            return
        probe = self._probe
        goals = {ANGLE_AXIS: probe.angle_sign * (wanted[ANGLE_AXIS] - probe.angle_at_zero_deg)}
        if RANGE_AXIS in wanted:
            goals[RANGE_AXIS] = wanted[RANGE_AXIS] - probe.range_at_zero_m
        self._drive(self.stage, goals)

    def _prompt(self, wanted: dict[int, float]) -> None:
        if wanted != self._placed:
            words = {RANGE_AXIS: "a range of {:.6g} m", ANGLE_AXIS: "{:+.6g}° from broadside"}
            self._placed = {}
            place = " and ".join(words[axis].format(value) for axis, value in wanted.items())
            self._ask(f"Put the probe at {place}.")
            self._placed = wanted

    def _drive(self, stage: Stage, goals: dict[int, float]) -> None:
        try:
            for axis, goal in goals.items():
                stage.start(axis, goal)
            for axis, goal in goals.items():
                self._wait(stage, axis, goal)
        except BaseException as error:
            with suppress(DeviceError):
                stage.stop()
            if isinstance(error, DeviceError):
                raise DeviceError(
                    f"{error} The move was stopped. Check that the way is free, and that the "
                    f"[positioner] limits in {self._source} lie within the stage's own."
                ) from error
            raise
        self._clock.sleep(self._table.settle_s)

    def _wait(self, stage: Stage, axis: int, goal: float) -> None:
        """A controller may say that it is done too soon, so its position has to agree."""
        table, clock = self._table, self._clock
        slack = table.angle_tolerance_deg if axis == ANGLE_AXIS else table.range_tolerance_mm / 1e3
        nearest, gained_at_s = math.inf, clock.now()
        while True:
            done, position = stage.poll(axis)
            if done and abs(position - goal) <= slack:
                return
            if abs(position - goal) < nearest - slack:
                if nearest == math.inf:
                    nearest = abs(position - goal)
                    continue  # a short move is over by the time that one poll has taken
                nearest, gained_at_s = abs(position - goal), clock.now()
            if clock.now() - gained_at_s > table.timeout_s:
                unit, key = ("°", "angle_tolerance_deg")
                if axis == RANGE_AXIS:
                    unit, key = " m", "range_tolerance_mm"
                raise DeviceError(
                    f"positioner {self.identity}: axis {axis} has stayed at {position:.6g}{unit} "
                    f"for {table.timeout_s:g} s, not within {key} of {goal:.6g}{unit}."
                )
            clock.sleep(POLL_S)

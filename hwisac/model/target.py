"""The target: regions to light, and scatterers to find."""

from itertools import pairwise, product
from math import prod
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from hwisac.errors import InputError
from hwisac.files.toml import Table

MAX_GRID_POINTS = 256

ANGLE_HINT = "Angles count from broadside, -90 to 90."
Angle = Annotated[float, Field(gt=-90, lt=90, description=ANGLE_HINT)]
Range = Annotated[float, Field(gt=0, le=1e5, description="Ranges are metres from the array.")]
Decibels = Annotated[float, Field(ge=-150, le=150)]
Velocity = Annotated[
    list[Annotated[float, Field(ge=-1e4, le=1e4)]], Field(min_length=3, max_length=3)
]
VELOCITY_HINT = "Give [x, y, z]: along the array, up, and along broadside."


class RcsPattern(Table):
    """Decibels added to `rcs_dbsm`: a row for each angle, a column for each frequency."""

    angle_deg: list[float] = Field(default=[0.0], min_length=1, max_length=1024)
    frequency_ghz: list[float] = Field(default=[0.0], min_length=1, max_length=1024)
    gain_db: list[list[Decibels]]

    @model_validator(mode="after")
    def _is_a_grid(self) -> Self:
        for key, axis in ("angle_deg", self.angle_deg), ("frequency_ghz", self.frequency_ghz):
            if any(low >= high for low, high in pairwise(axis)):
                raise ValueError(f"{key} must rise from each value to the next.")
        rows, columns = len(self.angle_deg), len(self.frequency_ghz)
        if [len(row) for row in self.gain_db] != [columns] * rows:
            raise ValueError(
                f"gain_db needs {rows} rows (one an angle) of {columns} values (one a frequency)."
            )
        return self


class Scatterer(Table):
    range_m: Range
    angle_deg: Angle
    elevation_deg: Angle = 0.0
    rcs_dbsm: Decibels
    rcs_pattern: RcsPattern | None = None
    velocity_m_s: Velocity | None = Field(default=None, description=VELOCITY_HINT)


class Region(Table):
    range_m: list[Range] = Field(min_length=2, max_length=2, description="Give [near, far].")
    angle_deg: list[Angle] = Field(min_length=2, max_length=2, description=ANGLE_HINT)
    elevation_deg: list[Angle] = Field(
        default=[0.0, 0.0], min_length=2, max_length=2, description="Give [lowest, highest]."
    )
    points: list[Annotated[int, Field(ge=1)]] | None = Field(
        default=None,
        min_length=2,
        max_length=3,
        description="Give [ranges, angles], and perhaps elevations.",
    )
    min_illumination_db: Decibels
    rcs_dbsm: Decibels = -20.0

    @property
    def box(self) -> tuple[list[float], list[float], list[float]]:
        return self.range_m, self.angle_deg, self.elevation_deg

    @property
    def grid(self) -> list[Scatterer]:
        """Its points: range runs slowest, and elevation fastest.

        With none it holds everywhere. Two far corners and the middle then stand in for it, where a
        few places are needed, as for a simulated echo.
        """
        if self.points is None:
            low, high = np.transpose(self.box)
            places = np.unique(np.linspace(low, high, 3), axis=0).tolist()
        else:
            spans = zip(self.box, [*self.points, 1], strict=False)
            axes = [np.linspace(low, high, count).tolist() for (low, high), count in spans]
            places = list(product(*axes))
        return [
            Scatterer(range_m=r, angle_deg=angle, elevation_deg=elevation, rcs_dbsm=self.rcs_dbsm)
            for r, angle, elevation in places
        ]

    @model_validator(mode="after")
    def _is_a_box(self) -> Self:
        for key in "range_m", "angle_deg", "elevation_deg":
            low, high = getattr(self, key)
            if low > high:
                raise ValueError(f"{key} is [{low:g}, {high:g}]. Put the lower value first.")
        if self.points is None:
            return self
        if len(self.points) == 2 and self.elevation_deg[0] < self.elevation_deg[1]:
            raise ValueError(
                f"points is {self.points}, but elevation_deg is a span. Add a third count."
            )
        if prod(self.points) > MAX_GRID_POINTS:
            raise ValueError(
                f"points is {self.points}, past the limit of {MAX_GRID_POINTS} in all."
            )
        return self


class Target(Table):
    region: Region | None = None
    regions: list[Region] = Field(default=[], max_length=64)
    scatterers: list[Scatterer] = Field(default=[], max_length=256)
    rcs_pattern: RcsPattern | None = None
    velocity_m_s: Velocity = Field(default=[0.0, 0.0, 0.0], description=VELOCITY_HINT)
    max_range_sidelobe_db: float | None = Field(
        default=None, ge=-60, lt=0, description="It is below the peak, so negative."
    )

    @property
    def stated(self) -> bool:
        """A scenario needs no target until it is designed for."""
        return bool(self.all_regions or self.scatterers)

    @property
    def all_regions(self) -> list[Region]:
        return [self.region, *self.regions] if self.region else self.regions

    @property
    def grid(self) -> list[Scatterer]:
        """The points of one region after another."""
        return [point for region in self.all_regions for point in region.grid]

    @property
    def sensed(self) -> list[Scatterer]:
        """The points whose positions are to be found: the scatterers, or else the grid."""
        return self.scatterers or self.grid

    @property
    def range_span_m(self) -> tuple[float, float]:
        return self._span("range_m")

    @property
    def angle_span_deg(self) -> tuple[float, float]:
        return self._span("angle_deg")

    @property
    def elevation_span_deg(self) -> tuple[float, float]:
        return self._span("elevation_deg")

    @property
    def middle(self) -> tuple[float, float]:
        """(range in m, angle in degrees)."""
        return sum(self.range_span_m) / 2, sum(self.angle_span_deg) / 2

    def _span(self, key: str) -> tuple[float, float]:
        """Over all the regions, or with none, over the scatterers."""
        if not self.stated:
            raise InputError(
                "The scenario has no [target.region] or [[target.scatterers]]. Add one."
            )
        values = [end for region in self.all_regions for end in getattr(region, key)]
        values = values or [getattr(scatterer, key) for scatterer in self.scatterers]
        return min(values), max(values)

    @model_validator(mode="after")
    def _is_within_limits(self) -> Self:
        if (points := sum(prod(r.points or [0]) for r in self.all_regions)) > MAX_GRID_POINTS:
            raise ValueError(f"regions hold {points} points, past the limit of {MAX_GRID_POINTS}.")
        return self

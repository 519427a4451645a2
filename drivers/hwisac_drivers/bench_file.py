"""The tables of a bench file that say what is connected where, and how far it may go."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hwisac.files.toml import Table

# One printable line: such text goes into messages, and to the operating system.
Text = Annotated[str, Field(pattern=r"^[^\x00-\x1f\x7f]+$", max_length=1024)]
Seconds = Annotated[float, Field(ge=0.01, le=3600)]
Baud = Annotated[int, Field(ge=300, le=100_000_000)]
Dbm = Annotated[float, Field(ge=-90, le=30)]
Metres = Annotated[float, Field(gt=0, le=1e5)]


class BoardTable(Table):
    profile: Text | None = None
    port: Text | None = None
    baud: Baud = 115_200
    timeout_s: Seconds = 0.5


class InstrumentTable(Table):
    resource: Text | None = None
    driver: Text | None = None
    timeout_s: Seconds = 3.0
    baud: Baud = 19_200
    rts_cts: bool = True


class AnalyserTable(InstrumentTable):
    power_dbm: Dbm = -10.0
    max_power_dbm: Dbm | None = None
    if_bandwidth_hz: float = Field(default=10e3, ge=1, le=15e6, description="It is in Hz.")
    averages: int = Field(default=1, ge=1, le=1000)
    parameter: str = Field(
        default="S21", pattern="^S[1-4][1-4]$", description="Name an S-parameter, such as S21."
    )
    source: Text | None = None
    source_multiplier: int = Field(default=1, ge=1, le=1000)

    @property
    def power_limit_dbm(self) -> float:
        return self.power_dbm if self.max_power_dbm is None else self.max_power_dbm

    @model_validator(mode="after")
    def _power_is_allowed(self) -> Self:
        if self.power_dbm > self.power_limit_dbm:
            raise ValueError(
                f"power_dbm is {self.power_dbm:g}, above max_power_dbm, {self.max_power_dbm:g}. "
                "Lower it."
            )
        return self


class PositionerTable(InstrumentTable):
    range_axis: Literal["motor", "manual", "fixed"] = "motor"
    angle_limits_deg: list[Annotated[float, Field(ge=-180, le=180)]] = Field(
        default=[-90.0, 90.0], min_length=2, max_length=2, description="Give [lowest, highest]."
    )
    range_limits_m: list[Annotated[float, Field(ge=0, le=1e5)]] = Field(
        default=[0.0, 1e5], min_length=2, max_length=2, description="Give [nearest, farthest]."
    )
    angle_tolerance_deg: float = Field(default=0.005, ge=1e-6, le=10)
    range_tolerance_mm: float = Field(default=0.005, ge=1e-6, le=100)
    settle_s: float = Field(default=0.0, ge=0, le=600)

    @model_validator(mode="after")
    def _limits_rise(self) -> Self:
        for key in "angle_limits_deg", "range_limits_m":
            low, high = getattr(self, key)
            if low > high:
                raise ValueError(f"{key} is [{low:g}, {high:g}]. Put the lower value first.")
        return self


class ProbeTable(Table):
    range_m: Metres | None = None
    angle_at_zero_deg: float = Field(default=0.0, ge=-360, le=360)
    range_at_zero_m: float = Field(default=0.0, ge=-1e5, le=1e5)
    angle_reversed: bool = False  # as on a turntable that carries the array, and not the probe

    @property
    def angle_sign(self) -> int:
        return -1 if self.angle_reversed else 1


class Wiring(Table):
    visa_library: Text = "@py"
    board: BoardTable = Field(default_factory=BoardTable)
    analyser: AnalyserTable = Field(default_factory=AnalyserTable)
    positioner: PositionerTable = Field(default_factory=PositionerTable)
    probe: ProbeTable = Field(default_factory=ProbeTable)

    @model_validator(mode="after")
    def _probe_is_within_reach(self) -> Self:
        range_m, (near_m, far_m) = self.probe.range_m, self.positioner.range_limits_m
        if range_m is None and self.positioner.range_axis == "fixed":
            raise ValueError('probe.range_m is missing. With range_axis = "fixed", give the range.')
        if range_m is not None and not near_m <= range_m <= far_m:
            raise ValueError(
                f"probe.range_m is {range_m:g}, outside positioner.range_limits_m, {near_m:g} to "
                f"{far_m:g}. Change one of them."
            )
        return self

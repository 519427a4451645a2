"""What a user may have to say about a file that does not say it itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hwisac.errors import InputError

DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


@dataclass(frozen=True)
class ImportOptions:
    """Each field is the option of `hwisac import` with the same name."""

    frequency_ghz: float | None = None  # the tone to take from a sweep, or that of a cut
    range_m: float | None = None
    angle_deg: float | None = None
    broadside_deg: float = 0.0  # the file's angle at which the probe faces the array
    columns: str | None = None  # "angle_deg,db" in order, or "db=3,angle_deg=Azimuth"
    where: Sequence[str] = ()  # "Polarisation=H", "Phi=89.5..90.5"
    decimal: str | None = None  # "point" or "comma"
    parameter: str | None = None  # "S21", or "S21,S31" for two chains
    names: str | None = None  # "cut_{angle_deg}", "V{state}"
    count_from: int | None = None  # the number of the first antenna and chain in a list of links

    def __post_init__(self) -> None:
        where = [self.where] if isinstance(self.where, str) else self.where
        object.__setattr__(self, "where", tuple(where or ()))
        for option, value, low, high in (
            ("--frequency-ghz", self.frequency_ghz, 0, 1e5),
            ("--range-m", self.range_m, 0, 1e5),
            ("--angle-deg", self.angle_deg, -361, 361),
            ("--broadside-deg", self.broadside_deg, -361, 361),
        ):
            if value is not None and not (math.isfinite(value) and low < value < high):
                limits = "from -360 to 360" if low else f"above 0 and below {high:,.0f}"
                raise InputError(f"{option} is {value:g}. Give a number {limits}.")
        if self.decimal is not None and self.decimal not in DECIMAL_MARKS:
            raise InputError(f"--decimal is {self.decimal!r}. Give point or comma.")
        if self.count_from not in (None, 0, 1):
            raise InputError(f"--count-from is {self.count_from}. Give 0 or 1.")

    @property
    def decimal_mark(self) -> str | None:
        return DECIMAL_MARKS.get(self.decimal or "")


NO_OPTIONS = ImportOptions()

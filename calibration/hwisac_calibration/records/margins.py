"""A design's margins on one unit as time goes by, and when they will run out."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from hwisac.results import Row
from hwisac.verdict import Criterion


@dataclass(frozen=True)
class Trend:
    """A line through a margin that falls by more than its uncertainty explains."""

    db_per_day: float
    runs_out: datetime  # when the line reaches the limit


@dataclass(frozen=True, eq=False)
class Margins:
    """Each is on its worst tone. It has run out when it is more than `tolerance_db` short."""

    values_db: dict[str, list[float]]  # for each calibration in turn
    uncertainty_db: dict[str, list[float]]  # RMS, from each one's stated error
    tolerance_db: float
    trends: dict[str, Trend] | None = None  # None with too few times for any

    @property
    def last_db(self) -> dict[str, float]:
        return {name: values_db[-1] for name, values_db in self.values_db.items()}

    @property
    def broken(self) -> list[str]:
        """On the last calibration."""
        shortfalls = (Criterion(n, -db, self.tolerance_db) for n, db in self.last_db.items())
        return [shortfall.name for shortfall in shortfalls if not shortfall.met]

    @property
    def first_out(self) -> tuple[str, Trend] | None:
        """None if none is falling, or one has run out already."""
        falling = () if self.broken else (self.trends or {}).items()
        return min(falling, key=lambda pair: pair[1].runs_out, default=None)

    @property
    def outlook(self) -> str:
        if self.broken:
            return f"Its margins have run out: {', '.join(self.broken)}."
        if first := self.first_out:
            name, trend = first
            return (
                f"Its margins hold. At {trend.db_per_day:.2g} dB a day, {name} will run out on "
                f"{trend.runs_out:%Y-%m-%d}."
            )
        steady = "" if self.trends is None else " None is falling significantly."
        return f"Its margins hold.{steady}"

    def summary(self) -> dict[str, Any]:
        first = self.first_out
        return {
            "margins_db": self.values_db,
            "broken": self.broken,
            "runs_out": first and first[1].runs_out.date().isoformat(),
        }

    def rows(self) -> Iterator[Row]:
        yield "Design", self.outlook
        for name, values_db in self.values_db.items():
            course = " → ".join(f"{value:+z.2f}" for value in values_db)
            yield f"  {name}", f"{course} dB" + ("  BROKEN" if name in self.broken else "")

"""What a comparison found: the error, the verdict, the causes and the beam's figures."""

from dataclasses import dataclass, field

import numpy as np

from hwisac.results import Row
from hwisac.units import Floats, db
from hwisac.verdict import Criterion, Outcome, judge
from hwisac_calibration.records.agreement import Match, energy
from hwisac_calibration.records.findings import Finding, described, findings_summary
from hwisac_calibration.records.measurement import Measurement
from hwisac_calibration.records.patterns import Pattern, Peak, beam_summary
from hwisac_calibration.records.prediction import ArrayModel
from hwisac_calibration.records.wording import comparison_rows, with_verdict


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` found. `passed` is False both for a failure and for "cannot judge"."""

    nmse_db: float  # the array's own, without cable flex; NaN where there are too few values
    max_error_db: float
    passed: bool
    findings: list[Finding]
    notes: list[str]  # what was assumed or left out
    level_db: float  # measured over predicted power; NMSE does not charge it
    pattern: Pattern | None  # None unless the points hold a cut in angle
    measured: Measurement  # the points and tones that were compared
    pair: Match
    model: ArrayModel | None
    cuts: list[Pattern] = field(default_factory=list)  # in angle, elevation and range
    peak: Peak | None = None  # the strongest point, where the points hold no cut
    level_judged: bool = False
    flex_deg: float | None = None  # RMS of the phase for each position that was taken out
    with_flex_nmse_db: float | None = None
    criteria: list[Criterion] = field(default_factory=list)  # what the verdict rests on

    def __repr__(self) -> str:
        title = f"Comparison: {self.verdict}, NMSE {self.nmse_db:.1f} dB"
        return described(f"{title} against a limit of {self.max_error_db:g} dB", self.findings)

    @property
    def verdict(self) -> Outcome:
        return judge(self.criteria)

    @property
    def emulated(self) -> bool:
        return self.measured.emulated or bool(self.model and self.model.hardware.emulated)

    @property
    def tone_nmse_db(self) -> Floats:
        """(tone,)"""
        return db(energy(self.pair.residual)) - db(energy(self.pair.observed))

    @property
    def worst_tone_nmse_db(self) -> float:
        return np.nan if np.isnan(self.nmse_db) else float(self.tone_nmse_db.max())

    @property
    def tone_level_db(self) -> Floats:
        """(tone,) measured over predicted power."""
        return 2 * db(self.pair.level[:, 0])

    @property
    def column_nmse_db(self) -> Floats:
        """(column,) under the same fitted factors as the whole."""
        error, total = (
            np.sum(abs(x) ** 2, (0, 1)) for x in (self.pair.residual, self.pair.observed)
        )
        return db(error) - db(total)

    def summary(self) -> dict[str, object]:
        """The figures as plain data. Those that the points cannot give are None or NaN."""
        return {
            "nmse_db": self.nmse_db,
            "passed": self.passed,
            "verdict": self.verdict,
            **findings_summary(self.findings),
            "max_error_db": self.max_error_db,
            "worst_tone_nmse_db": self.worst_tone_nmse_db,
            "flex_deg": self.flex_deg,
            "with_flex_nmse_db": self.with_flex_nmse_db,
            **beam_summary(self.cuts, self.peak),
            "level_db": self.level_db,
            "level_judged": self.level_judged,
            "has_phase": self.pair.has_phase,
            "notes": self.notes,
            "emulated": self.emulated,
        }

    def rows(self) -> list[Row]:
        return with_verdict(self, comparison_rows(self))

"""What a verdict comes with: causes, each with its evidence and its advice."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from hwisac.verdict import Criterion
from hwisac_calibration.records.causes import CAUSES, Cause


@dataclass(frozen=True)
class Finding:
    """`cause` is a fixed name for scripts. `links` are (antenna, chain), from 0."""

    cause: str
    title: str
    advice: str
    links: tuple[tuple[int, int], ...] = ()

    def __str__(self) -> str:
        return f"{self.title}. {self.advice}"

    @classmethod
    def of(cls, cause: str, evidence: str = "", title: str = "", advice: str = "") -> Self:
        """What the readings showed, with the cause's usual title and advice unless given others."""
        usual = CAUSES[cause]
        return cls(cause, title or usual.title, f"{evidence} {advice or usual.advice}".strip())

    @property
    def kind(self) -> Cause:
        return CAUSES[self.cause]

    def as_criterion(self) -> Criterion:
        """For a fault that a pass allows none of. An inconclusive one leaves the verdict open."""
        if self.kind.inconclusive:
            return Criterion.unknown(self.cause)
        return Criterion(self.cause, value=1, limit=0)


def described(title: str, findings: Sequence[Finding]) -> str:
    """A result in a few lines, for printing."""
    return "\n".join([title, *(f"  {finding.cause}: {finding.title}" for finding in findings)])


def findings_summary(findings: Sequence[Finding]) -> dict[str, object]:
    return {
        "findings": [str(finding) for finding in findings],
        "causes": [finding.cause for finding in findings],
        "faulty_links": [link for finding in findings for link in finding.links],
    }

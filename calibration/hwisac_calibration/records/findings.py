"""What a verdict comes with: causes, each with its evidence and its advice."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from hwisac.verdict import Criterion
from hwisac_calibration.records.causes import CAUSES, Cause
from hwisac_calibration.records.prediction import ArrayModel

MOST_NAMED = 24  # links in one title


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


# The findings whose words hold no figure, and those that both a comparison and a check make.
NO_SIGNAL = Finding.of("no-signal", title="Single links do not show above the noise")

UNCALIBRATED = Finding.of(
    "not-calibrated",
    "The prediction takes each link as drawn, and at these frequencies real links are far from it.",
)


def model_mismatch(why: str) -> Finding:
    unchanged = "Nothing shows that the array has changed, so the same calibration will not help."
    return Finding.of("model-mismatch", f"{why} {unchanged}")


def stale(model: ArrayModel) -> Finding:
    made = f" on {model.calibration.created[:10]}" if model.calibration else ""
    evidence = f"Many links differ from what was measured{made}, as with time and temperature."
    return Finding.of("stale-calibration", evidence)


wrong_profile = partial(Finding.of, "wrong-profile")

FAULTS = {
    "dead": ("dead-links", "Dead", "Switched on, nothing passes"),
    "wrong": ("stuck-links", "Stuck", "Switched on, the phase or level is wrong"),
    "leaking": ("stuck-links", "Stuck", "Switched off, the signal still passes"),
}


def named_links(fault: str, links: tuple[tuple[int, int], ...], caution: str = "") -> Finding:
    """`fault` is a key of FAULTS."""
    cause, kind, symptom = FAULTS[fault]
    names = "; ".join(f"antenna {antenna}, chain {chain}" for antenna, chain in links[:MOST_NAMED])
    if len(links) > MOST_NAMED:
        names += f"; and {len(links) - MOST_NAMED} more"
    title = f"{kind} link: {names}" if len(links) == 1 else f"{kind} links: {names}"
    return replace(Finding.of(cause, f"{symptom}. {caution}".strip(), title), links=links)


SILENT = Finding.of(
    "no-signal",
    title="Every reading is zero",
    advice="Check the source, the cables and the columns that were imported.",
)

TOO_FEW = Finding.of(
    "too-few-values",
    "With one value a tone, the factor that is fitted on each tone explains any reading, so the "
    "comparison could not fail.",
)
TOO_NARROW = Finding.of(
    "too-few-values",
    "An array with its phases at random would read much the same there.",
    "The positions are too few or too close together to judge",
)
IDLE = Finding(
    "too-few-values",
    "No link is closed on the chains that were read",
    "What open switches leak says nothing of the beam. Measure a chain that the design uses.",
)

AT_MINUS = "The readings match the prediction at minus the stated"
MIRRORED = Finding.of("mirrored-angle", f"{AT_MINUS} angle.")
UPSIDE_DOWN = Finding.of("mirrored-elevation", f"{AT_MINUS} elevation.")
TURNED_ROUND = Finding(
    "mirrored-angle",
    "The angle and the elevation are both mirrored",
    "The array is mounted half a turn round, or the board profile counts its antennas from the "
    "other end. Antenna 0 lies toward negative angles and elevations.",
)
CODE_SIGN = Finding.of("phase-sign", "The readings match codes that lower the phase as they rise.")
READING_SIGN = Finding(
    "phase-sign",
    "The phase sign of the readings is reversed",
    "They match the prediction's complex conjugate, which mirrors the beam. A delay must read as "
    "a negative phase: check the analyser's mixer sideband, or the file's time convention.",
)

OTHER_DESIGN = Finding.of("other-design", "The measurement records other switches and codes.")

SIMULATED = Finding(
    "model-mismatch",
    "The simulated array differs from the scenario's",
    "The prediction takes each element as drawn. Compare the two in their element pattern "
    "(array.element_pattern), coupling, axes and the order of the ports.",
)
UNEXPLAINED = Finding.of("unexplained", "Nor do errors in the closed links.")
ECHO = Finding.of("echo", "Much of the error arrives later than the direct path.")
FLEX = Finding.of(
    "cable-flex",
    "On one chain alone, errors of the links can look the same: a design that uses two chains or "
    "more tells them apart.",
)
OTHER_LINKS = wrong_profile("Other antennas radiate than those whose switches were closed.")


def off_the_cut(axis: str) -> Finding:
    """`axis` is "angle" or "elevation": the one along which the readings do not spread."""
    lines = {"angle": "columns", "elevation": "rows"}[axis]
    return Finding.of(
        "weak-evidence",
        f"They fit, but whole {lines} of the panel could be wrong and read the same there.",
        "A cut cannot see what lies off it",
        f"Measure in {axis} too. With no scan's options, `hwisac measure` takes both cuts if the "
        "probe can rise.",
    )

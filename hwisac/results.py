"""What a result says of itself, so that a script can have all that a command prints."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

Row = tuple[str, str]


class Result(Protocol):
    """One that judges also has `passed`, as an attribute and in its summary."""

    def summary(self) -> Mapping[str, Any]:
        """The figures, by the names that `--json` gives them."""

    def rows(self) -> Iterable[Row]:
        """The same in words: a label and a text for each line."""


@dataclass(frozen=True)
class Facts:
    """A result that is no more than its figures and its words."""

    figures: Mapping[str, Any] = field(default_factory=dict)
    lines: Iterable[Row] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "lines", list(self.lines))

    @property
    def passed(self) -> bool:
        """True if it judges nothing."""
        return bool(self.figures.get("passed", True))

    def summary(self) -> dict[str, Any]:
        return dict(self.figures)

    def rows(self) -> list[Row]:
        return list(self.lines)


def joined(*results: Result) -> Facts:
    """Rows follow one another, and a later figure replaces an earlier one of its name."""
    figures = {name: value for result in results for name, value in result.summary().items()}
    return Facts(figures, [row for result in results for row in result.rows()])


def marked(text: object, emulated: bool) -> str:
    return f"{text} (emulated)" if emulated else str(text)

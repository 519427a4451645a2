"""The one judge."""

import math

import pytest

from hwisac.verdict import Criterion, judge

MET, BROKEN, OPEN = Criterion("a", 1, 2), Criterion("b", 3, 2), Criterion("c", 2, 2, 1)


@pytest.mark.parametrize(
    ("value", "uncertainty", "verdict"),
    [
        (-21, 0, "pass"),
        (-20, 0, "pass"),
        (-19.9, 0, "fail"),
        (-21, 1, "pass"),
        (-21, 1.5, "cannot judge"),
        (-19, 1.5, "cannot judge"),
        (-18, 1.5, "fail"),
        (-math.inf, 0, "pass"),
        (math.inf, 0, "fail"),
        (0, math.inf, "cannot judge"),
        (math.nan, 0, "cannot judge"),
        (-30, math.nan, "cannot judge"),
    ],
)
def test_a_value_decides_only_if_its_uncertainty_keeps_it_on_one_side(value, uncertainty, verdict):
    assert judge([Criterion("error_db", value, -20, uncertainty)]) == verdict


def test_one_broken_criterion_fails_whatever_else_is_open():
    assert judge([MET, OPEN, BROKEN, Criterion.unknown("d")]) == "fail"


def test_a_pass_needs_every_criterion_and_at_least_one():
    assert judge(iter([MET, MET])) == "pass"
    assert judge([MET, OPEN]) == judge([MET, Criterion.unknown("d")]) == "cannot judge"
    assert judge([]) == "cannot judge"

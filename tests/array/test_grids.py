import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hwisac import InputError
from hwisac.array.grids import plane_grid, polar_grid


def rows(places):
    return np.c_[places.range_m, places.angle_deg, places.elevation_deg]


@given(st.tuples(*[st.integers(1, 4)] * 3))
def test_a_grid_visits_every_combination_once_and_moves_one_step_at_a_time(counts):
    visited = rows(polar_grid(*(1 + np.arange(count) for count in counts)))
    assert len(np.unique(visited, axis=0)) == len(visited) == np.prod(counts)
    assert np.all(abs(np.diff(visited, axis=0)).sum(axis=1) == 1)


def test_a_plane_is_flat():
    places = plane_grid([-0.3, 0, 0.3], [0, 0.5], 0.4)
    assert places.xyz_m[:, 2] == pytest.approx(0.4)
    assert rows(places)[2] == pytest.approx([0.5, np.degrees(np.arctan(0.75)), 0])
    assert rows(places)[3][2] == pytest.approx(45)


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: polar_grid(0, 0), "`range_m` is 0"),
        (lambda: polar_grid(1, [0, 91]), "`angle_deg` is 91"),
        (lambda: polar_grid(1, 0, [np.nan]), "`elevation_deg`"),
        (lambda: polar_grid(*[np.ones(1000)] * 3), "past the limit"),
        (lambda: plane_grid(0, 0, [1, -1]), "in front"),
    ],
)
def test_places_that_no_probe_can_take_are_refused(make, named):
    with pytest.raises(InputError, match=named):
        make()

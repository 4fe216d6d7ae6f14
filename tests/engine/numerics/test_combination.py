import math
from itertools import product

import pytest

from basketry import Refusal
from basketry.numerics.combination import AdaptiveSet, coefficients, truncated_combination


@pytest.mark.parametrize(("level", "coarsest", "count"), [(6, [3] * 5, 56), (6, [3] * 6, 84), (11, [3] * 4, 425)])
def test_grid_counts_of_the_papers(level, coarsest, count):
    grids = truncated_combination(level, coarsest)
    assert len(grids) == count
    assert sum(grids.values()) == 1


def test_errors_along_single_axes_cancel_down_to_the_finest_level():
    grids = truncated_combination(7, [2, 4, 3, 5], fixed=[3])
    combined = sum(weight * sum(4.0**-level for level in levels) for levels, weight in grids.items())
    assert combined == pytest.approx(3 * 4.0**-7 + 4.0**-5)


def test_a_box_of_indices_is_its_finest_grid():
    totals = coefficients(product(range(3), range(2), range(4)))
    assert {index: total for index, total in totals.items() if total} == {(2, 1, 3): 1}


def test_an_absurd_level_is_refused_at_once():
    with pytest.raises(Refusal, match="grids"):
        truncated_combination(24, [1] * 12)


def test_refinement_follows_the_axis_that_matters():
    def values(indices):
        return [math.exp(2.0 ** -index[0] + 1e-6 * 4.0 ** -index[1]) for index in indices]

    grids = AdaptiveSet((30, 30))
    grids.add([(0, 0)], values([(0, 0)]))
    while sum(grids.open.values()) > 1e-4:
        chosen = grids.refine(sum(grids.open.values()) / 2, lambda index: 1.0, math.inf)
        grids.add(chosen, values(chosen))
    assert grids.total.real == pytest.approx(1, abs=1e-4)
    assert max(index[1] for index in grids.values) == 1

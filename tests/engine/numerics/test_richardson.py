import math

import numpy as np
import pytest

from basketry.numerics import richardson

DOUBLING = 2 ** np.arange(2, 7)
UNEVEN = [8, 12, 16, 24, 32]


def polygons(sides):
    """Perimeters that tend to pi, with errors of orders 2, 4, 6, ..."""
    return sides * np.sin(math.pi / sides)


def test_each_column_of_the_tableau_gains_its_order():
    columns = richardson.tableau(polygons(DOUBLING), [2, 4, 6])
    for order, column in zip([2, 4, 6, 8], columns, strict=True):
        errors = column - math.pi
        assert math.log2(errors[-2] / errors[-1]) == pytest.approx(order, abs=0.05)
    assert columns[-1][-1] == pytest.approx(math.pi, abs=1e-10)


def test_fractional_orders_are_removed_exactly():
    values = 3.0 + 2.0 * DOUBLING**-0.5 - 5.0 / DOUBLING
    assert richardson.tableau(values, [0.5, 1.0])[-1] == pytest.approx(3.0, abs=1e-13)


def test_sizes_need_not_double_and_rows_may_be_vectors():
    values = np.array([1.0, -2.0]) + np.outer(np.power(UNEVEN, -2.0), [7.0, 0.3])
    assert richardson.extrapolated(UNEVEN, values, 2.0) == pytest.approx(np.tile([1.0, -2.0], (4, 1)), abs=1e-14)


def test_the_remainder_is_the_rest_of_a_geometric_series():
    assert richardson.remainder(1.0, 0.5) == pytest.approx(sum(2 ** (-step / 2) for step in range(1, 200)))
    assert richardson.remainder(1.0, 2.0, ratio=3.0) == pytest.approx(1 / 8)


@pytest.mark.parametrize("order", [0.5, 1.0, 1.5, 3.0])
@pytest.mark.parametrize("removed", [None, 2.0])
def test_the_observed_order_is_the_true_one(order, removed):
    values = 10.0 - np.power(UNEVEN, -order) + (4.0 * np.power(UNEVEN, -removed) if removed else 0.0)
    assert richardson.shows_order(UNEVEN, values, order - 0.05, removed)
    assert not richardson.shows_order(UNEVEN, values, order + 0.05, removed)

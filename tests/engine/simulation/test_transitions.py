"""A tabulated step, against an exact law and against bumps."""

import numpy as np
import pytest
from scipy.special import ndtr, roots_hermitenorm

from basketry.simulation.transitions import LogGrid, skewed, table_slopes, tabulated, unskewed

GRID = LogGrid.sampled(-1.0, 0.02, 101)
# A displaced diffusion: S + 1 is lognormal with a volatility of 0.15, which makes a skew.
DISPLACED = 0.15 * (1 + np.exp(-GRID.points))


@pytest.mark.parametrize("bend", [-0.4, -1e-9, 0.0, 0.1, 0.4])
def test_the_move_is_inverted_for_any_bend(bend):
    for normal in np.linspace(-7, 7, 15):
        assert unskewed(skewed(normal, bend), bend) == pytest.approx(normal, abs=1e-9)


def test_one_step_of_half_a_year_has_the_law_of_a_displaced_diffusion():
    """Its third Hermite term is not a lognormal's, which leaves 0.002. With no bend the miss would be 0.02."""
    drift, loading, bend, _ = tabulated(DISPLACED, GRID, 0.5, True)[50]
    normals, chances = roots_hermitenorm(40)
    assert chances @ np.exp(drift + loading * skewed(normals, bend)) / chances.sum() == pytest.approx(1, abs=1e-9)
    deviation = 0.15 * np.sqrt(0.5)
    for spot in (0.6, 0.8, 1.0, 1.3):
        exact = ndtr(np.log((spot + 1) / 2) / deviation + deviation / 2)
        assert ndtr(unskewed((np.log(spot) - drift) / loading, bend)) == pytest.approx(exact, abs=3e-3)


@pytest.mark.parametrize("alone", [True, False])
def test_a_tables_slopes_are_those_of_bumps(alone):
    rough = DISPLACED * (1 + 0.3 * np.sin(40 * GRID.points))
    hats = np.array([np.interp(GRID.points, [-0.2, 0.0, 0.2], unit) for unit in np.eye(3)])
    for hat, slopes in zip(hats, table_slopes(rough, hats, GRID, 0.1, alone), strict=True):
        up, down = (tabulated(rough + step * hat, GRID, 0.1, alone) for step in (1e-5, -1e-5))
        assert slopes == pytest.approx((up - down) / 2e-5, abs=2e-3)

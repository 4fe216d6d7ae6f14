from dataclasses import replace

import numpy as np
import pytest

from basketry.market.surface import Carry, fit_surface
from basketry.numerics.black import black_price
from tests.support.local_volatility import backward_volatilities, forward_of
from tests.support.surfaces import real_surface, ssvi_surface

PAYER = Carry(100.0, (0.0, 0.7), (0.03, 0.01), (0.3, 1.3), (3.0, 3.0), (0.0, 0.01))
SMOOTH = ssvi_surface([1 / 12, 0.25, 0.5, 1, 2], [50, 60, 70, 80, 90, 100, 110, 120, 140], PAYER, curvature=0.5)
SURFACES = pytest.mark.parametrize("surface", [SMOOTH, real_surface("euro_stoxx")], ids=["smooth", "euro stoxx"])


def flat(fit):
    return np.concatenate(fit.volatilities)


@SURFACES
def test_no_move_changes_nothing(surface):
    fit = fit_surface(*surface)
    np.testing.assert_array_equal(flat(fit.moved(*surface)), flat(fit))


def test_a_quoted_put_has_its_black_scholes_greeks_under_sticky_strike():
    times, strikes, values, carry = SMOOTH
    fit = fit_surface(*SMOOTH)

    def greeks(volatility):
        def price(spot=100.0, drift=0.0, shift=0.0, days=0.0):
            ex_times = tuple(np.subtract(carry.times, days / 365))
            moved = replace(carry, spot=spot, values=tuple(np.add(carry.values, drift)), times=ex_times)
            expiries = times - days / 365
            deviation = volatility(expiries, values + shift, moved) * np.sqrt(expiries[3])
            return black_price(forward_of(moved, expiries[3]), 80.0, deviation, False)

        up, down, base = price(100.5), price(99.5), price()
        return [
            up - down,
            up + down - 2 * base,
            price(drift=1e-3) - base,
            price(shift=1e-3) - base,
            price(days=1) - base,
        ]

    def modelled(expiries, quotes, moved):
        return backward_volatilities(fit.moved(expiries, strikes, quotes, moved), moved, expiries[3], [80], steps=60)[0]

    assert greeks(modelled) == pytest.approx(greeks(lambda expiries, quotes, moved: quotes[3, 3]), rel=0.01)


def test_under_sticky_moneyness_the_surface_moves_with_the_spot():
    times, strikes, values, carry = real_surface("euro_stoxx")
    fit = fit_surface(times, strikes, values, carry)
    moved = fit.moved(times, 1.3 * strikes, values, replace(carry, spot=1.3 * carry.spot))
    assert flat(moved) == pytest.approx(flat(fit), rel=1e-6)
    assert moved.knots[3] == pytest.approx(fit.knots[3] + np.log(1.3))


@SURFACES
def test_second_differences_in_the_spot_do_not_depend_on_the_bump(surface):
    *quotes, carry = surface
    fit = fit_surface(*surface)

    def bend(bump):
        up, down = (flat(fit.moved(*quotes, replace(carry, spot=carry.spot * (1 + b)))) for b in (bump, -bump))
        return (up + down - 2 * flat(fit)) / bump**2

    assert np.linalg.norm(bend(1e-3) - bend(2e-3)) < 0.03 * np.linalg.norm(bend(1e-3))


def test_a_zigzag_ends_with_the_last_quotes():
    fit = fit_surface(*real_surface("sp500"))
    last, beyond = (np.abs(np.diff(np.log(row))).sum() for row in fit.volatilities[-2:])
    assert fit.starts[-1] == 5
    assert beyond < last / 3
    assert (
        fit.volatilities[-2].min()
        < fit.volatilities[-1].min()
        < fit.volatilities[-1].max()
        < fit.volatilities[-2].max()
    )


def test_the_pullback_passes_through_that_smoothing():
    times, strikes, values, carry = surface = real_surface("sp500")
    fit = fit_surface(*surface)
    buckets = fit.pullback([0 * row for row in fit.knots[:-1]] + [np.ones(fit.knots[-1].size)])
    up, down = (fit.moved(times, strikes, values + bump, carry).volatilities[-1].sum() for bump in (1e-5, -1e-5))
    assert buckets.sum() == pytest.approx((up - down) / 2e-5, rel=5e-3)


@SURFACES
def test_the_pullback_is_the_derivative_of_the_move(surface):
    times, strikes, values, carry = surface
    fit, generator = fit_surface(*surface), np.random.default_rng(0)
    gradient = [generator.random(knots.size) for knots in fit.knots]
    buckets = fit.pullback(gradient)
    np.testing.assert_array_equal(np.isnan(buckets), np.isnan(values))
    one_row = np.outer(np.arange(times.size) == 2, np.ones(strikes.size))
    for direction in (np.ones(values.shape), one_row, generator.normal(size=values.shape) / 10):
        up, down = (flat(fit.moved(times, strikes, values + bump * direction, carry)) for bump in (1e-5, -1e-5))
        slope = np.concatenate(gradient) @ (up - down) / 2e-5
        assert np.nansum(buckets * direction) == pytest.approx(slope, rel=5e-3)


def test_a_quoted_options_vega_falls_on_its_own_quote():
    times, _, _, carry = SMOOTH
    fit = fit_surface(*SMOOTH)

    def bumped(index, knot):
        volatilities = [row.copy() for row in fit.volatilities]
        volatilities[index][knot] += 1e-5
        surface = replace(fit.local, volatilities=volatilities)
        return backward_volatilities(surface, carry, times[2], [90], nodes=600, steps=30)[0]

    base = backward_volatilities(fit, carry, times[2], [90], nodes=600, steps=30)[0]
    gradient = [np.array([bumped(i, k) - base for k in range(row.size)]) / 1e-5 for i, row in enumerate(fit.knots)]
    buckets = fit.pullback(gradient)
    buckets[2, 4] -= 1
    assert np.abs(buckets).max() < 0.01


@pytest.mark.parametrize(("spot", "shift", "days"), [(70.0, 0, 0), (130.0, 0.1, 0), (100.0, -0.1, 0), (100.0, 0, 40)])
def test_a_scenario_is_fitted_as_well_as_afresh(spot, shift, days):
    times, strikes, values, carry = SMOOTH
    inputs = times - days / 365, strikes, values + shift, replace(carry, spot=spot)
    np.testing.assert_allclose(fit_surface(*SMOOTH).moved(*inputs).fitted, fit_surface(*inputs).fitted, atol=3e-4)

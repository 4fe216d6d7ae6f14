import pickle

import numpy as np
import pytest

from basketry.market.surface import Carry, fit_surface
from basketry.schema.refusal import Refusal
from tests.support.local_volatility import backward_volatilities, forward_of
from tests.support.surfaces import real_surface, ssvi_surface

TIMES = [1 / 52, 1 / 12, 0.25, 0.5, 1, 2, 5]
STRIKES = [30, 40, 50, 60, 70, 80, 90, 95, 100, 105, 110, 120, 140, 170, 200]
PLAIN = Carry(100.0, values=(0.03,))
# One ex-time is days away, and one is on an expiry.
PAYER = Carry(100.0, (0.0, 0.7), (0.03, -0.01), (0.01, 0.5, 1.5), (8.0, 8.0, 8.0), (0.0, 0.02, 0.0))
FREE_OF_ARBITRAGE = {
    "sp500": real_surface("sp500"),
    "index": ssvi_surface(TIMES, STRIKES, PLAIN, 0.2, -0.8, 1.1),
    "single stock": ssvi_surface(TIMES, STRIKES, PLAIN, 0.6, -0.3, 1.5),
    "large dividends": ssvi_surface(TIMES[:-1], STRIKES, PAYER, 0.25, -0.4, 0.4),
}


@pytest.mark.parametrize("name", FREE_OF_ARBITRAGE)
def test_the_diffusion_reprices_quotes_free_of_arbitrage(name):
    times, strikes, values, carry = FREE_OF_ARBITRAGE[name]
    fit = fit_surface(times, strikes, values, carry)
    assert np.abs(fit.fitted - values).max() < 2e-4
    for row in (1, 3, -1):
        near = np.abs(np.log(strikes / forward_of(carry, times[row]))) < 3.5 * values[row] * np.sqrt(times[row])
        backward = backward_volatilities(fit, carry, times[row], strikes[near], steps=100)
        assert np.abs(backward - fit.fitted[row, near]).max() < 5e-5


def test_a_butterfly_arbitrage_stays_in_its_own_expiry():
    times, strikes, values, carry = real_surface("euro_stoxx")
    fit = fit_surface(times, strikes, values, carry)
    misses = np.nanmax(np.abs(fit.fitted - values), axis=1)
    assert misses[10] < 1.5e-3
    assert np.delete(misses, 10).max() < 2e-4
    quoted = ~np.isnan(values[10])
    backward = backward_volatilities(fit, carry, times[10], strikes[quoted], steps=100)
    assert np.abs(backward - fit.fitted[10, quoted]).max() < 5e-5


def test_a_calendar_arbitrage_is_shared():
    values = np.repeat([[0.22], [0.2], [0.21]], 8, axis=1)
    misses = fit_surface([0.5, 0.55, 1], STRIKES[4:12], values, PLAIN).fitted - values
    # Least squares on the line s1 = s2 sqrt(1.1).
    later = (0.2 + 0.22 * 1.1**0.5) / 2.1
    assert np.abs(misses - [[later * 1.1**0.5 - 0.22], [later - 0.2], [0]]).max() < 6e-4


@pytest.mark.parametrize("level", [0.02, 0.2, 1.5])
def test_flat_quotes_give_a_flat_volatility_whatever_their_vega(level):
    fit = fit_surface(TIMES, STRIKES, np.full((7, 15), level), PLAIN)
    assert np.concatenate(fit.volatilities) == pytest.approx(level, rel=5e-3)
    assert np.abs(fit.fitted - level).max() < 5e-5


def test_one_strike_gives_forward_volatilities_and_empty_rows_give_no_slice():
    values = [[0.3, np.nan], [np.nan, np.nan], [0.25, np.nan]]
    fit = fit_surface([1, 1.5, 2], [110, 120], values, PLAIN)
    assert fit.starts.tolist() == [0, 1]
    assert fit.volatilities[0] == pytest.approx(0.3, abs=1e-5)
    assert fit.volatilities[1] == pytest.approx(np.sqrt(2 * 0.25**2 - 0.3**2), abs=5e-5)
    np.testing.assert_allclose(fit.fitted, values, atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_gaps_and_noise(seed):
    times, strikes, values, carry = ssvi_surface(TIMES, STRIKES, PLAIN)
    generator = np.random.default_rng(seed)
    values[generator.random(values.shape) < 0.4] = np.nan
    assert np.nanmax(np.abs(fit_surface(times, strikes, values, carry).fitted - values)) < 3e-4
    noisy = values + 0.003 * generator.normal(size=values.shape)
    fit = fit_surface(times, strikes, noisy, carry)
    assert np.nanmean(np.square(fit.fitted - noisy)) < 0.003**2
    assert 0.02 < np.concatenate(fit.volatilities).min() < np.concatenate(fit.volatilities).max() < 6


def test_a_short_expiry_quoted_only_in_its_far_wings():
    surface = ssvi_surface([7 / 365], [76.7, 84.9, 90, 93.3, 106.2, 122], PLAIN, 0.11, -0.8, 0.3)
    assert np.abs(fit_surface(*surface).fitted - surface[2]).max() < 3e-4


def test_a_lone_wing_quote_does_not_spoil_the_next_expiry():
    times, strikes, values, carry = ssvi_surface([0.5, 0.6], STRIKES[3:12], PLAIN)
    values[0, 1:] = np.nan
    assert np.nanmax(np.abs(fit_surface(times, strikes, values, carry).fitted - values)) < 3e-4


@pytest.mark.parametrize(
    ("place", "typed"), [((4, 8), 25.0), ((4, 8), 0.025), ((2, 0), 0.1), ((6, 14), 0.5), ((3, 1), 0.9), ((6, 7), 0.33)]
)
def test_a_mistyped_quote_is_the_only_miss(place, typed):
    times, strikes, values, carry = ssvi_surface(TIMES, STRIKES, PLAIN)
    values[place] = typed
    misses = np.abs(fit_surface(times, strikes, values, carry).fitted - values)
    assert misses[place] > 0.05
    assert np.count_nonzero(misses > 3e-4) == 1


@pytest.mark.parametrize(
    ("arguments", "location"),
    [
        (([1], [100], [[np.nan]], PLAIN), ("values",)),
        (([1], [90, 100], [[0.2, -0.2]], PLAIN), ("values", 0, 1)),
        (([1], [100, 90], [[0.2, 0.2]], PLAIN), ("strikes",)),
        (([1, 1], [100], [[0.2], [0.2]], PLAIN), ("times",)),
        (([1], [100], [[0.2]], Carry(100.0, times=(0.5,), amounts=(120.0,), fractions=(0.0,))), ("dividends",)),
    ],
)
def test_bad_input_is_refused_by_its_place(arguments, location):
    with pytest.raises(Refusal) as refusal:
        fit_surface(*arguments)
    assert refusal.value.location == location


def test_a_checkpoint_can_interrupt():
    def interrupt():
        raise TimeoutError

    with pytest.raises(TimeoutError):
        fit_surface(*real_surface("sp500"), interrupt)


def test_a_fit_is_repeatable_and_travels_without_its_jacobians():
    fit, again = (fit_surface(*real_surface("euro_stoxx")) for _ in range(2))
    buckets = fit.pullback(fit.volatilities)
    assert pickle.dumps(fit) == pickle.dumps(again)
    assert len(pickle.dumps(fit)) < 20_000
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fit)).pullback(fit.volatilities), buckets)

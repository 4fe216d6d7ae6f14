import numpy as np
import pytest
import QuantLib as ql

from basketry.numerics.black import black_price, black_vega, implied_deviation


@pytest.mark.parametrize("strike", [60.0, 100.0, 170.0])
def test_prices_and_vegas_are_quantlibs(strike):
    theirs = [ql.blackFormula(right, strike, 100.0, 0.3) for right in (ql.Option.Call, ql.Option.Put)]
    assert black_price(100.0, strike, 0.3, [True, False]) == pytest.approx(theirs, rel=1e-11)
    peer = ql.BlackCalculator(ql.PlainVanillaPayoff(ql.Option.Call, strike), 100.0, 0.3)
    assert black_vega(100.0, strike, 0.3) == pytest.approx(peer.vega(1.0))


def test_inversion_recovers_deviations_far_into_the_wings():
    generator = np.random.default_rng(0)
    deviations = np.exp(generator.uniform(np.log(1e-4), np.log(6), 20_000))
    strikes = np.exp(deviations * generator.uniform(-25, 25, deviations.size))
    prices = black_price(1.0, strikes, deviations, strikes > 1)
    np.testing.assert_allclose(implied_deviation(prices, 1.0, strikes, strikes > 1), deviations, rtol=1e-8)


def test_inversion_at_and_beyond_the_bounds():
    prices = [19.0, 20.0, float(black_price(100.0, 80.0, 0.25)), 100.0, np.nan]
    np.testing.assert_allclose(implied_deviation(prices, 100.0, 80.0), [np.nan, 0, 0.25, np.nan, np.nan])
    assert black_price(100.0, [80.0, 100.0, 120.0], 0.0).tolist() == [20, 0, 0]

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import gamma, ncx2, norm

from basketry import Refusal
from basketry.methods.monte_carlo import errors
from benchmarks.coverage.finite_difference import exact_price
from tests.support.bars import assert_holds
from tests.support.closed_forms import black, black_scholes
from tests.support.monte_carlo import by_grids, simulate
from tests.support.rainbows import rainbow_price
from tests.support.requests import market, option, request

HESTON = {"type": "heston", "initial": 0.04, "mean": 0.05, "speed": 1.0, "volatility": 0.7, "correlation": -0.7}
JUMPS = [
    {"type": "merton", "intensity": 0.8, "mean": [-0.2, 0.05], "volatility": [0.2, 0.1], "correlation": 0.4},
    {"type": "variance_gamma", "nu": 0.3, "theta": [-0.2, -0.1]},
    {"type": "nig", "nu": 0.3, "theta": [-0.2, -0.1]},
]


def vasicek(initial, volatility):
    return {"type": "vasicek", "initial": initial, "mean": 0.04, "speed": 0.3, "volatility": volatility}


def test_a_geometric_basket_of_forty_assets():
    variance = 0.3**2 * (1 + 39 * 0.4) / 40
    truth = black(100 * math.exp(0.05 - 0.3**2 / 2 + variance / 2), 100, variance, math.exp(-0.05))
    assert_holds(simulate(market(40, volatility=0.3, correlation=0.4), option(on="geometric"), 2e-3), truth)


@pytest.mark.parametrize("jumps", [None, *JUMPS])
def test_a_worst_of_put_under_each_kind_of_jump(jumps):
    terms, contract = market(volatility=[0.2, 0.3], **({"jumps": jumps} if jumps else {})), option("put", on="min")
    assert_holds(simulate(terms, contract, 5e-3), rainbow_price(request(terms, contract)))


def test_volatility_curves_that_change_the_correlation_over_time():
    curves = [{"type": "curve", "times": [0.5, 1], "values": values} for values in ([0.4, 0.3], [0.1, 0.3])]
    later = np.sqrt([2 * 0.09 - 0.16, 2 * 0.09 - 0.01])
    variance = 0.18 - 2 * 0.9 * 0.5 * (0.4 * 0.1 + later.prod())
    result = simulate(market(volatility=curves, correlation=0.9), option(strike=0.0, weights=[1.0, -1.0]), 3e-3)
    assert_holds(result, black(100, 100, variance))


def test_heston_where_fellers_condition_fails():
    terms, contract = market(1, volatility=HESTON), option("put")
    assert_holds(simulate(terms, contract, 0.02), exact_price(request(terms, contract)))


def test_heston_spelt_out_with_a_factor():
    factor = {"name": "v", "initial": 0.04, "drift": "0.05 - v", "diffusion": "0.7 * sqrt(v)", "floor": 0.0}
    local = {"type": "local", "formula": "sqrt(v)"}
    terms = market(1, volatility=local, factors=[factor], factor_correlation=[["A1", "v", -0.7]])
    assert_holds(simulate(terms, option(), 0.15), exact_price(request(market(1, volatility=HESTON), option())))


def test_the_error_bar_covers_the_bias_of_few_steps():
    # Constant elasticity 1/2 with no drift (Schroder, 1989); the spot can be absorbed at zero.
    scale = 4 / (6.0**2 * 4)
    truth = 100 * (ncx2.sf(100 * scale, 4, 100 * scale) - ncx2.cdf(100 * scale, 2, 100 * scale))
    terms = market(1, volatility={"type": "local", "formula": "6 / sqrt(S)"}, rate=0.0)
    coarse, fine = (simulate(terms, option("put", maturity=4.0), paths=2**17, steps=steps) for steps in (4, 64))
    assert_holds(coarse, truth)
    assert_holds(fine, truth)
    assert fine.error < coarse.error / 3


def test_a_volatility_formula_that_steps_in_time():
    terms = market(1, volatility={"type": "local", "formula": "0.1 + 0.4 * (t > 0.98)"})
    assert_holds(simulate(terms, option(), 2e-3), black_scholes(volatility=math.sqrt(0.98 * 0.01 + 0.02 * 0.25)))


def test_an_exchange_rate_whose_foreign_rate_needs_the_quanto_drift():
    pairs = [["A1", "rate", 0.3], ["A1", "yield:A1", -0.6], ["rate", "yield:A1", 0.2]]
    terms = market(1, rate=vasicek(0.05, 0.02), dividend_yield=vasicek(0.02, 0.04), factor_correlation=pairs)
    contract = option("put", maturity=5.0)
    assert_holds(simulate(terms, contract, 0.02), exact_price(request(terms, contract)))


def test_a_cir_foreign_rate_prices_the_foreign_bond_whatever_the_correlation():
    speed, mean, volatility, initial, maturity = 0.5, 0.06, 0.25, 0.04, 3.0
    root = math.sqrt(speed**2 + 2 * volatility**2)
    below = (root + speed) * math.expm1(root * maturity) + 2 * root
    level = (2 * root * math.exp((speed + root) * maturity / 2) / below) ** (2 * speed * mean / volatility**2)
    bond = level * math.exp(-2 * math.expm1(root * maturity) / below * initial)
    foreign = {"type": "cir", "initial": initial, "mean": mean, "speed": speed, "volatility": volatility}
    terms = market(1, dividend_yield=foreign, factor_correlation=[["A1", "yield:A1", 0.7]])
    assert_holds(simulate(terms, option(strike=0.0, maturity=maturity), 0.05), 100 * bond)


def test_hull_white_gives_back_its_curve():
    curve = {"type": "curve", "times": [1.3, 10], "values": [0.01, 0.04]}
    rate = {"type": "hull_white", "curve": curve, "speed": 0.1, "volatility": 0.02}
    bond = {"type": "formula", "payoff": "100", "maturity": 10.0}
    assert_holds(simulate(market(1, rate=rate), bond, 0.01), 100 * math.exp(-0.4))


@pytest.mark.parametrize("kind", ["down_out", "up_out", "down_in", "up_in"])
@pytest.mark.parametrize("rebate", [0.0, 4.0])
def test_barriers(kind, rebate):
    barrier = {"kind": kind, "asset": "A1", "level": 120.0 if kind.startswith("up") else 90.0, "rebate": rebate}
    terms, contract = market(1, rate=0.1, dividend_yield=0.02), option(maturity=2.0, barrier=barrier)
    assert_holds(simulate(terms, contract, 0.03 if rebate else 3e-3), exact_price(request(terms, contract)))


def test_a_barrier_under_heston():
    terms = market(1, volatility=HESTON)
    contract = option("put", barrier={"kind": "down_out", "asset": "A1", "level": 80.0, "rebate": 2.0})
    assert_holds(simulate(terms, contract, 0.02), *by_grids(terms, contract, 2e-3))


def test_a_jump_across_the_barrier_knocks_out():
    # Any jump is fatal and nothing else is, so the rebate is paid at the first tick of the Poisson clock.
    jumps = {"type": "merton", "intensity": 0.7, "mean": [-3.0], "volatility": [0.0]}
    contract = option("put", 0.0, barrier={"kind": "down_out", "asset": "A1", "level": 50.0, "rebate": 10.0})
    assert_holds(
        simulate(market(1, volatility=0.01, jumps=jumps), contract, 0.02), 10 * 0.7 / 0.75 * -math.expm1(-0.75)
    )


def test_no_path_in_the_money_is_not_error_zero():
    result = simulate(market(1), option(strike=300.0), paths=1024)
    assert result.price == 0
    assert result.error > black_scholes(strike=300.0) > 0


def test_a_huge_payment_that_no_path_meets_is_in_the_error():
    contract = {"type": "formula", "payoff": "A1 + 1e9 * (A1 > 300)", "maturity": 1.0}
    result = simulate(market(1), contract, paths=4096)
    truth = 100 + 1e9 * math.exp(-0.05) * norm.sf((math.log(3) - 0.03) / 0.2)
    assert truth - result.price > 10
    assert_holds(result, truth)


@pytest.mark.parametrize(("volatility", "maturity"), [(0.7, 16.0), (1.2, 16.0), (3.0, 16.0), (5.0, 100.0)])
def test_heavy_tails_widen_the_error(volatility, maturity):
    result = simulate(market(1, volatility=volatility), option(maturity=maturity), paths=2**14)
    assert_holds(result, black_scholes(volatility=volatility, maturity=maturity))


BARELY_FINITE = market(1, jumps={"type": "variance_gamma", "nu": 0.5, "theta": [1.88]})


def test_a_heavy_tailed_call_is_priced_through_its_put():
    result = simulate(market(1, volatility=1.2, dividend_yield=0.02), option(maturity=16.0), greeks=["delta"])
    exact = [black_scholes(spot, volatility=1.2, maturity=16.0, dividend_yield=0.02) for spot in (99.9, 100.0, 100.1)]
    assert_holds(result, exact[1])
    assert result.greeks["delta"]["A1"] == pytest.approx((exact[2] - exact[0]) / 0.2, abs=1e-3)


def test_a_call_whose_forward_is_barely_finite_matches_a_quadrature():
    def put_given(clock):
        forward = 100 * math.exp(0.05 + 1.9 * clock + 2 * math.log(1 - 0.5 * 1.9))
        return black(forward, 100.0, 0.04 * clock, right="put") * gamma.pdf(clock, 2, scale=0.5)

    put = math.exp(-0.05) * quad(put_given, 0, 20, points=[3])[0]
    assert_holds(simulate(BARELY_FINITE, option()), put + 100 * (1 - math.exp(-0.05)))


def test_a_tail_beyond_the_survey_leaves_no_error_bar():
    result = simulate(BARELY_FINITE, option(), paths=2**14)
    assert result.error is None
    assert "a tail that paths cannot reach" in result.warnings[0]


def test_a_payoff_far_larger_than_its_spots_keeps_its_error_bar():
    def call(units):
        payoff = {"type": "formula", "payoff": f"{units} * max(A1 - 100, 0)", "maturity": 1.0}
        return simulate(market(1, volatility=HESTON), payoff, paths=2**14)

    assert call(1e6).error == pytest.approx(1e6 * call(1).error, rel=0.2)


def test_an_unreachable_tolerance_ends_with_a_warning(monkeypatch):
    monkeypatch.setattr(errors, "_HOPELESS_SECONDS", 0.2)
    result = simulate(market(5), option(on="max"), 1e-12)
    assert not result.converged
    assert "most of the error is from sampling" in result.warnings[0]
    assert abs(result.price - rainbow_price(request(market(5), option(on="max")))) <= result.error


def test_a_market_with_no_volatility_is_priced_exactly():
    result = simulate(market(volatility=0.0), option(), 1e-8)
    assert_holds(result, 100 - 100 * math.exp(-0.05))


def test_a_pinned_run_does_as_told_and_the_seed_matters():
    first, second = (simulate(market(1, volatility=HESTON), option(), paths=3200, steps=10, seed=s) for s in (1, 2))
    assert first.method == {"name": "monte_carlo", "seed": 1, "paths": 3200, "steps": 10}
    assert first.price != second.price


@pytest.mark.parametrize("exercise", ["european", [0.3, 0.6]])
def test_the_digits_do_not_depend_on_the_threads(exercise):
    results = [simulate(market(3), option(on="max", exercise=exercise), paths=2**17, threads=n) for n in (1, 2)]
    assert (results[0].price, results[0].error) == (results[1].price, results[1].error)


def test_a_driver_is_refused():
    with pytest.raises(Refusal, match="cannot price a driver"):
        simulate(market(1, driver="-0.05 * Y"), option())

"""Solving, against closed forms and round trips."""

import math

import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import basketry
from basketry import Refusal, Request
from basketry.execution import Resources
from basketry.execution.inline import finish
from basketry.pricing.solving import replayed, solved
from basketry.problem import resolve
from tests.support.closed_forms import black, black_scholes
from tests.support.requests import market, option, request

VOLATILITY = "market.assets.0.volatility"
NOTE = {
    "type": "autocallable",
    "observations": {"end": 2, "count": 4},
    "autocall": 1.0,
    "coupon": 0.02,
    "coupon_barrier": 0.7,
    "memory": True,
    "knock_in": {"level": 0.6},
}


def solve(body, path, price, **more):
    return basketry.solve(body | {"solve": {"for": path, "price": price, **more}})


def assert_finds(solution, truth, most_prices=math.inf):
    assert solution.converged
    assert abs(solution.value - truth) <= solution.error <= 0.02 * abs(truth)
    assert solution.prices <= most_prices


@pytest.mark.parametrize("method", ["auto", "finite_difference", "fourier", "monte_carlo"])
@pytest.mark.parametrize(("strike", "truth"), [(100, 0.2), (100, 0.35), (80, 0.27), (130, 0.16), (110, 0.9)])
def test_implied_volatility(method, strike, truth):
    body = request(market(1), option(strike=strike), method)
    assert_finds(
        solve(body, VOLATILITY, black_scholes(strike=strike, volatility=truth)), truth, 7 if truth > 0.5 else 5
    )


@pytest.mark.parametrize("truth", [80, 104, 125])
def test_strike(truth):
    solution = solve(request(market(1), option(), greeks=["delta"]), "contract.strike", black_scholes(strike=truth))
    assert_finds(solution, truth, 5)
    assert (
        solution.result.greeks
        == basketry.price(request(market(1), option(strike=solution.value), greeks=["delta"])).greeks
    )


@pytest.mark.parametrize(
    ("given", "path"),
    [
        (0.5, "market.correlation"),
        ([[1, 0], [0, 1]], "market.correlation.1.0"),
        ([["A1", "A2", 1]], "market.correlation.0.2"),
    ],
)
def test_implied_correlation_of_an_exchange_option(given, path):
    price = black(100, 100, 0.2**2 + 0.3**2 - 2 * 0.35 * 0.2 * 0.3)
    body = request(market(2, volatility=[0.2, 0.3], correlation=given), option(strike=0, weights=[1, -1]))
    solution = solve(body, path, price)
    assert_finds(solution, 0.35)
    assert solution.other_values == []


def test_an_american_put_with_dividends_gives_its_volatility_back():
    def body(volatility, **more):
        today = market(1, volatility=volatility)
        today["assets"][0] |= {"name": "ALV.DE", "dividends": [{"time": 0.4, "amount": 3}]}
        return request(today, option("put", exercise="american"), **more)

    price = basketry.price(body(0.31, tolerance=2e-4)).price
    assert_finds(solve(body(0.2), "market.assets.ALV.DE.volatility", price), 0.31, 5)


def barrier_call(kind, level):
    down_and_in = (level / 100) ** (2 * 0.05 / 0.2**2 - 1) * black_scholes(spot=level**2 / 100)
    return down_and_in if kind == "down_in" else black_scholes() - down_and_in


@pytest.mark.parametrize("method", ["auto", "finite_difference"])
def test_barrier(method):
    body = request(market(1), option(barrier={"kind": "down_out", "level": 85}), method)
    assert_finds(solve(body, "contract.barrier.level", barrier_call("down_out", 91)), 91, 5)


@pytest.mark.parametrize("method", ["finite_difference", "monte_carlo"])
@pytest.mark.parametrize("kind", ["down_out", "down_in"])
def test_a_held_layout_follows_a_barrier(method, kind):
    def problem(level):
        contract = option(barrier={"kind": kind, "level": level})
        return resolve(Request.model_validate(request(market(1), contract, method, tolerance=0.01)))

    resources = Resources(math.inf)
    held = finish(solved(problem(85), resources))
    for level in (80, 85.5, 90):
        moved = finish(replayed(problem(level), held, resources))
        assert abs(moved.price - barrier_call(kind, level)) <= moved.error <= 0.03


@pytest.mark.parametrize("guess", [0, 0.02, 0.06])
def test_par_coupon_of_digitals_takes_two_prices(guess):
    times = [0.5, 1, 1.5, 2]
    annuity = sum(math.exp(-0.05 * t) * norm.cdf((math.log(1 / 0.8) + 0.03 * t) / (0.2 * t**0.5)) for t in times)
    note = {"type": "autocallable", "observations": times, "coupon": guess, "coupon_barrier": 0.8}
    solution = solve(request(market(1), note), "contract.coupon", 100)
    assert_finds(solution, (1 - math.exp(-0.1)) / annuity, 2)
    assert solution.result.statistics.coupon_probability[0] == pytest.approx(0.954, abs=0.01)


def test_a_long_note_that_is_soon_called_takes_two_prices():
    note = NOTE | {"observations": {"end": 10, "count": 20}, "autocall": 0.8}
    price = basketry.price(request(market(1), note | {"coupon": 0.05}, tolerance=1e-3)).price
    assert_finds(solve(request(market(1), note, tolerance=2e-3), "contract.coupon", price), 0.05, 2)


@pytest.mark.parametrize(
    ("terms", "path", "truth"),
    [
        ({"coupon": 0.035}, "contract.coupon", 0.035),
        ({"knock_in": {"level": 0.72}}, "contract.knock_in.level", 0.72),
        ({"coupon": 0.035, "autocall": None, "issuer_call": [1, 1.5]}, "contract.coupon", 0.035),
    ],
)
def test_a_notes_terms_come_back(terms, path, truth):
    price = basketry.price(request(market(2), NOTE | terms, tolerance=0.004)).price
    guess = NOTE | terms | {name: NOTE[name] for name in ("coupon", "knock_in")}
    assert_finds(solve(request(market(2), guess), path, price), truth, 5)


def test_both_volatilities_of_a_digital_are_reported_and_between_chooses():
    def miss(volatility):
        return math.exp(-0.05) * norm.cdf((math.log(100 / 120) + 0.05) / volatility - volatility / 2) - 0.265

    low, high = brentq(miss, 0.05, 0.5), brentq(miss, 0.5, 3)
    body = request(market(1, volatility=0.25), option(strike=120, digital=1), tolerance=1e-5)
    solution = solve(body, VOLATILITY, 0.265)
    assert_finds(solution, low)
    assert solution.other_values == [pytest.approx(high, rel=0.1)]
    assert "More than one" in solution.warnings[0]
    chosen = solve(body, VOLATILITY, 0.265, between=[0.5, 2])
    assert_finds(chosen, high)
    assert chosen.warnings == []


def test_a_price_out_of_reach_is_refused_with_the_reach():
    with pytest.raises(Refusal, match=rf"from about {black_scholes(volatility=0.1):.2f}"[:-1]) as refusal:
        solve(request(market(1), option()), VOLATILITY, 30, between=[0.1, 0.4])
    assert refusal.value.location == ("solve", "price")
    with pytest.raises(Refusal, match=r"from about 4\.87"):
        solve(request(market(1), option()), VOLATILITY, 2)


def test_a_price_that_many_values_give_has_no_error_bar():
    solution = solve(request(market(1), option("put", 200, exercise="american")), VOLATILITY, 100)
    assert (solution.error, solution.converged) == (None, False)
    assert "range of values" in solution.warnings[0]


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("contract.strik", "Did you mean 'strike'"),
        ("contract.right", "not one real number"),
        ("contract.digital", "first guess"),
        ("market.assets.7.spot", "no '7'"),
        ("solve.price", "no 'solve'"),
        ("maturity", "such as contract.maturity"),
    ],
)
def test_a_path_must_lead_to_a_number(path, words):
    with pytest.raises(Refusal, match=words):
        solve(request(market(1), option()), path, 10)


def test_an_implied_volatility_starts_from_a_flat_one():
    curve = {"type": "curve", "times": [1], "values": [0.2]}
    with pytest.raises(Refusal, match="flat first guess"):
        solve(request(market(1, volatility=curve), option()), VOLATILITY, 10)


def test_a_price_in_percent_gives_a_coupon_that_is_doubted():
    solution = solve(request(market(1), NOTE | {"notional": 1000}), "contract.coupon", 98.5)
    assert solution.value < 0
    assert "not in percent" in solution.warnings[0]

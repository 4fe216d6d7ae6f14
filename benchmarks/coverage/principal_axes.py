"""Random baskets and averages, and early exercise on one asset, where the references are sharpest."""

import numpy as np
from scipy.optimize import brentq

from basketry import Request
from basketry.problem import resolve
from basketry.problem.resolve import notional
from benchmarks.coverage.differences import differenced
from benchmarks.coverage.draws import correlation_matrix, log_uniform
from benchmarks.coverage.lognormal import (
    GREEKS,
    basket_option,
    by_other_method,
    deviation_of,
    one_asset_option,
)
from benchmarks.coverage.study import Body, GreekReferences, Study
from tests.support.one_asset import tree_price
from tests.support.quantlib import american_price
from tests.support.sobol_paths import sobol_price


def draw(random: np.random.Generator) -> Body:
    size, maturity = int(random.integers(2, 13)), log_uniform(random, 1 / 52, 10)
    spots, volatilities = random.uniform(20, 200, size), random.uniform(0.05, random.uniform(0.2, 1), size)
    weights = random.uniform(0.1, 1, size) * np.where(
        random.random(size) < random.choice([0, 0.4], p=[0.6, 0.4]), -1, 1
    )
    correlation, geometric = correlation_matrix(random, size), random.random() < 0.08
    if geometric:
        weights /= np.abs(weights).sum()
    level = float(np.prod(spots**weights) if geometric else weights @ spots)
    moves = weights * volatilities * (level if geometric else spots)
    deviation = np.sqrt(moves @ correlation @ moves * maturity)
    offset = 0.7 * random.normal() * deviation
    dates = int(random.integers(2, 25))
    assets = [
        {"name": f"A{number}", "spot": spot, "volatility": volatility, "dividend_yield": random.uniform(0, 0.06)}
        for number, (spot, volatility) in enumerate(zip(spots.tolist(), volatilities.tolist(), strict=True))
    ]
    contract = {
        "type": "option",
        "right": str(random.choice(["call", "put"])),
        "on": "geometric" if geometric else "basket",
        "weights": weights.tolist(),
        "strike": float(level * np.exp(offset / level) if geometric or weights.min() > 0 else level + offset),
        "maturity": maturity,
        "exercise": ["european", "american", (maturity * np.arange(1, dates) / dates).tolist()][random.integers(3)],
        "digital": 10.0 if random.random() < 0.08 else None,
    }
    market = {"rate": random.uniform(-0.01, 0.08), "assets": assets, "correlation": correlation}
    body = {"market": market, "contract": contract, "method": {"name": "principal_axes"}, "time_limit": 15}
    problem = resolve(Request.model_validate(body))
    relative = random.choice([1e-3, 3e-4, 1e-4, 3e-5, 1e-5])
    return {**body, "tolerance": float(relative * notional(problem.model, problem.product))}


def flat_american(random: np.random.Generator) -> Body:
    """With Greeks. Half have the spot within a few percent of a deviation from the exercise boundary."""
    body = one_asset_option(random, busy=0.0)
    market, terms, (asset,) = body["market"], body["contract"], body["market"]["assets"]
    market["rate"], asset["dividend_yield"] = abs(market["rate"]) + 0.002, abs(asset["dividend_yield"]) + 0.002
    sign, deviation = (1 if terms["right"] == "call" else -1), min(deviation_of(market, terms["maturity"]), 0.6)

    def premium(depth: float) -> float:
        terms["strike"] = asset["spot"] * float(np.exp(-sign * depth))
        return american_price(body)[0] - sign * (asset["spot"] - terms["strike"]) - 1e-8 * asset["spot"]

    strike, offset = terms["strike"], deviation * random.choice([-1, -1, 1]) * log_uniform(random, 0.003, 0.2)
    if random.random() < 0.5 and premium(0.0) > 0 > premium(2.0):
        premium(brentq(premium, 0.0, 2.0, xtol=1e-3 * deviation) + offset)
    else:
        terms["strike"] = strike
    return {**body, "greeks": GREEKS}


def _average(random: np.random.Generator) -> Body:
    """Or a plain European, which may be paid late and may have cash dividends under the spot model."""
    size = int(log_uniform(random, 1, 13))
    body, count = basket_option(random, size, 1.5), int(log_uniform(random, 1, 400 / size))
    terms, maturity = body["contract"], body["contract"]["maturity"]
    if random.random() < 0.7:
        times = maturity * (1 - random.choice([1.0, random.random()]) * np.arange(count)[::-1] / count)
        terms["average"] = times.tolist()
    terms["payment"] = maturity + random.choice([0.0, 0.0, 0.1])
    if random.random() < 0.1:
        terms["digital"] = 100.0
    elif count * size < 100 and deviation_of(body["market"], maturity) < 0.15 and random.random() < 0.7:
        body["market"]["dividend_model"] = "spot"
    return body


def _early_basket(random: np.random.Generator) -> Body:
    size = int(random.integers(2, 4))
    body, dates = basket_option(random, size, 1.0), int(random.integers(2, 13))
    terms = body["contract"]
    terms["exercise"] = (
        "american" if size == 2 and random.random() < 0.6 else {"end": terms["maturity"], "count": dates}
    )
    for asset in body["market"]["assets"][1:]:
        asset["dividends"] = [each for each in asset.get("dividends", []) if each["time"] < terms["maturity"]]
    return {**body, "tolerance": 3 * body["tolerance"]}


def draw_widely(random: np.random.Generator) -> Body:
    kinds = (flat_american, lambda numbers: one_asset_option(numbers, 0.5), _average, _early_basket, draw)
    body = kinds[random.choice(5, p=[0.3, 0.3, 0.24, 0.1, 0.06])](random)
    return {**body, "method": {"name": "principal_axes"}, "time_limit": 15}


def is_flat(body: Body) -> bool:
    """With one exercise boundary, as QuantLib's engine needs."""
    (asset,), rate = body["market"]["assets"], body["market"]["rate"]
    is_plain = all(
        isinstance(each, float) and each > 0 for each in (rate, asset["volatility"], asset["dividend_yield"])
    )
    return is_plain and not asset.keys() & {"dividends", "quanto"} and body["contract"]["exercise"] == "american"


def reference(body: Body) -> tuple[float, float]:
    terms, size = body["contract"], len(body["market"]["assets"])
    if terms.get("exercise", "european") == "european" and terms.get("on") != "geometric":
        return sobol_price(body)
    if size == 1:
        return (american_price if is_flat(body) else tree_price)(body)
    name = "fourier" if size <= 3 or terms["on"] == "geometric" else "monte_carlo"
    return by_other_method(body, name)


def greek_reference(body: Body) -> GreekReferences:
    """The boundary moves with the ratio of the rate to the yield, so their steps are small beside both."""
    (asset,), maturity = body["market"]["assets"], body["contract"]["maturity"]
    smaller = min(body["market"]["rate"], asset["dividend_yield"]) * maturity
    by_spot = differenced(american_price, {**body, "greeks": ["delta", "gamma", "vega"]}, maturity, 0.004)
    by_rate = differenced(american_price, {**body, "greeks": ["rho", "dividend"]}, maturity, 0.008 * min(smaller, 0.5))
    return {**by_spot, **by_rate}


STUDY = Study(
    problems="Early exercise on one asset, from hours to 50 years and on up to 1,000 dates, a sixth of all beside the "
    "exercise boundary; baskets, spreads, digitals and averages on up to 12 assets and 400 fixings. Volatilities from "
    "1% to 150%, rates from -3% to 25%, short windows in curves, quanto, and dividends of every kind.",
    references="None shares the method's code: a trinomial tree on one asset, with QuantLib's fixed-point engine for "
    "Greeks; SciPy's Sobol points for Europeans; and `fourier` or `monte_carlo` for early exercise on baskets.",
    count=400,
    seed=31_415_926,
    draw=draw_widely,
    reference=reference,
    greek_reference=greek_reference,
)

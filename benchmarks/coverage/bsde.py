"""The BSDE method on wide Black-Scholes markets, and on rainbows, local volatility and nonlinear drivers."""

from typing import Any

import numpy as np

from benchmarks.coverage.differences import differenced
from benchmarks.coverage.draws import correlation_matrix, log_uniform, pick
from benchmarks.coverage.lognormal import GREEKS, basket_option, by_other_method, deviation_of, one_asset_option
from benchmarks.coverage.study import Body, GreekReferences, Study
from benchmarks.marks import price_here
from tests.support.one_asset import tree_price
from tests.support.rainbows import rainbow_price
from tests.support.requests import market, option, request
from tests.support.semilinear import line_price
from tests.support.sobol_paths import sobol_price

Random = np.random.Generator


def _market(random: Random, size: int, **more: Any) -> Body:
    spots, volatilities = random.uniform(85, 115, size).tolist(), random.uniform(0.12, 0.45, size).tolist()
    yields = (random.uniform(0, 0.08, size) * random.integers(2)).tolist()
    more = {"correlation": correlation_matrix(random, size), **more}
    return market(size, spots, volatilities, random.uniform(0, 0.08), yields, **more)


def _terms(random: Random, early: float) -> Body:
    """`early` is the chance of early exercise."""
    maturity, dates = log_uniform(random, 0.2, 2.5), int(random.integers(2, 13))
    exercise = [np.linspace(0, maturity, dates + 1)[1:].tolist(), "american", "european"]
    return {"maturity": maturity, "exercise": exercise[random.choice(3, p=[early / 3, 2 * early / 3, 1 - early])]}


def _option(random: Random, early: float, **more: Any) -> Body:
    right = "put" if random.random() < 0.6 else "call"
    return option(right, random.uniform(80, 120), **_terms(random, early), **more)


def _driver(random: Random) -> str:
    """A higher rate for borrowing, either party's default, or a hazard that falls as the value rises."""
    spread, threshold = round(random.uniform(0.01, 0.08), 4), round(random.uniform(2, 10), 2)
    return str(
        random.choice(
            [
                f"-rate*Y + {spread}*max(hedge - Y, 0)",
                f"-rate*Y - {spread}*max(Y - hedge, 0)",
                f"-rate*Y - {spread}*max(Y, 0)",
                f"-rate*Y + {spread}*abs(hedge)/2",
                f"-rate*Y - min(max({4 * spread}*(2 - Y/{threshold}), 0.01), {4 * spread})*Y",
            ]
        )
    )


def basket(random: Random) -> Body:
    return request(_market(random, int(random.integers(2, 11))), _option(random, 0.5))


def geometric(random: Random) -> Body:
    digital = {"digital": 20.0} if random.random() < 0.3 else {}
    contract = _option(random, 0.0 if digital else 0.8, on="geometric", **digital)
    return request(_market(random, int(random.integers(1, 9))), contract)


def rainbow(random: Random) -> Body:
    assets = _market(random, int(random.integers(2, 8)), correlation=random.uniform(0, 0.7))
    return request(assets, _option(random, 0.0, on=str(random.choice(["max", "min"]))))


def local(random: Random) -> Body:
    floor, rise, width = random.uniform(0.12, 0.25), random.uniform(0.05, 0.25), random.uniform(15, 50)
    smile = f"{floor:.3f} + {rise:.3f}*(1 - exp(-((S - 100)/{width:.1f})^2))"
    skew = f"({floor:.3f} + {rise:.3f}/(1 + exp((S - 100)/{width:.1f})))*exp(-0.1*t)"
    assets = _market(random, 1, **({"driver": _driver(random)} if random.random() < 0.3 else {}))
    assets["assets"][0]["volatility"] = {"type": "local", "formula": str(random.choice([smile, skew]))}
    return request(assets, _option(random, 0.4))


def nonlinear(random: Random) -> Body:
    size = int(random.integers(1, 6))
    assets = _market(random, size, driver=_driver(random))
    if random.random() < 0.3:
        return request(assets, _option(random, 0.6, on="geometric"))
    mean = f"({'*'.join(asset['name'] for asset in assets['assets'])})^(1/{size})"
    low, high = round(random.uniform(80, 100)), round(random.uniform(102, 125))
    payoffs = ["max(G - {0}, 0) - 2*max(G - {1}, 0)", "abs(G - {1}) - 10", "max(G - {0}, 0) - max(G - {1}, 0) - 5"]
    payoff = str(random.choice(payoffs)).format(low, high).replace("G", mean)
    return request(assets, {"type": "formula", "payoff": payoff, **_terms(random, 0.0)})


def _plain(random: Random) -> Body:
    kinds = (basket, geometric, rainbow, local, nonlinear)
    body = kinds[random.choice(len(kinds), p=[0.2, 0.1, 0.1, 0.15, 0.45])](random)
    tightest = 0.005 if body["contract"]["exercise"] == "european" else 0.015
    return {**body, "tolerance": log_uniform(random, tightest, 0.05)}


def _one_asset(random: Random) -> Body:
    """A third have Greeks. The tolerance is a share of what is at stake: the spot's deviation."""
    body = one_asset_option(random, busy=0.6, deviation=2.0)
    terms, spot = body["contract"], body["market"]["assets"][0]["spot"]
    if random.random() < 0.15:
        terms["exercise"] = "european"
    stake = spot * min(deviation_of(body["market"], terms["maturity"]), 1.0)
    is_quick = isinstance(terms["exercise"], str) or terms["exercise"]["count"] <= 50
    greeks = GREEKS if random.random() < 1 / 3 and is_quick else []
    return {**body, "tolerance": stake * log_uniform(random, 1e-3, 1e-2), "greeks": greeks}


def _wide_basket(random: Random) -> Body:
    size = int(log_uniform(random, 2, 13))
    body = basket_option(random, size, 1.5)
    terms, stake = body["contract"], 100 * min(deviation_of(body["market"], body["contract"]["maturity"]), 1.0)
    if size <= 4 and random.random() < 0.6:
        dates = {"end": terms["maturity"], "count": int(random.integers(2, 13))}
        return {**body, "contract": {**terms, "exercise": pick(random, "american", dates)}, "tolerance": stake / 150}
    terms["digital"] = stake if random.random() < 0.2 else None
    return {**body, "tolerance": stake * log_uniform(random, 1e-3, 1e-2)}


def draw(random: Random) -> Body:
    body = (_plain, _one_asset, _wide_basket)[random.choice(3, p=[0.3, 0.45, 0.25])](random)
    return {**body, "method": {"name": "bsde", "seed": int(random.integers(2**31))}, "time_limit": 20}


def _wide_reference(body: Body) -> tuple[float, float]:
    if len(body["market"]["assets"]) == 1:
        return tree_price(body)
    return by_other_method(body, "principal_axes") if "exercise" in body["contract"] else sobol_price(body)


def greek_reference(body: Body) -> GreekReferences:
    return differenced(tree_price, body, body["contract"]["maturity"], step=0.1)


def reference(body: Body) -> tuple[float, float]:
    contract = body["contract"]
    if "dividend_model" in body["market"]:
        return _wide_reference(body)
    if contract.get("on") in ("max", "min"):
        return rainbow_price(body), 1e-7
    if contract["type"] == "formula" or contract.get("on") == "geometric" or len(body["market"]["assets"]) == 1:
        return line_price(body)
    other = price_here({**body, "tolerance": body["tolerance"] / 30, "method": {"name": "principal_axes"}})
    return other.price, other.error or 0.0


STUDY = Study(
    problems="Options on one asset, from hours to 50 years and on up to 1,000 dates, and baskets, spreads and digitals "
    "on up to 12: volatilities from 1% to 150%, rates from -3% to 25%, short windows in curves, quanto, and escrowed "
    "and proportional dividends. Three in ten are on flat markets: baskets, geometric means, rainbows, local "
    "volatility, and convex, concave and mixed drivers. European, Bermudan and American, each with its own seed.",
    references="A trinomial tree on one asset, also for Greeks; SciPy's Sobol points for European baskets, and "
    "principal_axes for others; explicit finite differences for drivers and local volatility; quadrature for rainbows.",
    count=100,
    seed=20110223,
    draw=draw,
    reference=reference,
    greek_reference=greek_reference,
)

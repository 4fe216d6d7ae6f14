"""The BSDE method on baskets, rainbows, local volatility and nonlinear drivers."""

from typing import Any

import numpy as np

from benchmarks.coverage.draws import correlation_matrix, log_uniform
from benchmarks.coverage.study import Body, Study
from benchmarks.marks import price_here
from tests.support.rainbows import rainbow_price
from tests.support.requests import market, option, request
from tests.support.semilinear import line_price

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


def draw(random: Random) -> Body:
    kinds = (basket, geometric, rainbow, local, nonlinear)
    body = kinds[random.choice(len(kinds), p=[0.25, 0.15, 0.1, 0.15, 0.35])](random)
    tightest = 0.005 if body["contract"]["exercise"] == "european" else 0.015
    method = {"name": "bsde", "seed": int(random.integers(2**31))}
    return {**body, "tolerance": log_uniform(random, tightest, 0.05), "method": method}


def reference(body: Body) -> tuple[float, float]:
    contract = body["contract"]
    if contract.get("on") in ("max", "min"):
        return rainbow_price(body), 1e-7
    if contract["type"] == "formula" or contract.get("on") == "geometric" or len(body["market"]["assets"]) == 1:
        return line_price(body)
    other = price_here({**body, "tolerance": body["tolerance"] / 30, "method": {"name": "principal_axes"}})
    return other.price, other.error or 0.0


STUDY = Study(
    problems="Baskets, geometric means, digitals and rainbows on 1 to 10 assets, local volatility, and convex, concave "
    "and mixed drivers on options and formulas; European, Bermudan and American; each with its own seed, at 5e-5 to "
    "5e-4 of the notional, or from 1.5e-4 with early exercise.",
    references="Explicit finite differences where the problem reduces to one dimension, quadrature for rainbows, and "
    "principal_axes at a thirtieth of the tolerance for baskets.",
    count=100,
    seed=20110223,
    draw=draw,
    reference=reference,
)

"""Random baskets."""

import numpy as np

from basketry import Request
from basketry.execution.inline import finish
from basketry.methods.principal_axes.adaptive import solve_basket
from basketry.methods.principal_axes.reduction import basket_of
from basketry.problem import resolve
from basketry.problem.resolve import notional
from benchmarks.coverage.draws import correlation_matrix, log_uniform
from benchmarks.coverage.study import Body, Study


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


def reference(body: Body) -> tuple[float, float]:
    problem = resolve(Request.model_validate(body))
    estimate, _ = finish(solve_basket(basket_of(problem), problem.tolerance / 50, budget=1.5))
    return estimate.price, estimate.error or 0.0


STUDY = Study(
    problems="Baskets, geometric averages and digitals on 2 to 12 assets, with mixed signs, a week to ten years, "
    "volatilities to 100%, all exercise styles, and tolerances from 1e-5 to 1e-3 of the notional; 15 s each.",
    references="The same method, aiming at a fiftieth of the tolerance.",
    count=500,
    seed=31_415_926,
    draw=draw,
    reference=reference,
)

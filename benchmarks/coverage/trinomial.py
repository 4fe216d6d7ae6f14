"""Random American calls and puts on one asset, of those that `auto` gives to the lattices first."""

import numpy as np

from basketry import Request
from basketry.pricing.choice import first_choice
from basketry.problem import resolve
from benchmarks.coverage.draws import log_uniform
from benchmarks.coverage.lognormal import one_asset_option
from benchmarks.coverage.principal_axes import flat_american, is_flat
from benchmarks.coverage.study import Body, Study
from benchmarks.marks import price_here
from tests.support.quantlib import american_price


def _on_large_dividends(random: np.random.Generator) -> Body:
    """Which may wipe the spot out, and may fall soon after today or soon before maturity."""
    body, count = one_asset_option(random, busy=0.0), int(log_uniform(random, 1, 40))
    (asset,), maturity = body["market"]["assets"], body["contract"]["maturity"]
    times = maturity * np.sin(np.pi / 2 * random.random(count)) ** 2
    amounts = asset["spot"] * log_uniform(random, 0.003, 0.9) / count * random.uniform(0.2, 1, count)
    asset["dividends"] = [
        {"time": time, "amount": amount} for time, amount in zip(times.tolist(), amounts.tolist(), strict=True)
    ]
    return body


def draw(random: np.random.Generator) -> Body:
    kinds = (flat_american, lambda numbers: one_asset_option(numbers, 0.6), _on_large_dividends)
    while True:
        body = kinds[random.integers(3)](random)
        body["market"]["dividend_model"], body["contract"]["exercise"] = "spot", "american"
        body.update(greeks=[], tolerance=body["market"]["assets"][0]["spot"] * log_uniform(random, 2e-6, 1e-3))
        if first_choice(resolve(Request.model_validate(body))).name == "trinomial":
            return body


def reference(body: Body) -> tuple[float, float]:
    if is_flat(body):
        return american_price(body)
    tolerance = min(body["tolerance"] / 30, 1e-6 * body["market"]["assets"][0]["spot"])
    grids = price_here({**body, "method": {"name": "finite_difference"}, "tolerance": tolerance, "time_limit": 2})
    return grids.price, grids.error


STUDY = Study(
    problems="American calls and puts on one asset, from hours to 50 years, a sixth of them beside the exercise "
    "boundary. Curves with short windows, quanto, and up to 40 dividends, which may exceed the spot.",
    references="QuantLib's fixed-point engine in flat markets, and otherwise `finite_difference`.",
    count=600,
    seed=1979,
    draw=draw,
    reference=reference,
)

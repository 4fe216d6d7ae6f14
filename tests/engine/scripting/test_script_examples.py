"""The example scripts, priced whole, against their term sheets written out in NumPy."""

import json
from pathlib import Path

import numpy as np
import pytest

from basketry import price

EXAMPLES = Path(__file__).parents[3] / "examples"
PATHS = 400_000


def example(name):
    return json.loads((EXAMPLES / f"{name}.json").read_text())


def performances(market, step, count):
    """Spot over today's spot at each date, by path and asset, with the discount factor."""
    volatilities = np.array([asset["volatility"] for asset in market["assets"]])
    drifts = market["rate"] - np.array([asset["dividend_yield"] for asset in market["assets"]]) - volatilities**2 / 2
    correlation = np.where(np.eye(len(drifts)), 1.0, market.get("correlation", 0.0))
    random, logs = np.random.default_rng(1), 0.0
    for date in range(1, count + 1):
        noise = random.standard_normal((PATHS, len(drifts))) @ np.linalg.cholesky(correlation).T
        logs = logs + drifts * step + volatilities * np.sqrt(step) * noise
        yield np.exp(logs), np.exp(-market["rate"] * step * date)


def asian_basket(market):
    fixings = [100 * levels.mean(axis=1) for levels, _ in performances(market, 1 / 12, 12)]
    return np.exp(-market["rate"]) * np.maximum(np.mean(fixings, axis=0) - 100, 0)


def cliquet(market):
    levels = np.array([np.ones(PATHS), *(levels[:, 0] for levels, _ in performances(market, 0.25, 8))])
    returns = np.clip(levels[1:] / levels[:-1] - 1, -0.05, 0.05)
    return 100 * np.exp(-2 * market["rate"]) * np.maximum(returns.sum(axis=0), 0)


def autocallable(market):
    paid, alive, last_coupon = 0.0, True, 0
    for date, (levels, discount) in enumerate(performances(market, 0.5, 6), 1):
        worst = levels.min(axis=1)
        paid = paid + alive * discount * (4 * (date - last_coupon) * (worst >= 0.7) + 100 * (worst >= 1))
        last_coupon, alive = np.where(worst >= 0.7, date, last_coupon), alive & (worst < 1)
    return paid + alive * discount * np.where(worst >= 0.6, 100, 100 * worst)


@pytest.mark.parametrize("payments", [asian_basket, cliquet, autocallable])
def test_an_example_pays_what_its_term_sheet_says(payments):
    request = example(payments.__name__.replace("_", "-"))
    result, samples = price(request), payments(request["market"])
    assert result.converged
    assert result.price == pytest.approx(samples.mean(), abs=result.error + 3.5 * samples.std() / np.sqrt(PATHS))


def test_the_annuity_is_worth_what_an_independent_regression_found():
    result = price(example("gmwb") | {"time_limit": 600})
    assert result.converged
    assert result.price == pytest.approx(1.2745, abs=result.error + 0.002)

"""A Bermudan digital by plain simulation. Under a positive rate it is taken on the first date in the money."""

import numpy as np

from tests.support.plain_markets import correlation_of


def _moves(random, market, years, count):
    """Of the log spots less their carry, in a flat market with jumps."""
    jumps, volatilities = market["jumps"], np.array([asset["volatility"] for asset in market["assets"]])

    def normals(owner):
        root = np.linalg.cholesky(correlation_of({"assets": market["assets"], **owner}))
        return random.standard_normal((count, len(volatilities))) @ root.T

    if jumps["type"] == "merton":
        mean, spread = np.array(jumps["mean"]), np.array(jumps["volatility"])
        number = random.poisson(jumps["intensity"] * years, (count, 1))
        drift = volatilities**2 / 2 + jumps["intensity"] * np.expm1(mean + spread**2 / 2)
        jumped = number * mean + np.sqrt(number) * spread * normals(jumps)
        return jumped + np.sqrt(years) * volatilities * normals(market) - drift * years
    nu, theta = jumps["nu"], np.array(jumps["theta"])
    growth = nu * (theta + volatilities**2 / 2)
    if jumps["type"] == "nig":
        clock, drift = random.wald(years, years**2 / nu, (count, 1)), (1 - np.sqrt(1 - 2 * growth)) / nu
    else:
        clock, drift = random.gamma(years / nu, nu, (count, 1)), -np.log1p(-growth) / nu
    return theta * clock + np.sqrt(clock) * volatilities * normals(market) - drift * years


def first_passage_price(body, paths=400_000):
    """With its accuracy."""
    market, terms, random = body["market"], body["contract"], np.random.default_rng(0)
    carries = market["rate"] - np.array([asset["dividend_yield"] for asset in market["assets"]])
    holdings = np.tile(np.multiply(terms["weights"], [asset["spot"] for asset in market["assets"]]), (paths, 1))
    dates, level = (
        [*terms["exercise"], terms["maturity"]],
        {"max": np.max, "min": np.min, "basket": np.sum}[terms["on"]],
    )
    moments = np.zeros(2)
    for date, years in zip(dates, np.diff(dates, prepend=0.0), strict=True):
        holdings = holdings * np.exp(carries * years + _moves(random, market, years, len(holdings)))
        taken = (level(holdings, axis=1) > terms["strike"]) == (terms["right"] == "call")
        moments += taken.sum() / paths * (terms["digital"] * np.exp(-market["rate"] * date)) ** np.array([1, 2])
        holdings = holdings[~taken]
    return moments[0], 3.3 * np.sqrt(max(moments[1] - moments[0] ** 2, 0) / paths) + 5 * terms["digital"] / paths

"""European options on a maximum or a minimum by plain quadrature, with no transform and no grid of spots.

Given the jumps' clock the log spots are normal. If their correlation has one factor, then given that factor they
are independent, and the law of their extreme is a product.
"""

import numpy as np
from scipy import special, stats

_FACTOR = np.linspace(-9, 9, 91)
_FACTOR_WEIGHTS = stats.norm.pdf(_FACTOR) / stats.norm.pdf(_FACTOR).sum()
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(200)


def _matrix(correlation, size):
    return np.where(np.eye(size), 1.0, np.asarray(correlation, dtype=float))


def _clock(jumps, maturity):
    """Nodes and weights for the random time. The first node takes all the mass below it."""
    nu = jumps["nu"]
    if jumps["type"] == "variance_gamma":
        law = stats.gamma(maturity / nu, scale=nu)
    else:
        law = stats.invgauss(nu / maturity, scale=maturity**2 / nu)
    step = min(0.3, np.sqrt(nu / maturity) / 2)
    times = np.exp(np.arange(np.log(1e-12 * maturity), np.log(20 * maturity + 200 * nu), step))
    weights = law.pdf(times) * times * step
    weights[0] += 1 - weights.sum()
    return times[weights > 1e-30], weights[weights > 1e-30]


def _normal_mixture(market, maturity):
    """Weights, means and covariances of the log spots, before the drift that keeps the forwards."""
    volatilities = np.array([asset["volatility"] for asset in market["assets"]])
    size, jumps = len(volatilities), market.get("jumps")
    diffusion = _matrix(market.get("correlation", 1), size) * np.outer(volatilities, volatilities)
    if jumps is None:
        return [(1.0, np.zeros(size), maturity * diffusion)]
    if jumps["type"] == "merton":
        jump = _matrix(jumps.get("correlation", 1), size) * np.outer(jumps["volatility"], jumps["volatility"])
        chances = enumerate(stats.poisson.pmf(np.arange(80), jumps["intensity"] * maturity))
        mean = np.array(jumps["mean"])
        return [(chance, n * mean, maturity * diffusion + n * jump) for n, chance in chances if chance > 1e-18]
    times, weights = _clock(jumps, maturity)
    return [
        (weight, time * np.array(jumps["theta"]), time * diffusion) for time, weight in zip(times, weights, strict=True)
    ]


def _loadings(covariance):
    size = len(covariance)
    if size == 1 or not covariance[0, 1]:
        loadings = np.zeros(size)
    elif size == 2:
        first = np.sqrt(abs(covariance[0, 1]) * np.sqrt(covariance[0, 0] / covariance[1, 1]))
        loadings = np.array([first, covariance[0, 1] / first])
    else:
        first = np.sqrt(covariance[0, 1] * covariance[0, 2] / covariance[1, 2])
        loadings = np.array([first, *(covariance[0, 1:] / first)])
    assert np.allclose(np.triu(covariance - np.outer(loadings, loadings), 1), 0), "needs one factor"
    return loadings


def _chance_above(on, logs, mean, covariance):
    loadings = _loadings(covariance)
    own = np.sqrt(np.diag(covariance) - loadings**2)
    scores = (logs[:, None, None] - mean - _FACTOR[:, None] * loadings) / own
    if on == "min":
        return special.ndtr(-scores).prod(axis=-1) @ _FACTOR_WEIGHTS
    return -np.expm1(special.log_ndtr(scores).sum(axis=-1)) @ _FACTOR_WEIGHTS


def _expected_payoff(contract, mean, covariance):
    on, strike, is_call = contract["on"], contract["strike"], contract["right"] == "call"
    if contract.get("digital") is not None:
        above = _chance_above(on, np.log([strike]), mean, covariance)[0]
        return contract["digital"] * (above if is_call else 1 - above)
    extreme, deviations = {"max": np.max, "min": np.min}[on], np.sqrt(np.diag(covariance))
    low, high = extreme(mean - 8 * deviations), extreme(mean + (8 + deviations) * deviations)
    middle = np.clip(np.log(strike), low, high)
    start, end = (middle, high) if is_call else (low, middle)
    logs = start + (end - start) * (_NODES + 1) / 2
    above = _chance_above(on, logs, mean, covariance)
    uncertain = (end - start) / 2 * _WEIGHTS @ (np.exp(logs) * (above if is_call else 1 - above))
    return uncertain + max(np.exp(low) - strike if is_call else strike - np.exp(high), 0.0)


def rainbow_price(request):
    """For flat rates and volatilities, and positive weights and strike."""
    market, contract = request["market"], request["contract"]
    maturity, mixture = contract["maturity"], _normal_mixture(market, contract["maturity"])
    carry = np.array([market["rate"] - asset["dividend_yield"] for asset in market["assets"]])
    forwards = np.array([asset["spot"] for asset in market["assets"]]) * np.exp(carry * maturity)
    growth = sum(weight * np.exp(mean + np.diag(covariance) / 2) for weight, mean, covariance in mixture)
    origin = np.log(np.asarray(contract.get("weights", 1.0)) * forwards / growth)
    expected = sum(weight * _expected_payoff(contract, origin + mean, spread) for weight, mean, spread in mixture)
    return float(np.exp(-market["rate"] * maturity) * expected)

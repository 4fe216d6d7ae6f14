"""Markets and a shorthand for the Fourier method's tests and benchmarks."""

import numpy as np

from basketry import price
from tests.support.requests import market, request

MERTON = {"type": "merton", "intensity": 0.8, "mean": [-0.2, 0.1], "volatility": [0.25, 0.15], "correlation": -0.3}
VARIANCE_GAMMA = {"type": "variance_gamma", "nu": 0.3, "theta": [-0.2, -0.1]}
NIG = {"type": "nig", "nu": 0.4, "theta": [-0.25, 0.05]}

# Leentvaar and Oosterlee, section 4.1.
_VOLATILITIES = [0.25, 0.35, 0.20, 0.25, 0.20, 0.21, 0.27]
_YIELDS = [0.05, 0.07, 0.04, 0.06, 0.04, 0.03, 0.02]
_CORRELATION = [
    [1.00, -0.65, 0.25, 0.20, 0.25, -0.05, 0.05],
    [-0.65, 1.00, 0.50, 0.10, 0.25, 0.11, -0.016],
    [0.25, 0.50, 1.00, 0.37, 0.25, 0.21, 0.076],
    [0.20, 0.10, 0.37, 1.00, 0.25, 0.27, 0.13],
    [0.25, 0.25, 0.25, 0.25, 1.00, 0.14, -0.04],
    [-0.05, 0.11, 0.21, 0.27, 0.14, 1.00, 0.19],
    [0.05, -0.016, 0.076, 0.13, -0.04, 0.19, 1.00],
]


def paper_market(count):
    correlation = np.array(_CORRELATION)[:count, :count].tolist()
    return market(count, volatility=_VOLATILITIES, rate=0.045, dividend_yield=_YIELDS, correlation=correlation)


def pair(jumps=None, **changes):
    """Two assets that differ in every way."""
    terms = {"spot": [95.0, 110.0], "volatility": [0.3, 0.2], "dividend_yield": [0.01, 0.04], "correlation": 0.4}
    return market(2, **{**terms, **changes}, **({"jumps": jumps} if jumps else {}))


def fourier(market, contract, tolerance=None, greeks=(), **settings):
    wishes = {"greeks": list(greeks), **({"tolerance": tolerance} if tolerance else {})}
    return price(request(market, contract, {"name": "fourier", **settings}, **wishes))

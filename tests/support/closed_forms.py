"""Textbook prices, as independent truth."""

import math

from scipy.stats import norm


def black(forward, strike, variance, discount=1.0, right="call"):
    """Black's formula; `variance` is the total variance of the log price."""
    sign, deviation = (1 if right == "call" else -1), math.sqrt(variance)
    upper = math.log(forward / strike) / deviation + deviation / 2
    return discount * sign * (forward * norm.cdf(sign * upper) - strike * norm.cdf(sign * (upper - deviation)))


def black_scholes(spot=100.0, strike=100.0, volatility=0.2, rate=0.05, maturity=1.0, dividend_yield=0.0, right="call"):
    forward = spot * math.exp((rate - dividend_yield) * maturity)
    return black(forward, strike, volatility**2 * maturity, math.exp(-rate * maturity), right)

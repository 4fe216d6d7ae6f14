"""Explicit finite differences for the semilinear equation on a line, as independent truth for the BSDE method.

The line is one asset, or the geometric mean of several, which is itself lognormal.
"""

import math

import numpy as np

from basketry import Request
from basketry.problem import VolatilityCurve, resolve

_REACH = 5.5


def _dynamics(model):
    """Today's level, its yield, and its variance as a function of time and level."""
    yields = np.array([each.values[0] for each in model.yields])
    if not isinstance(model.volatilities[0], VolatilityCurve):
        (local,) = model.volatilities
        return model.spots[0], yields[0], lambda time, spots: local.evaluate({"t": time, "S": spots}) ** 2
    covariance = model.covariance(0.0, 1.0)
    variance = covariance.mean()
    level, drag = math.exp(np.log(model.spots).mean()), (covariance.diagonal().mean() - variance) / 2
    return level, yields.mean() + drag, lambda time, spots: variance


def _price(problem, cells):
    model, claim = problem.model, problem.product
    rate, maturity, dates = model.rate.values[0], claim.maturity, len(claim.exercise_times)
    penalty = getattr(problem.settings, "penalty", None)
    level, dividend, variance_at = _dynamics(model)
    largest = max(np.max(variance_at(time, level * np.geomspace(0.02, 50, 99))) for time in (0.0, maturity))
    reach = _REACH * math.sqrt(largest * maturity) + abs(rate - dividend) * maturity
    logs, spacing = np.linspace(-reach, reach, cells + 1, retstep=True)
    spots, steps = level * np.exp(logs), dates * math.ceil(1.5 * largest * maturity / spacing**2 / dates)
    inner, duration = spots[1:-1], maturity / steps
    within_cells = spots[:, None] * np.exp(spacing * (np.arange(200) - 99.5) / 200)
    values = claim.payoff(maturity, [within_cells] * model.size).mean(axis=1)
    payoff = claim.payoff(maturity, [spots] * model.size)
    for step in range(steps - 1, -1, -1):
        time = (step + 0.5) * duration
        hedge, curvature = (values[2:] - values[:-2]) / (2 * spacing), np.diff(values, 2) / spacing**2
        inputs = {"t": time, "rate": rate, "Y": values[1:-1], "hedge": hedge}
        driver = -rate * values[1:-1] if model.driver is None else model.driver.evaluate(inputs, [inner] * model.size)
        values[1:-1] += duration * (
            variance_at(time, inner) / 2 * (curvature - hedge) + (rate - dividend) * hedge + driver
        )
        values[[0, -1]] = 2 * values[[1, -2]] - values[[2, -3]]
        if penalty is not None:
            values += duration * penalty * np.maximum(payoff - values, 0.0)
        elif claim.american or (step > 0 and step % (steps // dates) == 0):
            values = np.maximum(values, payoff)
    return float(values[cells // 2])


def line_price(body, cells=600):
    """The price and its accuracy, for flat rates, evenly spaced dates and a payoff that does not depend on time."""
    problem = resolve(Request.model_validate(body))
    coarse, fine = _price(problem, cells // 2), _price(problem, cells)
    return fine + (fine - coarse) / 3, abs(fine - coarse) / 2 + 1e-7

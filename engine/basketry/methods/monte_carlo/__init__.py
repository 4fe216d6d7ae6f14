"""Monte Carlo on scrambled Sobol paths, with regression and a dual bound for early exercise."""

import math

import numpy as np

from basketry.execution import Resources
from basketry.execution.inline import finish
from basketry.methods.interface import Objection
from basketry.methods.monte_carlo.forecast import cost
from basketry.methods.monte_carlo.solver import replay, solve
from basketry.problem import Problem, RandomClock, resolve
from basketry.schema.request import Request
from basketry.simulation import fill_normals, stream_key

__all__ = ["cost", "objection", "replay", "solve", "warm"]


def objection(problem: Problem) -> Objection | None:
    model = problem.model
    if model.driver is not None:
        return Objection(("market", "driver"), "a driver")
    if isinstance(model.jumps, RandomClock) and model.correlation[: model.size, model.size :].any():
        return Objection(
            ("market", "factor_correlation"), "an asset on a random clock that is correlated with a factor"
        )
    return None


def warm() -> None:
    """A small Bermudan option on the better of two assets, one with a stochastic variance, meets every kernel."""
    heston = {"type": "heston", "initial": 0.04, "mean": 0.04, "speed": 1.0, "volatility": 0.3, "correlation": 0.0}
    assets = [{"name": "A", "spot": 1.0, "volatility": heston}, {"name": "B", "spot": 1.0, "volatility": 0.2}]
    request = {
        "market": {"rate": 0.0, "assets": assets, "correlation": 0.0},
        "contract": {"type": "option", "right": "call", "on": "max", "strike": 1.0, "maturity": 1.0, "exercise": [0.5]},
        "method": {"name": "monte_carlo", "paths": 64, "steps": 8},
    }
    finish(solve(resolve(Request.model_validate(request)), Resources(math.inf)))
    fill_normals(stream_key(0), 0, np.empty(1))

"""Shorthand for the Monte Carlo tests."""

from basketry import Request
from basketry.execution import Control
from basketry.execution.local_runner import LocalRunner
from basketry.pricing import run_request
from tests.support.requests import request


def simulate(market, contract, tolerance=None, greeks=(), threads=1, **settings):
    body = request(market, contract, {"name": "monte_carlo", **settings}, tolerance=tolerance, greeks=list(greeks))
    return run_request(Request.model_validate(body), LocalRunner(threads), Control.within(None))


def script(source):
    return {"type": "script", "source": source}


def by_grids(market, contract, tolerance, method="finite_difference"):
    """Another method's price and error."""
    body = request(market, contract, method, tolerance=tolerance)
    result = run_request(Request.model_validate(body), LocalRunner(1), Control.within(None))
    return result.price, result.error

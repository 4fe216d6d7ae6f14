"""Shorthand for the BSDE method's tests."""

from basketry import Request
from basketry.execution import Control
from basketry.execution.local_runner import LocalRunner
from basketry.pricing import run_request
from tests.support.requests import request

BORROWING = "-rate*Y + 0.05*max(hedge - Y, 0)"


def formula(payoff, maturity=1.0, **more):
    return {"type": "formula", "payoff": payoff, "maturity": maturity, **more}


def body(market, contract, tolerance=0.05, greeks=(), **settings):
    return request(market, contract, {"name": "bsde", **settings}, tolerance=tolerance, greeks=list(greeks))


def solved(body, threads=1, control=None):
    return run_request(Request.model_validate(body), LocalRunner(threads), control or Control())

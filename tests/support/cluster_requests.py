"""A request of several tasks for each method, for comparing digits between clusters."""

from basketry import Request
from basketry.execution import Control
from basketry.pricing import run_request
from tests.support.requests import market, option, request

_MARKET = market(3, volatility=[0.2, 0.3, 0.25], correlation=0.4)
_PUT = option("put")
REQUESTS = {
    method["name"]: request(_MARKET, contract, method, greeks=["delta"])
    for contract, method in [
        (option("put", exercise=[0.5, 1.0]), {"name": "principal_axes", "components": 1, "order": 1}),
        (_PUT, {"name": "finite_difference", "level": 4, "truncation": 3, "steps": 8}),
        (_PUT, {"name": "fourier", "grid": "full", "level": 5, "partitions": 4}),
        (_PUT, {"name": "monte_carlo", "paths": 2**14}),
        (_PUT, {"name": "bsde", "points": 200, "samples": 100, "iterations": 2}),
    ]
}


def digits(result):
    """Every figure of a result in JSON's form, less those that describe the run."""
    return {key: result[key] for key in ("price", "error", "greeks", "greek_errors", "method")}


def digits_on(runner, body):
    return digits(run_request(Request.model_validate(body), runner, Control.within(400)).model_dump(mode="json"))


def digits_over_http(http):
    replies = {name: http.post("/v1/price", json=body | {"time_limit": 400}) for name, body in REQUESTS.items()}
    return {name: digits(reply.raise_for_status().json()) for name, reply in replies.items()}

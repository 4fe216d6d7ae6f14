"""Finite-difference requests, and single grids of them."""

import basketry
from basketry.methods.finite_difference.domain import domain_for
from basketry.methods.finite_difference.space import Resolution, Space
from basketry.methods.finite_difference.tasks import solve_grid
from basketry.problem import resolve
from tests.support.requests import request


def heston(initial=0.04, mean=0.04, speed=1.5, volatility=0.5, correlation=-0.6):
    parameters = {"initial": initial, "mean": mean, "speed": speed, "volatility": volatility}
    return {"type": "heston", **parameters, "correlation": correlation}


def barrier(kind, level, rebate=0.0, asset="A1"):
    return {"kind": kind, "level": level, "rebate": rebate, "asset": asset}


def on_grids(market, contract, tolerance=1e-3, greeks=(), **settings):
    method = {"name": "finite_difference", **settings}
    return basketry.price(request(market, contract, method, tolerance=tolerance, greeks=list(greeks)))


def problem_of(market, contract, **settings):
    return resolve(
        basketry.Request.model_validate(request(market, contract, {"name": "finite_difference", **settings}))
    )


def space_of(problem, cells, steps):
    return Space(problem, domain_for(problem), Resolution(cells, steps))


def on_one_grid(problem, cells, steps):
    return solve_grid(problem, domain_for(problem), Resolution(cells, steps)).reading[0]

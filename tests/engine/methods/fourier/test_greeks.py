"""Greeks from the transform and from replays, against differences of an independent price."""

import copy
from functools import cache

import numpy as np
import pytest

from basketry import Request, price
from basketry.execution import Resources
from basketry.execution.inline import finish
from basketry.methods import method_named
from basketry.problem import resolve, shifts
from benchmarks.coverage.fourier import STUDY
from benchmarks.coverage.study import trial
from tests.support.closed_forms import black_scholes
from tests.support.fourier import MERTON, VARIANCE_GAMMA, fourier, pair
from tests.support.rainbows import rainbow_price
from tests.support.requests import market, option, request

ALL = ["delta", "gamma", "vega", "rho", "theta", "correlation"]
MODELS = {"none": None, "merton": MERTON, "gamma": VARIANCE_GAMMA}
WORST_OF = option("put", on="min")


@cache
def true_greeks(model):
    def price(first=0.0, second=0.0, volatility=0.0, rate=0.0, years=0.0, correlation=0.0):
        body = copy.deepcopy(request(pair(MODELS[model]), WORST_OF))
        body["market"]["assets"][0]["spot"] += first
        body["market"]["assets"][1]["spot"] += second
        body["market"]["assets"][0]["volatility"] += volatility
        body["market"]["rate"] += rate
        body["market"]["correlation"] += correlation
        body["contract"]["maturity"] -= years
        return rainbow_price(body)

    def slope(name, step):
        return (price(**{name: step}) - price(**{name: -step})) / (2 * step)

    corners = sum(one * other * price(0.02 * one, 0.02 * other) for one in (1, -1) for other in (1, -1))
    return {
        ("delta", "A1"): slope("first", 0.01),
        ("gamma", "A1", "A1"): (price(0.02) - 2 * price() + price(-0.02)) / 0.02**2,
        ("gamma", "A1", "A2"): corners / 0.04**2,
        ("vega", "A1"): slope("volatility", 1e-4),
        ("rho",): slope("rate", 1e-4),
        ("theta",): slope("years", 1e-3),
        ("correlation", "A1", "A2"): slope("correlation", 1e-3),
    }


def entry(greeks, path):
    for key in path:
        greeks = greeks[key]
    return greeks


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("settings", [{"tolerance": 5e-4}, {"level": 8}], ids=["turned", "pinned"])
def test_every_greek_lies_within_its_error(model, settings):
    result = fourier(pair(MODELS[model]), WORST_OF, greeks=ALL, **settings)
    for path, truth in true_greeks(model).items():
        error = entry(result.greek_errors, path)
        assert abs(entry(result.greeks, path) - truth) <= error + 1e-7, path
        assert error < 0.02 * abs(truth), path


def test_a_bermudans_greeks_satisfy_the_pricing_equation():
    contract = option("put", on="min", exercise=[0.25, 0.5, 0.75])
    result = fourier(pair(), contract, 1e-3, greeks=["delta", "gamma", "theta"])
    spots, moves = np.array([95.0, 110.0]), np.array([95 * 0.3, 110 * 0.2])
    delta = np.array(list(result.greeks["delta"].values()))
    gamma = np.array([list(row.values()) for row in result.greeks["gamma"].values()])
    diffusion = 0.5 * moves @ (np.array([[1, 0.4], [0.4, 1]]) * gamma) @ moves
    assert result.greeks["theta"] == pytest.approx(
        0.05 * result.price - [0.04, 0.01] * spots @ delta - diffusion, abs=5e-3
    )


def test_perfectly_correlated_assets_still_get_a_delta_each():
    result = fourier(market(2, correlation=1.0), option(weights=[0.25, 0.75]), 1e-4, greeks=["delta"])
    delta = (black_scholes(100.01) - black_scholes(99.99)) / 0.02
    assert result.greeks["delta"] == pytest.approx({"A1": 0.25 * delta, "A2": 0.75 * delta}, abs=2e-4)


@pytest.mark.parametrize("factor", [1.02, 0.8, 3.0])
@pytest.mark.parametrize("volatility", [0.0, 0.3])
def test_a_replay_holds_its_bar_however_far_the_market_moves(factor, volatility):
    resources = Resources(1e9)
    contract = option(on="max", exercise=[0.1, 0.5])
    problem = resolve(Request.model_validate(request(market(2), contract, "fourier", tolerance=1e-3)))
    layout = finish(method_named("fourier").solve(problem, resources)).layout
    moved = shifts.with_spots(problem, np.array([100 * factor, 100]))
    moved = shifts.with_volatility_shifts(moved, np.array([volatility, 0.0]))
    estimate = finish(method_named("fourier").replay(moved, layout, resources))
    assets = market(2, spot=[100 * factor, 100], volatility=[0.2 + volatility, 0.2])
    assert abs(estimate.price - rainbow_price(request(assets, option(on="max")))) <= estimate.error < 5e-3


@pytest.mark.parametrize(
    ("volatility", "rate", "jumps", "terms", "gamma"),
    [
        (0.13, 0.05, {"type": "variance_gamma", "nu": 0.25, "theta": [-0.15]}, option(maturity=1 / 365), 0.192481),
        (0.0, 0.03, {"type": "merton", "intensity": 5, "mean": [-0.05], "volatility": [0.1]}, option("put"), 0.015574),
    ],
)
def test_gamma_holds_with_no_diffusion(volatility, rate, jumps, terms, gamma):
    result = fourier(market(1, volatility=volatility, rate=rate, jumps=jumps), terms, 1e-3, ["gamma"])
    assert abs(result.greeks["gamma"]["A1"]["A1"] - gamma) <= result.greek_errors["gamma"]["A1"]["A1"] + 0.005 * gamma


@pytest.mark.parametrize("exercise", ["american", [0.3, 0.45, 1.0]])
def test_the_forward_pass_agrees_with_principal_axes(exercise):
    where = market(2, volatility=[0.2, 0.35], dividend_yield=[0.0, 0.03], correlation=0.4)
    body = request(where, option("put", exercise=exercise), greeks=["vega", "rho", "theta", "dividend", "correlation"])
    ours, theirs = (price({**body, "method": {"name": name}}) for name in ("fourier", "principal_axes"))
    assert ours.work.components == price({**body, "method": {"name": "fourier"}, "greeks": []}).work.components
    for name in body["greeks"]:
        value, error, other, slack = (flat(each[name]) for r in (ours, theirs) for each in (r.greeks, r.greek_errors))
        assert (abs(value - other) <= error + slack).all()
        assert error.max() < 0.05 * abs(value).max()


def flat(tree):
    return np.hstack([flat(each) for each in tree.values()]) if isinstance(tree, dict) else np.array([tree])


@pytest.mark.parametrize("method", [{"name": "fourier"}, {"name": "finite_difference", "solver": "multigrid"}])
@pytest.mark.parametrize("spot", [80.7, 81.2, 82.5])
def test_greeks_hold_beside_the_exercise_boundary(method, spot):
    body = request(market(1, spot, dividend_yield=0.001), option("put", exercise="american"), method, tolerance=1e-2)
    assert trial(STUDY, {**body, "greeks": ["delta", "gamma", "vega"]}).furthest[0] <= 1

from itertools import pairwise

import numpy as np
import pytest

from basketry import Request
from basketry.problem import resolve
from basketry.simulation import Draws, Simulator, brownian_increments, principal_rotation, stream_key
from basketry.simulation.mean_reversion import revert
from tests.support.requests import market, option, request

HESTON = {"type": "heston", "initial": 0.04, "mean": 0.06, "speed": 1.5, "volatility": 0.8, "correlation": -0.7}
CIR = {"type": "cir", "initial": 0.02, "mean": 0.05, "speed": 1.0, "volatility": 0.3}
MERTON = {"type": "merton", "intensity": 1.5, "mean": [-0.2, 0.1], "volatility": [0.2, 0.1], "correlation": 0.4}
MARKETS = {
    "curves": market(volatility={"type": "curve", "times": [0.5, 2], "values": [0.3, 0.25]}),
    "heston and cir": market(1, volatility=HESTON, rate=CIR, factor_correlation=[["A1", "rate", 0.3]]),
    "local": market(volatility={"type": "local", "formula": "0.3 * (100 / S)^0.5"}),
    "table": market(volatility={"type": "local", "times": [1], "spots": [80, 120], "values": [[0.4, 0.2]]}),
    "merton": market(jumps=MERTON),
    "variance gamma": market(jumps={"type": "variance_gamma", "nu": 0.3, "theta": [-0.2, 0.1]}),
    "nig": market(jumps={"type": "nig", "nu": 0.3, "theta": [-0.2, 0.1]}),
}


def model_of(terms):
    return resolve(Request.model_validate(request(terms, option()))).model


def simulated(model, times, state=None):
    simulator = Simulator(model, principal_rotation(model, model.spots))
    draws, interest = Draws(np.array([stream_key(0)]), 0, 2**15), 0.0
    state = simulator.start(draws.size) if state is None else state
    for (start, end), increments in zip(
        pairwise(times), brownian_increments(times, draws, simulator.width), strict=True
    ):
        interest += simulator.step(state, start, end, simulator.shocks(end - start, increments)).interest
    return state, np.exp(-interest)


@pytest.mark.parametrize("name", MARKETS)
def test_discounted_spots_are_martingales(name):
    model = model_of(MARKETS[name])
    state, discount = simulated(model, np.linspace(0, 1, 9).tolist())
    assert (np.exp(state[: model.size]) * discount).mean(axis=1) == pytest.approx(100, abs=0.25)


def test_a_block_can_start_at_any_time_and_state():
    model = model_of(MARKETS["curves"])
    state, _ = simulated(model, [0.5, 2.0], np.full((2, 2**15), np.log(50.0)))
    assert np.exp(state).mean(axis=1) == pytest.approx(50 * np.exp(0.05 * 1.5), rel=1e-4)
    assert np.cov(state) == pytest.approx((0.25**2 * 2 - 0.3**2 * 0.5) * np.array([[1, 0.5], [0.5, 1]]), rel=1e-3)


@pytest.mark.parametrize("initial", [0.0, 0.001, 0.3])
def test_a_square_root_step_has_the_exact_mean_and_variance(initial):
    normals = Draws(np.array([stream_key(0)]), 0, 2**17).normals(0, 1)[0]
    values, decay = np.full(normals.size, initial), np.exp(-2 * 0.25)
    revert(values, 0.5 * normals, 0.25, mean=0.04, speed=2.0, volatility=0.9, square_root=True)
    assert values.min() >= 0
    assert values.mean() == pytest.approx(0.04 + (initial - 0.04) * decay, rel=1e-3)
    assert values.var() == pytest.approx(0.81 * (1 - decay) / 2 * (initial * decay + 0.02 * (1 - decay)), rel=5e-3)


def test_a_factor_that_would_cross_its_floor_is_reflected():
    factor = {"name": "x", "initial": 0.0, "drift": "0", "diffusion": "1", "floor": 0.0}
    state, _ = simulated(model_of(market(1, factors=[factor])), np.linspace(0, 1, 9).tolist())
    assert state[1].mean() == pytest.approx(np.sqrt(2 / np.pi), abs=0.01)

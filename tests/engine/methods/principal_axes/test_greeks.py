import copy

import numpy as np
import pytest

import basketry
from tests.support.requests import market, option, request

ALL = ["delta", "gamma", "vega", "rho", "theta", "correlation"]
CORRELATION = [[1.0, 0.2, 0.6], [0.2, 1.0, -0.3], [0.6, -0.3, 1.0]]
MARKET = market(3, [100.0, 80.0, 120.0], [0.3, 0.2, 0.4], 0.06, [0.01, 0.0, 0.03], CORRELATION)
CONTRACTS = {
    "european": option("put"),
    "spread": option(strike=-20.0, weights=[1.0, -2.0, 0.4]),
    "digital": option(digital=10.0),
    "geometric": option(on="geometric"),
    "american": option("put", exercise="american"),
    "american geometric": option("put", on="geometric", exercise="american"),
    "bermudan spread": option("put", -20.0, weights=[1.0, -2.0, 0.4], exercise=[0.5]),
}


def moved(contract, greek, amount):
    place, contract = copy.deepcopy(MARKET), dict(contract)
    if greek == "rho":
        place["rate"] += amount
    elif greek == "theta":
        contract["maturity"] -= amount
        if isinstance(contract.get("exercise"), list):
            contract["exercise"] = [time - amount for time in contract["exercise"]]
    elif greek == "correlation":
        place["correlation"][0][2] = place["correlation"][2][0] = 0.6 + amount
    else:
        place["assets"][2]["spot" if greek == "delta" else "volatility"] += amount
    tolerance = 1e-4 if "exercise" in contract else 1e-7
    return basketry.price(request(place, contract, "principal_axes", tolerance=tolerance, greeks=["delta"]))


@pytest.mark.parametrize("name", CONTRACTS)
def test_greeks_match_fresh_solves_of_moved_markets(name):
    contract = CONTRACTS[name]
    result = basketry.price(request(MARKET, contract, "principal_axes", tolerance=2e-4, greeks=ALL))
    entries = {"delta": (1.0, "A3"), "vega": (0.01, "A3"), "rho": (0.004,), "theta": (0.01,)}
    for greek, (step, *path) in {**entries, "correlation": (0.03, "A1", "A3")}.items():
        up, down = moved(contract, greek, step), moved(contract, greek, -step)
        value, error = result.greeks[greek], result.greek_errors[greek]
        for key in path:
            value, error = value[key], error[key]
        assert value == pytest.approx((up.price - down.price) / (2 * step), rel=3e-3), greek
        assert error < 0.02 * abs(value), greek
        if greek == "delta":
            column = {asset: (up.greeks[greek][asset] - down.greeks[greek][asset]) / 2 for asset in ("A1", "A2", "A3")}
            assert result.greeks["gamma"]["A3"] == pytest.approx(column, rel=0.01)


def test_american_greeks_of_many_assets_satisfy_the_pricing_equation():
    volatilities = np.linspace(0.2, 0.45, 20)
    place = market(20, 100.0, volatilities.tolist(), correlation=0.4)
    result = basketry.price(request(place, option("put", exercise="american"), greeks=["delta", "gamma", "theta"]))
    gamma = np.array([list(row.values()) for row in result.greeks["gamma"].values()])
    covariance = (0.4 + 0.6 * np.eye(20)) * np.outer(volatilities, volatilities)
    carry = 0.05 * (100 * sum(result.greeks["delta"].values()) - result.price)
    assert result.greeks["theta"] == pytest.approx(-carry - 1e4 * np.sum(gamma * covariance) / 2, rel=0.01)
    assert np.linalg.eigvalsh(gamma)[0] > -0.01 * np.linalg.eigvalsh(gamma)[-1]


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize("exercise", ["european", "american"])
def test_greeks_at_the_limit_of_correlation(size, exercise):
    def priced(correlation, **more):
        contract = option("put", exercise=exercise)
        return basketry.price(request(market(size, correlation=correlation), contract, tolerance=1e-4, **more))

    result, pairs = priced(1.0, greeks=ALL), size * (size - 1) / 2
    slope = (result.price - priced(0.98).price) / 0.02 / pairs
    assert result.greeks["correlation"]["A1"]["A2"] == pytest.approx(slope, rel=0.02)
    assert result.greeks["gamma"]["A1"] == pytest.approx(priced(0.98, greeks=["gamma"]).greeks["gamma"]["A1"], rel=0.03)


def test_an_option_that_is_exercised_today_has_the_greeks_of_its_payoff():
    result = basketry.price(request(market(spot=50.0), option("put", exercise="american"), greeks=ALL))
    assert result.price == pytest.approx(50, abs=result.error)
    assert result.greeks["delta"] == pytest.approx({"A1": -0.5, "A2": -0.5}, abs=1e-6)
    assert [result.greeks["theta"], result.greeks["gamma"]["A1"]["A1"]] == pytest.approx([0, 0], abs=1e-3)

import numpy as np
import pytest

from basketry import Refusal
from basketry.models.resolve import resolve_market
from basketry.models.submarket import submarket
from basketry.schema.market import Market
from tests.support.requests import market

HESTON = {"type": "heston", "initial": 0.04, "mean": 0.05, "speed": 1.0, "volatility": 0.3, "correlation": -0.4}
VASICEK = {"type": "vasicek", "initial": 0.02, "mean": 0.03, "speed": 0.5, "volatility": 0.01}


def resolved(body):
    return resolve_market(Market.model_validate(body))


def test_keeps_what_moves_the_assets_and_nothing_else():
    factors = [
        {"name": name, "initial": 0.04, "drift": drift, "diffusion": "0.01"}
        for name, drift in (("level", "0"), ("unused", "v"), ("v", "level - v"))
    ]
    body = market(
        3,
        volatility=[{"type": "local", "formula": "sqrt(v)"}, HESTON, HESTON],
        dividend_yield=[0.0, VASICEK, 0.01],
        rate=VASICEK,
        correlation=[["A1", "A2", 0.1], ["A1", "A3", 0.2], ["A2", "A3", 0.3]],
        factors=factors,
        factor_correlation=[["A1", "v", -0.5], ["rate", "A3", 0.15]],
    )
    part = submarket(resolved(body), [2, 0])
    assert part.motions == ("A3", "A1", "variance:A3", "rate", "level", "v")
    assert [factor.name for factor in part.factors] == ["level", "v"]
    assert part.correlation[:2].tolist() == [[1, 0.2, -0.4, 0.15, 0, 0], [0.2, 1, 0, 0, 0, -0.5]]


def test_jumps_follow_their_assets():
    merton = {"type": "merton", "intensity": 1, "mean": [1, 2, 3], "volatility": [1, 2, 3], "correlation": 0.5}
    jumps = submarket(resolved(market(3, jumps=merton)), [2, 0]).jumps
    assert (jumps.mean.tolist(), jumps.covariance.tolist()) == ([3, 1], [[9, 1.5], [1.5, 1]])
    clock = {"type": "nig", "nu": 0.1, "theta": [-0.1, -0.2, -0.3]}
    assert submarket(resolved(market(3, jumps=clock)), [1]).jumps.theta.tolist() == [-0.2]


def test_a_driver_keeps_reading_the_same_asset():
    model = resolved(market(3, driver="A3 - Y"))
    assert submarket(model, [2, 0]).driver.evaluate({"Y": 1.0}, np.array([7.0, 5.0])) == 6
    with pytest.raises(Refusal, match="driver reads 'A3'"):
        submarket(model, [0])

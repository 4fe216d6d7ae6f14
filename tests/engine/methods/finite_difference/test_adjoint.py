"""Greeks from the adjoint solve, against closed forms and against shifted markets."""

import numpy as np
import pytest

from basketry.methods.finite_difference import tasks
from benchmarks.coverage import finite_difference as study
from benchmarks.coverage.study import trial
from tests.support.grids import barrier, on_grids
from tests.support.requests import market, option, request

TABLE = {"type": "local", "times": [0.2, 1.0], "spots": [70, 100, 140], "values": [[0.3, 0.2, 0.18], [0.27, 0.22, 0.2]]}
CURVE = {"type": "curve", "times": [0.4, 0.8, 1.5], "values": [0.2, 0.24, 0.22]}
RATES = {"type": "curve", "times": [0.3, 0.7, 2.0], "values": [0.03, 0.045, 0.05]}
CASH = {"dividends": [{"time": 0.3, "amount": 2.0}, {"time": 0.8, "amount": 1.0, "fraction": 0.02}]}
QUANTO = {"quanto": {"rate": 0.02, "fx_volatility": 0.15, "fx_correlation": -0.6}}
NOTE = """hit = 0; loop (2) loop (8) Theta 1/16; if (A1 < 80) hit = 1; end; end; if (A1 >= 110) V = 105; end; end;
if (hit) V = min(A1, 100); else V = 100; end;"""
GREEKS = ["vega", "vega_buckets", "rho", "rho_buckets", "dividend", "theta", "correlation"]


def flattened(tree):
    branches = tree.values() if isinstance(tree, dict) else tree
    return np.concatenate([flattened(each) for each in branches]) if isinstance(tree, dict | list) else np.array([tree])


@pytest.mark.parametrize(
    ("count", "volatility", "extra", "contract"),
    [
        (1, TABLE, CASH, option("put", exercise="american")),
        (1, CURVE, {**CASH, **QUANTO}, option(strike=90.0, exercise="american")),
        (1, TABLE, QUANTO, option("put", exercise=[0.5, 0.75])),
        (1, 0.2, CASH, option(barrier=barrier("down_out", 90.0, 1.0))),
        (1, 0.2, {"dividends": [{"time": 0.5, "amount": 90.0}]}, option("put", 20.0)),
        (1, TABLE, CASH, {"type": "script", "source": NOTE}),
        (2, 0.25, {**CASH, **QUANTO}, option(on="max")),
        (2, 0.25, {}, option("put", exercise="american")),
    ],
)
def test_the_adjoint_agrees_with_shifted_markets(count, volatility, extra, contract, monkeypatch):
    assets = market(count, volatility=volatility, rate=RATES, **({"correlation": 0.8} if count > 1 else {}))
    assets["assets"][0].update(extra)
    tolerance = 5e-3 if count == 1 else 3e-2
    adjoint = on_grids(assets, contract, tolerance, GREEKS)
    monkeypatch.setattr(tasks, "_MOST_ADJOINT_AXES", 0)
    shifted = on_grids(assets, contract, tolerance, GREEKS)
    assert adjoint.work.components < shifted.work.components / 4
    for name in GREEKS:
        found, truth = flattened(adjoint.greeks[name]), flattened(shifted.greeks[name])
        error = flattened(adjoint.greek_errors[name])
        assert (np.abs(found - truth) <= error + flattened(shifted.greek_errors[name])).all(), name
        assert error.max() <= 0.03 * np.abs(truth).max() + 0.05, name


@pytest.mark.parametrize("spot", [80.0, 80.8, 81.0, 81.5])
def test_greeks_beside_the_exercise_boundary(spot):
    """It lies at 80.87, where gamma jumps by 0.038."""
    body = request(market(1, spot=spot), option("put", exercise="american"), "finite_difference", tolerance=8e-3)
    outcome = trial(study.STUDY, {**body, "greeks": ["delta", "gamma", "vega", "rho"]})
    assert outcome.furthest[0] <= 1
    assert outcome.greeks["gamma/A1/A1"].bar < 0.038 / 4

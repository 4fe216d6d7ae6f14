"""Heston's variances and Merton's jumps in the fused kernel, against Fourier's method and the stepwise paths."""

import pytest

from basketry import Request, price
from basketry.methods.monte_carlo.multilevel.solver import is_multilevel
from basketry.problem import resolve
from tests.support.bars import assert_holds
from tests.support.monte_carlo import script, simulate
from tests.support.requests import market, option, request

HESTON = {"type": "heston", "initial": 0.06, "mean": 0.04, "speed": 2.0, "volatility": 0.6, "correlation": -0.6}
GREEKS = ["delta", "gamma", "vega", "rho", "theta"]
WORST = "min(A1, A2)"
NOTE = script(
    f"hit = 0; loop (2) loop (30) Theta 1/126; if ({WORST} < 80) hit = 1; end; end; V = V + 2; "
    f"if ({WORST} >= 100) V = 100; end; end; V = 100 - hit * max(100 - {WORST}, 0);"
)


def jumps(assets):
    sizes = {"type": "merton", "intensity": 2.0, "mean": [-0.08] * assets, "volatility": [0.1] * assets}
    return sizes | ({"correlation": 0.5} if assets > 1 else {})


def first(tree):
    return first(next(iter(tree.values()))) if isinstance(tree, dict) else tree


@pytest.mark.parametrize(
    ("today", "tolerance"),
    [
        (market(1, volatility=HESTON), 0.03),
        (market(1, jumps=jumps(1)), 0.002),
        (market(1, volatility=HESTON, jumps=jumps(1)), 0.03),
    ],
    ids=["heston", "merton", "bates"],
)
def test_a_put_and_its_adjoint_greeks_are_those_of_the_characteristic_function(today, tolerance):
    put = script("Theta 0.5; V = max(100 - A1, 0);")
    assert is_multilevel(resolve(Request.model_validate(request(today, put, greeks=GREEKS))))
    exact = price(request(today, option("put", maturity=0.5), "fourier", tolerance=1e-5, greeks=GREEKS))
    result = simulate(today, put, tolerance, GREEKS)
    assert_holds(result, exact.price, exact.error)
    for name in GREEKS:
        value, truth, error = first(result.greeks[name]), first(exact.greeks[name]), first(result.greek_errors[name])
        assert abs(value - truth) <= error + first(exact.greek_errors[name]), name
        assert error < 0.25 * abs(truth), name


@pytest.mark.parametrize(
    "today",
    [market(2, 97.0, [HESTON, 0.25], correlation=0.5), market(2, 97.0, jumps=jumps(2))],
    ids=["heston", "merton"],
)
def test_a_note_with_a_dated_knock_in_is_that_of_plain_steps(today):
    stepwise = simulate(today, NOTE, paths=2**16, steps=120)
    assert_holds(simulate(today, NOTE, 0.06), stepwise.price, stepwise.error)

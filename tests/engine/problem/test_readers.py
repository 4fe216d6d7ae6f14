"""A desk's request with wrong values put anywhere is priced, or refused by field. Nothing else happens."""

import copy
import math

import numpy as np
import pytest
from pydantic import ValidationError

from basketry import Refusal, Request, TimeLimitReached, price
from tests.support.requests import market, option, request

SURFACE = {
    "type": "implied",
    "times": ["3M", "1Y"],
    "strikes": [80, 100, 120],
    "values": [[0.3, 0.24, None], [0.27, 0.23, 0.21]],
}
MARKET = market(2, volatility=[SURFACE, 0.2], date="2027-01-15")
for asset in MARKET["assets"]:
    asset["fixings"] = {"2026-09-15": 100.0, "2026-12-15": 91.0}
    asset["dividends"] = [{"time": "2027-05-10", "amount": 2.0, "fraction": 0.01}]
    asset["quanto"] = {"rate": 0.02, "fx_volatility": 0.1, "fx_correlation": -0.3}
QUARTERS = {"start": "2026-09-15", "end": "2027-09-15", "every": "3M", "calendar": "XNYS", "roll": "following"}
NOTE = {
    "type": "autocallable",
    "notional": 100,
    "initial": "2026-09-15",
    "observations": QUARTERS,
    "payment_lag": 2,
    "autocall": [1.0, 1.0, 0.95, None],
    "coupon": 0.02,
    "coupon_barrier": 0.7,
    "memory": True,
    "put_strike": 1.0,
    "funding_spread": 0.01,
    "knock_in": {"level": 0.6, "times": "continuous"},
}
AVERAGE = option(
    maturity="2027-09-15",
    average=QUARTERS,
    payment="1Y",
    barrier={"kind": "double_out", "level": [60, 150], "times": {"end": 0.5, "count": 30}, "rebate": 1},
)
NUMBERS = [0, -1, 1, 3, 1e-9, 0.999, 4.9, 99, 12_000, 1e14, None, [], [0.5, 0.5]]
WORDS = ["", "0D", "1D", "99Y", "9999Y", "0001-01-01", "9999-12-31", "2027-01-15", "2026-12-15", "2027-01-16", 0, 1e-9]


def leaves(tree):
    for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
        yield from leaves(value) if isinstance(value, dict | list) else [(tree, key)]


def mutated(seed):
    random = np.random.default_rng(seed)
    body = copy.deepcopy(request(MARKET, (NOTE, AVERAGE)[seed % 2]))
    places = [(part, key) for part, key in leaves(body) if key not in ("type", "name")]
    for part, key in (places[index] for index in random.choice(len(places), 1 + seed % 3 // 2)):
        choices = WORDS if isinstance(part[key], str) else NUMBERS
        part[key] = choices[random.integers(len(choices))]
    return body | {"tolerance": 5.0, "time_limit": 0.5, "greeks": ["delta", "theta"] * (seed % 5 == 0)}


def outcome(body):
    try:
        result = price(Request.model_validate(body))
    except ValidationError as faults:
        assert all(fault["loc"] for fault in faults.errors())
    except Refusal as refusal:
        assert refusal.location[0] in ("market", "contract"), refusal
    except TimeLimitReached:
        return "late"
    else:
        assert math.isfinite(result.price)
        assert result.converged or result.warnings
        return "priced"
    return "refused"


def test_wrong_values_are_priced_or_refused_by_field():
    outcomes = [outcome(mutated(seed)) for seed in range(200)]
    assert min(outcomes.count("priced"), outcomes.count("refused")) >= 20


def test_the_time_limit_stops_a_script_while_it_is_unrolled():
    contract = {"type": "script", "source": "x = 0; Theta 1; loop (900000) x = x + A1; end; V = x;"}
    with pytest.raises(TimeLimitReached) as stopped:
        price(request(market(1), contract, time_limit=0.2))
    assert any(frame.path.parent.name == "scripting" for frame in stopped.traceback)

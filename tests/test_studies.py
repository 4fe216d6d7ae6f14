"""The machinery of the coverage studies: it must see a wrong Greek, and find a fault that sampling misses."""

import math
from dataclasses import replace

import numpy as np
from scipy.stats import norm

from benchmarks.coverage.differences import differenced
from benchmarks.coverage.search import ChosenNumbers, search
from benchmarks.coverage.study import Study, trial, verdict


def _draw(random):
    asset = {"name": "A", "spot": random.uniform(80, 120), "volatility": 0.2}
    contract = {"type": "option", "right": "call", "strike": 100, "maturity": 1}
    market, greeks = {"rate": 0.03, "assets": [asset]}, ["delta", "gamma", "vega", "rho"]
    return {"market": market, "contract": contract, "tolerance": 1e-3, "greeks": greeks}


def _call(request):
    (asset,), strike = request["market"]["assets"], 100 * math.exp(-request["market"]["rate"])
    upper = math.log(asset["spot"] / strike) / asset["volatility"] + asset["volatility"] / 2
    return asset["spot"] * norm.cdf(upper) - strike * norm.cdf(upper - asset["volatility"]), 1e-12


STUDY = Study("", "", 5, 1, _draw, _call, lambda request: differenced(_call, request, 1.0))


def _verdict(study):
    return verdict(study, (trial(study, study.request(number)) for number in range(study.count)))


def test_a_study_judges_greeks():
    right, wrong = _verdict(STUDY), _verdict(replace(STUDY, greek_reference=lambda _: {"delta/A": (2.0, 0.0)}))
    assert (right["greeks"]["count"], right["greeks"]["outside"]) == (20, 0)
    assert (wrong["outside"], wrong["greeks"]["outside"], wrong["passed"]) == (0, 5, False)


def test_the_search_climbs_to_a_narrow_fault():
    def faulty(request):
        price, accuracy = _call(request)
        return price + 1 / (0.01 + abs(request["market"]["assets"][0]["spot"] - 93)), accuracy

    (worst, *_) = search(replace(STUDY, reference=faulty, greek_reference=None), 150, 1)["worst"]
    assert abs(worst["request"]["market"]["assets"][0]["spot"] - 93) < 0.1


def test_chosen_numbers_decide_every_kind_of_draw():
    numbers = ChosenNumbers(np.array([0.9]))
    assert (numbers.integers(10), numbers.choice(["a", "b"]), numbers.choice([1, 2], p=[0.95, 0.05])) == (9, "b", 1)
    assert np.allclose([numbers.uniform(0, 2, 2), numbers.normal(0, 1, 2)], [[1.8] * 2, [norm.ppf(0.9)] * 2])

"""Random vanillas, digitals and continuous barriers, which `auto` prices by formula."""

import math

import numpy as np
import QuantLib as ql

from benchmarks.coverage.differences import differenced
from benchmarks.coverage.draws import log_uniform
from benchmarks.coverage.lognormal import GREEKS
from benchmarks.coverage.study import Body, Study
from tests.support.quantlib import black_scholes_process

_KINDS = {
    "down_in": ql.Barrier.DownIn,
    "down_out": ql.Barrier.DownOut,
    "up_in": ql.Barrier.UpIn,
    "up_out": ql.Barrier.UpOut,
}
_DOUBLE_KINDS = ("double_in", "double_out")
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(80)
# Of the spot. QuantLib's normal distribution keeps fewer digits than a double has.
_ACCURACY = 2e-13


def draw(random: np.random.Generator) -> Body:
    maturity = log_uniform(random, 0.0005, 50)
    volatility = min(log_uniform(random, 0.01, 1.5), 3 / maturity**0.5)
    # Further from zero, QuantLib's own terms lose their digits.
    rate, paid = np.clip(
        random.uniform([-0.03, 0], [0.25, 0.1]), -1 / maturity, min(volatility / maturity**0.5, 2 / maturity)
    )
    deviation = min(volatility * maturity**0.5, 1.0)
    lower, upper = (100 * math.exp(side * deviation * log_uniform(random, 0.03, 2)) for side in (-1, 1))
    terms: Body = {"right": str(random.choice(["call", "put"])), "strike": 100 * math.exp(deviation * random.normal())}
    kind = str(random.choice(["vanilla", "digital", *_KINDS, *_DOUBLE_KINDS]))
    if kind in _KINDS:
        rebate = 3.0 * (random.random() < 0.5 and rate > 0)
        terms["barrier"] = {"kind": kind, "level": lower if kind.startswith("down") else upper, "rebate": rebate}
    elif kind in _DOUBLE_KINDS:
        terms["barrier"] = {"kind": kind, "level": [lower, upper * math.exp(0.1 * deviation)]}
    terms["digital"] = 100.0 if kind == "digital" else None
    asset = {"name": "A", "spot": 100.0, "volatility": volatility, "dividend_yield": float(paid)}
    contract = {"type": "option", "maturity": maturity, **terms}
    return {
        "market": {"rate": float(rate), "assets": [asset]},
        "contract": contract,
        "tolerance": 1e-6,
        "greeks": GREEKS,
    }


def _between_barriers(body: Body) -> float:
    """A double knock-out, by the sine series of the surviving paths' density."""
    (asset,), terms, rate = body["market"]["assets"], body["contract"], body["market"]["rate"]
    (lower, upper), variance = np.log(terms["barrier"]["level"]), asset["volatility"] ** 2 * terms["maturity"]
    start, tilt = math.log(asset["spot"]), (rate - asset["dividend_yield"]) / asset["volatility"] ** 2 - 0.5
    strike = np.clip(math.log(terms["strike"]), lower, upper)
    low, high = (strike, upper) if terms["right"] == "call" else (lower, strike)
    logs, waves = low + (high - low) * (1 + _NODES) / 2, np.arange(1, 30) * np.pi / (upper - lower)
    modes = np.exp(-(waves**2 + tilt**2) * variance / 2 - rate * terms["maturity"]) * np.sin(waves * (start - lower))
    density = np.exp(tilt * (logs - start)) * (np.sin(np.outer(logs - lower, waves)) @ modes) / (upper - lower)
    return float((high - low) * _WEIGHTS @ (density * np.abs(np.exp(logs) - terms["strike"])))


def reference(body: Body) -> tuple[float, float]:
    (asset,), terms = body["market"]["assets"], body["contract"]
    today, years, barrier = ql.Date(5, 1, 2026), terms["maturity"], terms.get("barrier")
    rates = (body["market"]["rate"] * years, asset["dividend_yield"] * years)  # scaled to one year
    process = black_scholes_process(today, ql.Actual365Fixed(), asset["spot"], asset["volatility"] * years**0.5, *rates)
    paying = (ql.Option.Call if terms["right"] == "call" else ql.Option.Put, terms["strike"])
    payoff = ql.CashOrNothingPayoff(*paying, terms["digital"]) if terms["digital"] else ql.PlainVanillaPayoff(*paying)
    claim = (payoff, ql.EuropeanExercise(today + 365))
    if barrier and barrier["kind"] in _KINDS:
        option = ql.BarrierOption(_KINDS[barrier["kind"]], barrier["level"], barrier["rebate"], *claim)
        option.setPricingEngine(ql.AnalyticBarrierEngine(process))
    else:
        option = ql.VanillaOption(*claim)
        option.setPricingEngine(ql.AnalyticEuropeanEngine(process))
    value = option.NPV()
    if barrier and barrier["kind"] in _DOUBLE_KINDS:
        value = _between_barriers(body) if barrier["kind"] == "double_out" else value - _between_barriers(body)
    return value, _ACCURACY * max(asset["spot"], terms["strike"])


STUDY = Study(
    problems="Vanillas, digitals, and single and double barriers on one asset, from hours to 50 years, with "
    "volatilities from 1% to 150% and spots beside the barrier.",
    references="QuantLib's analytic engines, a sine series for double barriers, and their differences.",
    count=500,
    seed=1973,
    draw=draw,
    reference=reference,
    greek_reference=lambda body: differenced(reference, body, body["contract"]["maturity"], step=0.002),
)

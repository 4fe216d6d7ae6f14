"""Random vanillas, digitals, continuous barriers and rainbows, which `auto` prices by formula."""

import math

import numpy as np
import QuantLib as ql

from benchmarks.coverage.differences import differenced
from benchmarks.coverage.draws import log_uniform, pick
from benchmarks.coverage.lognormal import GREEKS, by_other_method, deviation_of, lognormal_market
from benchmarks.coverage.study import Body, Study
from tests.support.quantlib import black_scholes_process
from tests.support.rainbows import rainbow_price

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
_QUADRATURE_ACCURACY = 1e-9


def _on_one_asset(random: np.random.Generator) -> Body:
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


def _on_extreme(random: np.random.Generator, market: Body, maturity: float, tolerance: float) -> Body:
    deviation, spots = min(deviation_of(market, maturity), 0.7), np.array([each["spot"] for each in market["assets"]])
    contract = {
        "type": "option",
        "right": pick(random, "call", "put"),
        "on": pick(random, "max", "min"),
        "weights": (100 * np.exp(0.5 * deviation * random.normal(size=len(spots))) / spots).tolist(),
        "strike": 100 * math.exp(1.5 * deviation * random.normal()),
        "maturity": maturity,
        "digital": 100.0 if random.random() < 0.25 else None,
    }
    return {"market": market, "contract": contract, "tolerance": tolerance}


def _rainbow(random: np.random.Generator) -> Body:
    """With one factor, the reference is exact and quick enough to difference."""
    maturity, has_one_factor = log_uniform(random, 0.003, 20), random.random() < 0.7
    size = int(random.integers(2, 7 if has_one_factor else 5))
    market = lognormal_market(random, size, maturity, 1.5, busy=0.0 if has_one_factor else 0.4)
    if not has_one_factor:
        return _on_extreme(random, market, maturity, log_uniform(random, 3e-3, 3e-2))
    loadings = random.uniform(0.05, 0.93, size) * random.choice([1, -1], size, p=[0.8, 0.2])
    del market["dividend_model"]
    market["correlation"] = np.where(np.eye(size), 1.0, np.outer(loadings, loadings)).tolist()
    return {**_on_extreme(random, market, maturity, log_uniform(random, 1e-5, 0.1)), "greeks": GREEKS * (size < 4)}


def _merton(random: np.random.Generator) -> Body:
    maturity = log_uniform(random, 0.003, 20)
    market = lognormal_market(random, 1, maturity, 1.5, busy=0.0)
    del market["dividend_model"]
    sizes = {"mean": [random.uniform(-0.5, 0.2)], "volatility": [random.uniform(0, 0.4)]}
    market["jumps"] = {"type": "merton", "intensity": min(log_uniform(random, 0.01, 20), 10 / maturity), **sizes}
    return {**_on_extreme(random, market, maturity, 1e-6), "greeks": GREEKS}


def draw(random: np.random.Generator) -> Body:
    return (_on_one_asset, _rainbow, _merton)[random.choice(3, p=[0.74, 0.2, 0.06])](random)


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
    if "on" in body["contract"]:
        if "dividend_model" in body["market"]:
            return by_other_method(body, "fourier")
        return rainbow_price(body), _QUADRATURE_ACCURACY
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
    "volatilities from 1% to 150% and spots beside the barrier. Europeans under Merton's jumps, and on the best or "
    "worst of up to six assets, some with curves, dividends and quanto.",
    references="QuantLib's analytic engines, a sine series for double barriers, a quadrature of its own for jumps and "
    "for rainbows on one factor, and their differences. Fourier grids for other rainbows.",
    count=500,
    seed=1973,
    draw=draw,
    reference=reference,
    greek_reference=lambda body: differenced(reference, body, body["contract"]["maturity"], step=0.002),
)

"""Finite differences on Heston, local-volatility, barrier, exchange-rate and early-exercise problems."""

import math
from collections.abc import Callable

import numpy as np
import QuantLib as ql
from scipy.integrate import quad
from scipy.stats import norm

from benchmarks.coverage.draws import log_uniform
from benchmarks.coverage.study import Body, Study
from benchmarks.marks import price_here

Random = np.random.Generator
_TODAY = ql.Date(1, 1, 2026)
_DAYS = ql.Actual365Fixed()


def _pick(random: Random, *choices):
    return choices[random.integers(len(choices))]


def _request(random: Random, volatility, level: float, longest: float = 5.0) -> Body:
    """A European option on one asset whose volatility is about `level`."""
    maturity = round(365 * log_uniform(random, 0.1, longest)) / 365
    strike = 100 * math.exp(random.uniform(-1.3, 1.3) * level * math.sqrt(maturity))
    asset = {"name": "A", "spot": 100.0, "volatility": volatility, "dividend_yield": random.uniform(0, 0.05)}
    return {
        "market": {"rate": random.uniform(-0.01, 0.08), "assets": [asset]},
        "contract": {"type": "option", "right": _pick(random, "call", "put"), "strike": strike, "maturity": maturity},
        "tolerance": log_uniform(random, 3e-4, 1e-2),
        "method": {"name": "finite_difference"},
    }


def heston(random: Random) -> Body:
    volatility = {
        "type": "heston",
        "initial": log_uniform(random, 0.01, 0.2),
        "mean": log_uniform(random, 0.02, 0.2),
        "speed": log_uniform(random, 0.5, 5),
        "volatility": log_uniform(random, 0.1, 1.2),
        "correlation": random.uniform(-0.9, 0.3),
    }
    return _request(random, volatility, math.sqrt((volatility["initial"] + volatility["mean"]) / 2), 10.0)


def local_volatility(random: Random) -> Body:
    level, skew, smile = random.uniform(0.12, 0.4), random.uniform(0, 0.7), random.uniform(0, 0.8)
    if random.random() < 0.6:
        formula = f"{level} * (1 + {smile} * (1 - exp(-log(S/100)^2 / 0.1)) * exp(-t/3)) * (200 / (100 + S))^{skew}"
        return _request(random, {"type": "local", "formula": formula}, level)
    spots, times = np.sort(random.uniform(50, 180, 7)) + 3 * np.arange(7), [0.25, 1.0, 3.0]
    values = level * (100 / spots) ** skew * random.uniform(0.9, 1.1, (3, 7))
    return _request(
        random, {"type": "local", "times": times, "spots": spots.tolist(), "values": values.tolist()}, level
    )


def barrier(random: Random) -> Body:
    level, kind = log_uniform(random, 0.08, 0.6), _pick(random, "down_out", "up_out", "down_in", "up_in")
    request = _request(random, level, level)
    distance = log_uniform(random, 0.05, 2.0) * level * math.sqrt(request["contract"]["maturity"])
    barrier = 100 * math.exp(distance if kind.startswith("up") else -distance)
    request["contract"]["barrier"] = {"kind": kind, "asset": "A", "level": barrier, "rebate": _pick(random, 0.0, 3.0)}
    return request


def exchange_rate(random: Random) -> Body:
    def short_rate() -> Body:
        return {
            "type": "vasicek",
            "initial": random.uniform(0, 0.06),
            "mean": random.uniform(0, 0.06),
            "speed": log_uniform(random, 0.05, 1.5),
            "volatility": log_uniform(random, 0.005, 0.05),
        }

    level = random.uniform(0.07, 0.25)
    request = _request(random, level, level, 10.0)
    market, correlations = request["market"], random.uniform(-0.45, 0.45, 3).tolist()
    market["rate"], market["assets"][0]["dividend_yield"] = short_rate(), short_rate()
    pairs = [("A", "rate"), ("A", "yield:A"), ("rate", "yield:A")]
    market["factor_correlation"] = [[*pair, value] for pair, value in zip(pairs, correlations, strict=True)]
    return request


def early_exercise(random: Random) -> Body:
    request = _pick(random, heston, local_volatility, barrier)(random)
    contract = request["contract"]
    dates = (contract["maturity"] * np.linspace(0, 1, random.integers(3, 14))[1:]).tolist()
    contract["exercise"] = _pick(random, "american", "american", dates)
    request["tolerance"] = log_uniform(random, 1e-3, 1e-2)
    return request


def rainbow(random: Random) -> Body:
    request = _request(random, random.uniform(0.15, 0.45), 0.15, 3.0)
    other = {"name": "B", "spot": random.uniform(85, 115), "volatility": random.uniform(0.15, 0.45)}
    request["market"]["assets"].append({**other, "dividend_yield": random.uniform(0, 0.08)})
    request["market"]["correlation"] = random.uniform(-0.5, 0.85)
    request["contract"].update(on=_pick(random, "max", "min"), exercise="american")
    request["tolerance"] = log_uniform(random, 5e-3, 2e-2)
    return request


KINDS: tuple[Callable[[Random], Body], ...] = (
    heston,
    local_volatility,
    barrier,
    exchange_rate,
    early_exercise,
    rainbow,
)


def _quantlib_price(request: Body) -> float:
    """By the analytic Heston or barrier engine."""
    ql.Settings.instance().evaluationDate = _TODAY
    contract, (asset,) = request["contract"], request["market"]["assets"]
    rate, payout = (
        ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, value, _DAYS))
        for value in (request["market"]["rate"], asset["dividend_yield"])
    )
    spot, volatility = ql.QuoteHandle(ql.SimpleQuote(asset["spot"])), asset["volatility"]
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if contract["right"] == "call" else ql.Option.Put, contract["strike"])
    exercise = ql.EuropeanExercise(_TODAY + round(365 * contract["maturity"]))
    if terms := contract.get("barrier"):
        kind = getattr(ql.Barrier, terms["kind"].title().replace("_", ""))
        option = ql.BarrierOption(kind, terms["level"], terms["rebate"], payoff, exercise)
        surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(_TODAY, ql.NullCalendar(), volatility, _DAYS))
        option.setPricingEngine(ql.AnalyticBarrierEngine(ql.BlackScholesMertonProcess(spot, payout, rate, surface)))
    else:
        parameters = (volatility[name] for name in ("initial", "speed", "mean", "volatility", "correlation"))
        option, model = (
            ql.VanillaOption(payoff, exercise),
            ql.HestonModel(ql.HestonProcess(rate, payout, spot, *parameters)),
        )
        option.setPricingEngine(ql.AnalyticHestonEngine(model, 1e-12, 100_000))
    return option.NPV()


def _exchange_rate_price(request: Body) -> float:
    """Black's formula on the forward, whose volatility takes in both Vasicek bonds'."""
    market, contract, (asset,) = request["market"], request["contract"], request["market"]["assets"]
    maturity, rates = contract["maturity"], (market["rate"], asset["dividend_yield"])
    correlation = np.eye(3)
    correlation[np.triu_indices(3, 1)] = [2 * value for *_, value in market["factor_correlation"]]

    def duration(rate: Body, years: float) -> float:
        return -math.expm1(-rate["speed"] * years) / rate["speed"]

    def bond(rate: Body) -> float:
        variance = quad(lambda years: (rate["volatility"] * duration(rate, years)) ** 2, 0, maturity)[0]
        return math.exp(
            variance / 2 - rate["mean"] * maturity - (rate["initial"] - rate["mean"]) * duration(rate, maturity)
        )

    def variance_rate(years: float) -> float:
        domestic, foreign = (rate["volatility"] * duration(rate, years) for rate in rates)
        loadings = np.array([asset["volatility"], domestic, -foreign])
        return loadings @ correlation @ loadings

    deviation, sign = math.sqrt(quad(variance_rate, 0, maturity)[0]), 1 if contract["right"] == "call" else -1
    received, paid = asset["spot"] * bond(rates[1]), contract["strike"] * bond(rates[0])
    upper = math.log(received / paid) / deviation + deviation / 2
    return sign * (received * norm.cdf(sign * upper) - paid * norm.cdf(sign * (upper - deviation)))


def exact_price(request: Body) -> float | None:
    volatility = request["market"]["assets"][0]["volatility"]
    if "exercise" in request["contract"] or (isinstance(volatility, dict) and volatility["type"] == "local"):
        return None
    return _exchange_rate_price(request) if "factor_correlation" in request["market"] else _quantlib_price(request)


def reference(request: Body) -> tuple[float, float]:
    if (exact := exact_price(request)) is not None:
        return float(exact), 1e-8
    own = price_here(request)
    finer = price_here({**request, "tolerance": max(own.error / 8, request["tolerance"] / 300), "time_limit": 20})
    return finer.price, finer.error / 2


STUDY = Study(
    problems="Heston (Feller's condition often failing), local-volatility, barrier and three-factor exchange-rate "
    "options, early exercise on the first three, and American options on the best or worst of two assets, "
    "at tolerances of 3e-4 to 2e-2 on a spot of 100.",
    references="QuantLib's analytic Heston and barrier engines and the exchange-rate closed form; "
    "for the rest, finer grids asked for an eighth of the error.",
    count=200,
    seed=20261,
    draw=lambda random: _pick(random, *KINDS)(random),
    reference=reference,
)

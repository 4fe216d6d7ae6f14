"""Finite differences, over all that they accept and other code can price."""

import math
from collections.abc import Callable

import numpy as np

from benchmarks.coverage.differences import differenced
from benchmarks.coverage.draws import log_uniform, pick
from benchmarks.coverage.finite_difference_references import exact_price, reference
from benchmarks.coverage.study import Body, GreekReferences, Study

__all__ = ["STUDY", "exact_price"]

Random = np.random.Generator
_HOURS = 3 / (365 * 24)
_WIDEST = 4.0  # deviation of the log spot at maturity
_GREEKS = ["delta", "gamma", "vega", "rho", "dividend"]


def _request(random: Random, level: float, maturities: tuple[float, float] = (_HOURS, 50.0)) -> Body:
    """A European option on one asset of volatility `level`. Long maturities are drawn as often as short ones."""
    low, high = maturities[0], min(maturities[1], (_WIDEST / level) ** 2)
    maturity = log_uniform(random, pick(random, low, max(low, high / 30)), high)
    deviation = level * math.sqrt(maturity)
    strike = 100 * math.exp(random.uniform(-1, 1) * pick(random, 1.0, 1.0, 3.0) * min(deviation, 0.7))
    asset = {"name": "A", "spot": 100.0, "volatility": level, "dividend_yield": random.uniform(0, 0.1)}
    return {
        "market": {"rate": random.uniform(-0.03, 0.25), "assets": [asset]},
        "contract": {"type": "option", "right": pick(random, "call", "put"), "strike": strike, "maturity": maturity},
        "tolerance": log_uniform(random, 1e-4, 2e-2),
        "method": {"name": "finite_difference"},
        "greeks": _GREEKS,
        "time_limit": 10,
    }


def _calmed(request: Body, deviations: float) -> Body:
    """With the rate moved, if need be, so that the drift to maturity is at most so many deviations."""
    market, (asset, *_) = request["market"], request["market"]["assets"]
    most = deviations * asset["volatility"] / math.sqrt(request["contract"]["maturity"])
    market["rate"] = asset["dividend_yield"] + float(np.clip(market["rate"] - asset["dividend_yield"], -most, most))
    return request


def heston(random: Random) -> Body:
    volatility = {
        "type": "heston",
        "initial": log_uniform(random, 0.005, 0.4),
        "mean": log_uniform(random, 0.01, 0.3),
        "speed": log_uniform(random, 0.2, 8),
        "volatility": log_uniform(random, pick(random, 1e-3, 0.1, 0.1), 1.5),
        "correlation": random.uniform(-0.95, 0.5),
    }
    request = _request(random, math.sqrt((volatility["initial"] + volatility["mean"]) / 2), (0.01, 20.0))
    request["market"]["assets"][0]["volatility"] = volatility
    return {**request, "tolerance": log_uniform(random, 1e-3, 2e-2), "greeks": ["delta", "gamma"]}


def barrier(random: Random) -> Body:
    level = log_uniform(random, 0.01, 1.5)
    request = _calmed(_request(random, level), 4.0)
    kind = pick(random, "down_out", "up_out", "down_in", "up_in", "double_out", "double_in")
    deviation = min(level * math.sqrt(request["contract"]["maturity"]), 1.0)
    lower, upper = (100 * math.exp(side * log_uniform(random, 0.02, 3.0) * deviation) for side in (-1, 1))
    terms = {"level": upper if kind.startswith("up") else lower, "rebate": pick(random, 0.0, 3.0)}
    if kind.startswith("double"):
        terms = {"level": [lower, upper]}
        request["contract"]["strike"] = lower * (upper / lower) ** random.random()  # as QuantLib's formula needs
    request["market"]["rate"] = abs(request["market"]["rate"])  # and its rebate
    request["contract"]["barrier"] = {"kind": kind, "asset": "A", **terms}
    return _calmed(request, 4.0)


def barrier_on_dates(random: Random) -> Body:
    level, count = log_uniform(random, 0.03, 1.0), round(log_uniform(random, 1, 1000))
    request = _calmed(_request(random, level, (0.02, 10.0)), 3.0)
    maturity, side = request["contract"]["maturity"], pick(random, -1, 1)
    level = 100 * math.exp(side * log_uniform(random, 0.01, 2.0) * min(level * math.sqrt(maturity), 1.0))
    times = {"end": maturity, "count": count}
    request["contract"]["barrier"] = {"kind": "up_out" if side > 0 else "down_out", "level": level, "times": times}
    return {**request, "greeks": _GREEKS if count < 30 else ["delta", "gamma"]}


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
    request = _request(random, level, (0.1, 30.0))
    market, correlations = request["market"], random.uniform(-0.45, 0.45, 3).tolist()
    market["rate"], market["assets"][0]["dividend_yield"] = short_rate(), short_rate()
    pairs = [("A", "rate"), ("A", "yield:A"), ("rate", "yield:A")]
    market["factor_correlation"] = [[*pair, value] for pair, value in zip(pairs, correlations, strict=True)]
    return {**request, "tolerance": log_uniform(random, 1e-3, 2e-2), "greeks": ["delta", "gamma"]}


def american(random: Random, levels: tuple[float, float] = (0.01, 1.5)) -> Body:
    request = _calmed(_request(random, log_uniform(random, *levels)), 6.0)
    request["market"]["rate"] = max(
        request["market"]["rate"], 0.002 if request["contract"]["right"] == "put" else -0.03
    )
    request["contract"]["exercise"] = "american"
    if random.random() < 0.2:
        quanto = {"rate": request["market"]["rate"], "fx_volatility": 0.1, "fx_correlation": random.uniform(0, 0.9)}
        request["market"]["assets"][0]["quanto"] = quanto
    return request


def american_in_disguise(random: Random) -> Body:
    """Under a table, a displaced diffusion or a variance that stands still, or with a barrier or an asset far away."""
    request = american(random, (0.04, 0.6))
    market, contract, (asset,) = request["market"], request["contract"], request["market"]["assets"]
    level, disguise = asset["volatility"], pick(random, "table", "displaced", "heston", "barrier", "worst", "multigrid")
    asset.pop("quanto", None)
    if disguise == "table":
        asset["volatility"] = {"type": "local", "times": [0, 5], "spots": [50, 200], "values": [[level] * 2] * 2}
    elif disguise == "displaced":
        shift = random.uniform(0, 0.7) * min(contract["strike"], 100)
        asset["volatility"] = {"type": "local", "formula": f"{level} * max(1 - {shift:.4f} / S, 0)"}
        asset["dividend_yield"] = market["rate"] = abs(market["rate"])
        request["greeks"] = ["delta", "gamma"]
    elif disguise == "barrier":  # below the perpetual put's boundary
        contract["right"], market["rate"], asset["dividend_yield"] = "put", max(market["rate"], 0.02), 0.0
        level = min(contract["strike"] / (1 + level**2 / (2 * market["rate"])), 100) * random.uniform(0.5, 0.95)
        contract["barrier"] = {"kind": "down_out", "asset": "A", "level": level}
        _calmed(request, 5.0)
    else:
        request.update(tolerance=log_uniform(random, 2e-3, 2e-2), greeks=["delta", "gamma"])
    if disguise == "heston":
        still = {"speed": 2.0, "volatility": 1e-5, "correlation": 0.0}
        asset["volatility"] = {"type": "heston", "initial": level**2, "mean": level**2, **still}
    elif disguise == "worst":
        market["assets"].append({**asset, "name": "B", "spot": 100 * math.exp(9 * level * contract["maturity"] ** 0.5)})
        market.update(correlation=0.5, rate=abs(market["rate"]))
        contract.update(on="min", right="put")
    elif disguise == "multigrid":
        request["method"] = {"name": "finite_difference", "solver": "multigrid"}
    return request


def bermudan(random: Random) -> Body:
    request = _calmed(_request(random, log_uniform(random, 0.03, 1.0), (0.02, 30.0)), 4.0)
    count = random.integers(2, 13)
    dates = (np.arange(1, count) + random.uniform(-0.9, 0, count - 1)) / count
    request["contract"]["exercise"] = (request["contract"]["maturity"] * dates).tolist()
    return {**request, "greeks": ["delta", "gamma"]}


def dividends(random: Random) -> Body:
    request = _calmed(_request(random, log_uniform(random, 0.08, 0.9), (0.05, 15.0)), 3.0)
    market, contract, (asset,) = request["market"], request["contract"], request["market"]["assets"]
    count, model = int(random.integers(1, 9)), pick(random, "spot", "spot", "escrowed")
    days = np.floor(365 * (np.arange(count) + random.uniform(0.05, 0.9, count)) / count)
    amounts = log_uniform(random, 1, 40) / count * random.uniform(0.3, 1, count)
    fraction = pick(random, 0.0, random.uniform(0, 0.2 / count))
    market["rate"], asset["dividend_yield"], request["greeks"] = max(market["rate"], 0.002), 0.0, _GREEKS[:3]
    if random.random() < 0.6:
        contract["exercise"] = "american"
        if contract["right"] == "put":  # as far as QuantLib goes
            model, fraction, amounts, request["greeks"] = "spot", 0.0, np.minimum(amounts, 3), []
    market["dividend_model"] = model
    falls = zip((contract["maturity"] * days / 365).tolist(), amounts.tolist(), strict=True)
    asset["dividends"] = [{"time": time, "amount": amount, "fraction": fraction} for time, amount in falls]
    return request


def surface(random: Random) -> Body:
    """A quoted option, on a skew whose noise makes the local volatility rough."""
    level = log_uniform(random, 0.1, 0.6)
    request = _calmed(_request(random, level, (0.02, 5.0)), 0.5)
    contract, scores = request["contract"], np.linspace(-1.5, 1.2, random.integers(5, 16))
    strikes = 100 * np.exp(scores * level * math.sqrt(contract["maturity"]))
    noise = random.uniform(0, 0.002) * random.uniform(-1, 1, (3, len(scores)))
    values = level * (1 - random.uniform(0, 0.12) * scores + random.uniform(0, 0.03) * scores**2) + noise
    times = [share * contract["maturity"] for share in (0.3, 0.6, 1.0)]
    quotes = {"type": "implied", "times": times, "strikes": strikes.tolist(), "values": values.tolist()}
    request["market"]["assets"][0]["volatility"], contract["strike"] = quotes, pick(random, *quotes["strikes"])
    return {**request, "greeks": []}


def two_assets(random: Random) -> Body:
    request = _calmed(_request(random, log_uniform(random, 0.08, 0.8), (0.02, 20.0)), 3.0)
    market, contract, (first,) = request["market"], request["contract"], request["market"]["assets"]
    deviation = min(first["volatility"] * math.sqrt(contract["maturity"]), 0.3)
    second = {"name": "B", "spot": 100 * math.exp(deviation * random.uniform(-1, 1))}
    second |= {
        "volatility": first["volatility"] * log_uniform(random, 0.5, 1.2),
        "dividend_yield": random.uniform(0, 0.1),
    }
    market["assets"].append(second)
    market["correlation"] = pick(
        random, random.uniform(-0.9, 0.9), pick(random, 1, 1, -1) * (1 - log_uniform(random, 1e-5, 0.1))
    )
    share, market["rate"] = random.uniform(0.6, 0.95), abs(market["rate"])
    geometric = {"on": "geometric", "weights": [share, 1 - share], "exercise": "american"}
    exchange = {"on": "basket", "weights": [1, -1], "strike": 0.0, "right": "call", "exercise": "american"}
    contract.update(pick(random, {"on": "max"}, {"on": "min"}, geometric, exchange))
    return {**request, "tolerance": log_uniform(random, 2e-3, 2e-2), "greeks": ["delta", "gamma"]}


KINDS: tuple[Callable[[Random], Body], ...] = (
    *(heston, barrier, barrier_on_dates, exchange_rate, bermudan, surface),
    *(american, american_in_disguise, dividends, two_assets) * 2,
)


def greek_reference(request: Body) -> GreekReferences:
    """The steps stay clear of a barrier, and within the deviation to the first date.

    Those of rates are small, since early exercise sets in sharply where the rate passes the yield.
    """
    contract, (asset, *_) = request["contract"], request["market"]["assets"]
    step, terms = 0.01, contract.get("barrier", {})
    if "times" in terms:
        step /= math.sqrt(terms["times"]["count"])
    elif terms and isinstance(asset["volatility"], float):
        distance = np.abs(np.array(terms["level"]) / asset["spot"] - 1).min()
        step = min(step, distance / 8 / min(asset["volatility"] * math.sqrt(contract["maturity"]), 1.0))
    return differenced(reference, request, contract["maturity"], step, 5e-4)


STUDY = Study(
    problems="Heston, three-factor exchange-rate, single, double and discrete barrier (1 to 1,000 dates), Bermudan and "
    "American options, with dividends of both models, quantos, local volatility and surfaces, and pairs of assets "
    "with correlations up to +-0.99999. Hours to 50 years, volatilities of 1% to 150%, rates of -3% to 25%, and "
    "tolerances of 1e-4 to 2e-2 on a spot of 100.",
    references="QuantLib's analytic, fixed-point American and grid engines, closed forms and quadrature, after any "
    "exact reduction to one asset; for a surface, its fit by Dupire's forward equation; differences of those "
    "for the Greeks.",
    count=400,
    seed=20261,
    draw=lambda random: pick(random, *KINDS)(random),
    reference=reference,
    greek_reference=greek_reference,
)

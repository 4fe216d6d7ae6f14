"""Autocallables at any point in their life, against valuations made straight from the term sheet."""

import copy
import datetime
import json
from functools import lru_cache

import numpy as np

from benchmarks.coverage.draws import correlation_matrix, log_uniform
from benchmarks.coverage.study import Body, GreekReferences, Study
from tests.support.term_sheets import on_a_line, simulated

Random = np.random.Generator
_TODAY = datetime.date(2027, 1, 15)
_SHIFT = 2e-3


def _date(days: int) -> str:
    return (_TODAY + datetime.timedelta(int(days))).isoformat()


def _local_table(random: Random, level: float) -> Body:
    """A skew, which half the time zigzags as a fit to real quotes does."""
    logs = np.linspace(-1.0, 0.6, 33)
    noise = random.normal(0, 0.25, (2, logs.size)) * random.integers(2)
    values = level * np.exp(noise) * (1 - random.uniform(0.2, 0.6, (2, 1)) * np.tanh(2 * logs))
    return {"type": "local", "times": [0.0, 2.0], "spots": (100 * np.exp(logs)).tolist(), "values": values.tolist()}


def _asset(random: Random, index: int, spot: float, past: list[int], last: int) -> Body:
    asset: Body = {"name": f"A{index + 1}", "spot": spot, "volatility": log_uniform(random, 0.1, 0.55)}
    asset["dividend_yield"] = random.uniform(0, 0.04)
    if random.random() < 0.4:
        days = range(int(random.integers(1, 200)), last, int(random.choice([182, 365])))
        terms = {"amount": random.uniform(0, 3), "fraction": random.uniform(0, 0.02)}
        asset["dividends"] = [{"time": _date(day), **terms} for day in days]
    if random.random() < 0.25:
        asset["quanto"] = {
            "rate": random.uniform(0, 0.08),
            "fx_volatility": 0.12,
            "fx_correlation": random.uniform(-0.6, 0.6),
        }
    level = random.uniform(65, 95)
    return asset | {"fixings": {_date(day): level * float(np.exp(random.normal(0, 0.04))) for day in past}}


def draw(random: Random) -> Body:
    size = 1 if random.random() < 0.65 else int(random.integers(2, 7))
    period, count = int(random.choice([30, 91, 182])), int(random.integers(2, 9))
    first = int(log_uniform(random, 1, period)) - period * int(random.integers(count))
    days = [first + period * index for index in range(count)]
    gap = int(random.choice([1, 7])) if size == 1 and days[-1] < 400 else max(7, days[-1] // 40)
    watched = [day for day in range(days[-1], max(first - period, -40), -gap) if day and (gap > 1 or day % 7 < 5)][::-1]
    ways = ["maturity", [_date(day) for day in watched], "continuous"]
    level, times = random.uniform(0.5, 0.75), ways[int(random.integers(3 if size == 1 else 2))]
    note: Body = {
        "type": "autocallable",
        "on": str(random.choice(["min", "max", "basket"], p=[0.7, 0.1, 0.2])),
        "initial": {f"A{index + 1}": 100.0 for index in range(size)},
        "observations": [_date(day) for day in days],
        "autocall": [None, *(1.0 - random.uniform(0, 0.015) * np.arange(count - 1)).tolist()]
        if random.random() < 0.5
        else 1.0,
        "coupon": random.uniform(0.003, 0.03),
        "coupon_barrier": float(random.choice([0.6, 0.7, 0.8])),
        "memory": bool(random.integers(2)),
        "knock_in": {"level": level, "times": times},
        "put_strike": float(random.choice([1.0, 0.9])),
        "funding_spread": random.uniform(0, 0.02) * random.integers(2),
    }
    if random.random() < 0.4:
        note["payments"] = [_date(day + 7) for day in days]
    if size == 1 and random.random() < 0.12:
        note["issuer_call"] = note["observations"][:-1]
    beside = 100 * random.choice([1.0, level, note["coupon_barrier"]]) * (1 + log_uniform(random, 1e-3, 0.05))
    spots = [beside if random.random() < 0.4 else random.uniform(75, 110), *random.uniform(85, 115, size - 1)]
    past = sorted({day for day in [*days, *watched] if day < 0})
    assets = [_asset(random, index, float(spot), past, days[-1]) for index, spot in enumerate(spots)]
    if size == 1 and random.random() < 0.4:
        assets[0]["volatility"] = _local_table(random, assets[0]["volatility"])
    market = {"date": _date(0), "rate": random.uniform(-0.01, 0.08), "assets": assets}
    body = {"market": market, "contract": note, "time_limit": 120}
    if random.random() < 0.6 and "issuer_call" not in note:
        body["method"] = {"name": "monte_carlo", "seed": int(random.integers(2**31))}
    if size > 1:
        market["correlation"] = (0.9 * np.array(correlation_matrix(random, size)) + 0.1 * np.eye(size)).tolist()
        return body | {"tolerance": log_uniform(random, 0.05, 0.2), "greeks": ["delta"]}
    greeks = ["delta", "gamma", "vega", "dividend", "rho", "theta"]
    is_slow = "issuer_call" in note or isinstance(assets[0]["volatility"], dict)
    return body | {"tolerance": log_uniform(random, 0.05 if is_slow else 0.015, 0.15), "greeks": greeks}


def _shifted(body: Body, greek: str, amount: float) -> Body:
    body = copy.deepcopy(body)
    (asset,) = body["market"]["assets"]
    if greek == "vega" and isinstance(asset["volatility"], dict):
        asset["volatility"]["values"] = (np.array(asset["volatility"]["values"]) + amount).tolist()
    else:
        part, field = {
            "vega": (asset, "volatility"),
            "dividend": (asset, "dividend_yield"),
            "rho": (body["market"], "rate"),
        }[greek]
        part[field] += amount
    return body


def _on_a_line(body: Body, fineness: int) -> dict[str, float]:
    spot, value = body["market"]["assets"][0]["spot"], on_a_line(body, fineness)
    found = {"price": value(spot), "delta/A1": value(spot, 1), "gamma/A1/A1": value(spot, 2)}
    for path in ("vega/A1", "dividend/A1", "rho"):
        up, down = (on_a_line(_shifted(body, path.split("/")[0], by), fineness)(spot) for by in (_SHIFT, -_SHIFT))
        found[path] = (up - down) / (2 * _SHIFT)
    return found | {"theta": (on_a_line(body, fineness, 1e-6)(spot) - value(spot)) / 1e-6}


@lru_cache(maxsize=1)
def _references(text: str) -> GreekReferences:
    body = json.loads(text)
    if len(assets := body["market"]["assets"]) > 1:
        paths = ["price", *(f"delta/{asset['name']}" for asset in assets)]
        return dict(zip(paths, zip(*simulated(body), strict=True), strict=True))
    coarse, fine = _on_a_line(body, 1), _on_a_line(body, 2)
    return {path: (value, abs(value - coarse[path]) + 1e-8) for path, value in fine.items()}


def references(body: Body) -> GreekReferences:
    return _references(json.dumps({part: body[part] for part in ("market", "contract")}))


STUDY = Study(
    problems="Autocallables on 1 to 6 assets, new or under way, often with a spot beside a trigger: step-downs, "
    "memory, every kind of knock-in, payment lags, spreads, dividends and quanto; on one asset also issuer calls and "
    "smooth or rough local volatility. Tolerances are 1.5e-4 to 2e-3 of the notional; about half name monte_carlo.",
    references="The term sheet, valued by finite differences on one asset, and on more by plain simulation, which "
    "checks only the price and delta.",
    count=100,
    seed=20130601,
    draw=draw,
    reference=lambda body: references(body)["price"],
    greek_reference=references,
)

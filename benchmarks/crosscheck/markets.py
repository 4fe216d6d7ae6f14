"""Random markets of every kind, hard corners included."""

from typing import Any

import numpy as np

from benchmarks.coverage.draws import correlation_matrix
from benchmarks.coverage.study import Body

Random = np.random.Generator

# Each kind's share of the draws, and the most assets that it gets.
_KINDS = {
    "constant": (0.24, 6),
    "surface": (0.12, 2),
    "curves": (0.12, 4),
    "corner": (0.10, 3),
    "local": (0.08, 2),
    "heston": (0.08, 2),
    "rates": (0.08, 2),
    "factor": (0.03, 1),
    "jumps": (0.12, 3),
    "driver": (0.03, 2),
}
TODAY = "2027-01-15"


def _curve(times: list[float], values: Any) -> Body:
    return {"type": "curve", "times": times, "values": list(map(float, values))}


def _curves(random: Random, market: Body) -> None:
    times = [0.25, 1.0, 3.0]
    market["rate"] = _curve(times, random.uniform(0, 0.06, 3))
    shape = random.uniform(0.8, 1.2, 3)
    for asset in market["assets"]:
        shape = random.uniform(0.8, 1.2, 3) if random.random() < 0.5 else shape
        asset["volatility"] = _curve(times, asset["volatility"] * shape)
        asset["dividend_yield"] = _curve(times, random.uniform(0, 0.04, 3))


def _dividends(random: Random, market: Body) -> None:
    market["dividend_model"] = str(random.choice(["spot", "escrowed"]))
    for asset in market["assets"]:
        terms = {"amount": random.uniform(0, 4) * random.integers(2), "fraction": random.uniform(0, 0.02)}
        asset["dividends"] = [{"time": time, **terms} for time in np.arange(random.uniform(0.01, 0.5), 4, 0.5).tolist()]


def _quanto(random: Random, market: Body) -> None:
    for asset in market["assets"][: random.integers(1, 4)]:
        covariance = {"fx_volatility": random.uniform(0.05, 0.2), "fx_correlation": random.uniform(-0.7, 0.7)}
        asset["quanto"] = {"rate": random.uniform(0, 0.08), **covariance}


def _surface(random: Random, market: Body) -> None:
    times, moneyness = np.array([0.25, 1.0, 2.0, 4.0]), np.array([0.6, 0.8, 0.9, 1.0, 1.1, 1.25, 1.5])
    for asset in market["assets"]:
        skews = random.uniform(0, 0.2) * np.tanh(2 * np.log(moneyness)) / (1 + times[:, None]) ** 0.5
        quotes = {"times": times.tolist(), "moneyness": moneyness.tolist()}
        asset["volatility"] = {"type": "implied", **quotes, "values": (asset["volatility"] * (1 - skews)).tolist()}


def _corner(random: Random, market: Body) -> None:
    first, size = market["assets"][0], len(market["assets"])
    match random.integers(7):
        case 0:
            market["correlation"] = 1.0
        case 1:
            market["correlation"] = -1.0 / max(size - 1, 1)
        case 2:
            first["volatility"] = 0.0
        case 3:
            for asset in market["assets"]:
                asset["volatility"] = float(random.choice([0.0, 0.01]))
        case 4:
            first["volatility"] = random.uniform(0.8, 1.3)
        case 5:
            market["rate"] = random.uniform(-0.06, 0)
        case _:
            market["rate"], first["dividend_yield"] = random.uniform(0.1, 0.3, 2).tolist()


def _local(random: Random, market: Body) -> None:
    for asset in market["assets"]:
        level, spot = asset["volatility"], asset["spot"]
        rows = (level * random.uniform(0.8, 1.3, (2, 3))).tolist()
        table = {"times": [0.2, 1.5], "spots": [0.7 * spot, spot, 1.4 * spot], "values": rows}
        formula = {"formula": f"{level:.3f} * (0.6 + 0.8 / (1 + (S / {spot:.1f})^2)) * (1 + 0.1 * t)"}
        asset["volatility"] = {"type": "local", **(table if random.random() < 0.5 else formula)}


def _heston(random: Random, market: Body) -> None:
    asset = market["assets"][0]
    asset["volatility"] = {
        "type": "heston",
        "initial": asset["volatility"] ** 2,
        "mean": random.uniform(0.02, 0.15),
        "speed": random.uniform(0.5, 4),
        "volatility": random.uniform(0.1, 1),
        "correlation": random.uniform(-0.8, 0.3),
    }
    market["correlation"] = random.uniform(-0.3, 0.5)


def _short_rate(random: Random) -> Body:
    kind, (initial, mean) = random.choice(["vasicek", "cir", "hull_white"]), random.uniform(0.005, 0.07, 2).tolist()
    volatility = random.uniform(0.005, 0.03) * (8 if kind == "cir" else 1)
    levels = (
        {"curve": _curve([1.0, 3.0], [initial, mean])} if kind == "hull_white" else {"initial": initial, "mean": mean}
    )
    return {"type": str(kind), "speed": random.uniform(0.1, 2), "volatility": volatility, **levels}


def _rates(random: Random, market: Body) -> None:
    market["rate"], market["correlation"] = _short_rate(random), random.uniform(-0.3, 0.6)
    market["factor_correlation"] = [["A1", "rate", random.uniform(-0.5, 0.5)]]
    if len(market["assets"]) == 1 and random.random() < 0.5:
        market["assets"][0]["dividend_yield"] = _short_rate(random)
        market["factor_correlation"].append(["A1", "yield:A1", random.uniform(-0.5, 0.5)])


def _factor(random: Random, market: Body) -> None:
    asset = market["assets"][0]
    market["factors"] = [
        {"name": "x", "initial": 0.0, "drift": "-2 * x", "diffusion": f"{random.uniform(0.2, 0.7):.2f}"}
    ]
    market["factor_correlation"] = [["A1", "x", random.uniform(-0.7, 0)]]
    asset["volatility"] = {"type": "local", "formula": f"{asset['volatility']:.3f} * exp(x)"}
    if random.random() < 0.5:
        market["rate"] = {"type": "formula", "formula": "0.03 + 0.01 * x + 0.005 * t"}


def _jumps(random: Random, market: Body) -> None:
    size, kind = len(market["assets"]), str(random.choice(["merton", "variance_gamma", "nig"]))
    drifts, spreads = random.uniform(-0.3, 0.1, size).tolist(), random.uniform(0.05, 0.35, size).tolist()
    merton = {"intensity": random.uniform(0.1, 3), "mean": drifts, "volatility": spreads, "correlation": 0.3}
    market["jumps"] = {
        "type": kind,
        **(merton if kind == "merton" else {"nu": random.uniform(0.05, 0.6), "theta": drifts}),
    }


def _driver(random: Random, market: Body) -> None:
    market["driver"] = f"-rate * Y + {random.uniform(0.005, 0.04):.3f} * max(hedge - Y, 0)"


def draw_market(random: Random) -> Body:
    """Dividends and quanto come on top of any kind of dynamics but a random rate."""
    kind = str(random.choice(list(_KINDS), p=[share for share, _ in _KINDS.values()]))
    size = int(random.integers(1, _KINDS[kind][1] + 1))
    assets = [
        {
            "name": f"A{number + 1}",
            "spot": random.uniform(80, 120),
            "volatility": random.uniform(0.1, 0.5),
            "dividend_yield": random.uniform(0, 0.06),
        }
        for number in range(size)
    ]
    market = {"rate": random.uniform(0, 0.08), "assets": assets, "correlation": correlation_matrix(random, size)}
    changes = {
        "surface": _surface,
        "curves": _curves,
        "corner": _corner,
        "local": _local,
        "heston": _heston,
        "rates": _rates,
        "factor": _factor,
        "jumps": _jumps,
        "driver": _driver,
    }
    if kind in changes:
        changes[kind](random, market)
    for share, change in ((0.4, _dividends), (0.25, _quanto)):
        if random.random() < share and kind not in ("rates", "factor", "driver"):
            change(random, market)
    return {"date": TODAY, **market}

"""Random contracts of every kind, on spots near 100."""

import datetime
from typing import Any

import numpy as np

from benchmarks.coverage.draws import log_uniform, pick
from benchmarks.coverage.study import Body
from benchmarks.crosscheck.markets import TODAY, Random

_PAYOFFS = (
    "max(mean(assets) - {strike}, 0) - max(mean(assets) - {strike} - 20, 0)",
    "abs(A1 - {strike})",
    "(A1 > {strike}) * max(max(assets) - 95, 0)",
    "min(max(min(assets), 80), {strike})",
    "10 * (mean(assets) < {strike}) + sqrt(A1)",
)
_SCRIPTS = (
    "total = 0; loop (4) Theta {step}; total = total + mean(assets); end; V = max(total / 4 - {strike}, 0);",
    "loop (4) Theta {step}; if (min(assets) >= {strike}) V = 108; end; end; V = min(min(assets), 100);",
    "loop (4) Theta {step}; V = max(V, {strike} - mean(assets)); end;",
    "loop (4) Theta {step}; if (A1 < 75) V = 1; end; end; V = max(mean(assets) - {strike}, 0);",
    "Theta {step}; fixed = A1; Theta 3 * {step}; V = max(A1 - fixed * {strike} / 100, 0);",
)


def _date(days: float) -> str:
    return (datetime.date.fromisoformat(TODAY) + datetime.timedelta(int(days))).isoformat()


def _dates(random: Random, maturity: float) -> Any:
    """A list, or either form of schedule."""
    every = "1D" if maturity < 0.3 else "2W" if maturity < 1 else "3M"
    on_calendar = {"start": TODAY, "end": _date(365 * maturity), "every": every, "roll": "preceding"}
    return pick(
        random,
        np.sort(random.uniform(0, maturity, random.integers(1, 6))).tolist(),
        {"end": maturity, "count": int(log_uniform(random, 2, 60))},
        on_calendar | {"calendar": pick(random, "XNYS", "TARGET", "weekends")},
    )


def _exercise(random: Random, maturity: float) -> Any:
    return ["european", "american", _dates(random, maturity)][random.choice(3, p=[0.5, 0.25, 0.25])]


def _barrier(random: Random, market: Body, option: Body) -> Body:
    """On the first asset, or on a European option's own underlying."""
    spots, side = np.array([asset["spot"] for asset in market["assets"]]), pick(random, "down", "up", "double")
    is_own = option["exercise"] == "european" and "weights" not in option and random.random() < 0.4
    today = {"max": spots.max(), "min": spots.min()}.get(option["on"], spots.mean()) if is_own else spots[0]
    down, up = (float(today * np.exp(sign * log_uniform(random, 0.02, 0.4))) for sign in (-1, 1))
    return {
        "kind": f"{side}_{pick(random, 'in', 'out')}",
        "asset": None if is_own else "A1",
        "level": {"down": down, "up": up, "double": [0.9 * down, 1.1 * up]}[side],
        "rebate": pick(random, 0.0, 3.0),
        "times": _dates(random, option["maturity"])
        if option["exercise"] != "american" and random.random() < 0.4
        else None,
    }


def _option(random: Random, market: Body, strike: float, maturity: float) -> Body:
    size = len(market["assets"])
    terms: Body = {"type": "option", "right": pick(random, "call", "put"), "strike": strike, "maturity": maturity}
    terms["on"] = str(random.choice(["basket", "geometric", "max", "min"], p=[0.5, 0.1, 0.2, 0.2]))
    terms["exercise"] = _exercise(random, maturity)
    if terms["on"] == "basket" and size > 1 and random.random() < 0.3:
        terms |= {"weights": [1.0, *[-1 / (size - 1)] * (size - 1)], "strike": strike - 100}
    if random.random() < 0.04:
        terms["strike"] = pick(random, 0.0, -20.0, 400.0)
    if random.random() < 0.12:
        terms["digital"] = 20.0
    if terms["exercise"] == "european" and random.random() < 0.3:
        terms["average"] = _dates(random, maturity)
    if terms["exercise"] == "european" and random.random() < 0.15:
        terms["payment"] = maturity + random.uniform(0, 0.5)
    if random.random() < 0.3:
        terms["barrier"] = _barrier(random, market, terms)
    return terms


def _note(random: Random, market: Body) -> Body:
    """New, not yet struck, or under way, for which the market gets fixings."""
    period, count, life = pick(random, 30, 91, 182), int(random.integers(2, 9)), pick(random, "new", "forward", "old")
    start = {"new": 0, "forward": int(random.integers(1, 60)), "old": -int(random.integers(1, period * count))}[life]
    days = [start + period * (index + 1) for index in range(count)]
    observations, is_callable = [_date(day) for day in days], random.random() < 0.2
    for asset in market["assets"] if life == "old" else ():
        past = {_date(day): asset["spot"] * random.uniform(0.75, 1.05) for day in days if day < 0}
        asset["fixings"] = {_date(start): asset["spot"] * random.uniform(0.9, 1.3), **past}
    return {
        "type": "autocallable",
        "on": pick(random, "min", "min", "max", "basket"),
        "initial": _date(start) if start else None,
        "observations": observations,
        "payment_lag": pick(random, None, 5),
        "autocall": None if is_callable else (1.0 - random.uniform(0, 0.02) * np.arange(count)).tolist(),
        "issuer_call": observations[:-1] if is_callable else None,
        "coupon": random.uniform(0.003, 0.03),
        "coupon_barrier": pick(random, 0.0, 0.7, 0.85),
        "memory": bool(random.integers(2)),
        "knock_in": {"level": random.uniform(0.5, 0.8), "times": pick(random, "maturity", "continuous", observations)},
        "funding_spread": pick(random, 0.0, 0.01),
    }


def draw_contract(random: Random, market: Body) -> Body:
    maturity, strike = log_uniform(random, 0.03, 6), round(100 * float(np.exp(0.12 * random.normal())), 2)
    match random.choice(["option", "note", "formula", "script"], p=[0.62, 0.2, 0.09, 0.09]):
        case "option":
            return _option(random, market, strike, maturity)
        case "note":
            return _note(random, market)
        case "formula":
            payoff = pick(random, *_PAYOFFS).format(strike=strike)
            return {"type": "formula", "payoff": payoff, "maturity": maturity, "exercise": _exercise(random, maturity)}
    return {"type": "script", "source": pick(random, *_SCRIPTS).format(step=f"{maturity / 4:.4f}", strike=strike)}

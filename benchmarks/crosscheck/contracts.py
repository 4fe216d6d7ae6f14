"""Random contracts of every kind, on spots near 100."""

from typing import Any

import numpy as np

from benchmarks.coverage.draws import log_uniform
from benchmarks.coverage.study import Body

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


def _exercise(random: np.random.Generator, maturity: float) -> Any:
    dates = np.sort(random.uniform(0, maturity, random.integers(1, 6))).tolist()
    return ["european", "american", dates][random.choice(3, p=[0.5, 0.25, 0.25])]


def _option(random: np.random.Generator, market: Body, strike: float) -> Body:
    size = len(market["assets"])
    terms: Body = {"type": "option", "right": str(random.choice(["call", "put"])), "strike": strike}
    terms["on"] = str(random.choice(["basket", "geometric", "max", "min"], p=[0.5, 0.1, 0.2, 0.2]))
    if terms["on"] == "basket" and size > 1 and random.random() < 0.3:
        terms |= {"weights": [1.0, *[-1 / (size - 1)] * (size - 1)], "strike": strike - 100}
    if random.random() < 0.04:
        terms["strike"] = float(random.choice([0.0, -20.0, 400.0]))
    if random.random() < 0.12:
        terms["digital"] = 20.0
    if random.random() < 0.2:
        kind = str(random.choice(["down_out", "up_out", "down_in", "up_in"]))
        distance = log_uniform(random, 0.02, 0.4) * (1 if kind.startswith("up") else -1)
        level, rebate = market["assets"][0]["spot"] * float(np.exp(distance)), float(random.choice([0, 3]))
        terms["barrier"] = {"kind": kind, "asset": "A1", "level": level, "rebate": rebate}
    return terms


def draw_contract(random: np.random.Generator, market: Body) -> Body:
    maturity, strike = log_uniform(random, 0.03, 6), round(100 * float(np.exp(0.12 * random.normal())), 2)
    kind = random.choice(["option", "formula", "script"], p=[0.74, 0.13, 0.13])
    if kind == "script":
        return {"type": "script", "source": random.choice(_SCRIPTS).format(step=f"{maturity / 4:.4f}", strike=strike)}
    formula = {"type": "formula", "payoff": random.choice(_PAYOFFS).format(strike=strike)}
    terms = formula if kind == "formula" else _option(random, market, strike)
    return {**terms, "maturity": maturity, "exercise": _exercise(random, maturity)}

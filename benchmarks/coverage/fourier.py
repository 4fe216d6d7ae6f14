"""Random rainbow options and jump models."""

import numpy as np

from benchmarks.coverage.draws import log_uniform
from benchmarks.coverage.study import Body, Study
from benchmarks.marks import price_here
from tests.support.rainbows import rainbow_price

_QUADRATURE_ACCURACY = 1e-7
_FORMULAS = (
    "(A1 > {first}) * max(A2 - {second}, 0)",
    "max(min(A1 / {first}, A2 / {second}) - 0.9, 0) * 100",
    "100 * abs(A1 / {first} - A2 / {second})",
    "10 * (A1 < {first} and A2 < {second})",
)


def _jumps(random: np.random.Generator, size: int) -> Body:
    kind = str(random.choice(["merton", "variance_gamma", "nig"]))
    if kind != "merton":
        return {"type": kind, "nu": log_uniform(random, 0.02, 0.8), "theta": random.uniform(-0.35, 0.1, size).tolist()}
    return {
        "type": kind,
        "intensity": log_uniform(random, 0.1, 4),
        "mean": random.uniform(-0.4, 0.15, size).tolist(),
        "volatility": random.uniform(0.05, 0.35, size).tolist(),
        **({"correlation": random.uniform(-0.7, 0.7) if size == 2 else 0.0} if size > 1 else {}),
    }


def _market(random: np.random.Generator, size: int, with_jumps: bool) -> Body:
    loadings = random.uniform(0.1, 0.92, size) * random.choice([1, -1], size, p=[0.8, 0.2])
    assets = [
        {
            "name": f"A{number + 1}",
            "spot": random.uniform(20, 300),
            "volatility": random.uniform(0.1, 0.5),
            "dividend_yield": random.uniform(0, 0.08),
        }
        for number in range(size)
    ]
    correlation = np.where(np.eye(size), 1.0, np.outer(loadings, loadings)).tolist()
    market = {"rate": random.uniform(-0.01, 0.08), "assets": assets, "correlation": correlation}
    return {**market, "jumps": _jumps(random, size)} if with_jumps else market


def draw(random: np.random.Generator) -> Body:
    style, with_jumps = str(random.choice(["european", "european", "bermudan", "american"])), random.random() < 0.5
    most = {"european": 3 if with_jumps else 5, "bermudan": 2 if with_jumps else 3, "american": 2}[style]
    size = int(random.integers(1 if with_jumps else 2, most + 1))
    market, maturity = _market(random, size, with_jumps), log_uniform(random, 0.1, 3)
    spots, dates = np.array([asset["spot"] for asset in market["assets"]]), int(random.integers(2, 25))
    exercise = (maturity * np.arange(1, dates) / dates).tolist() if style == "bermudan" else style
    on = str(random.choice(["max", "min", "basket"], p=[0.42, 0.42, 0.16]))
    right = str(random.choice(["call", "put"]))
    if style == "american" and size > 1 and on != "basket":
        right = "call" if on == "max" else "put"
    terms = {
        "type": "option",
        "right": right,
        "on": on,
        "weights": (100 * random.uniform(0.9, 1.1, size) / spots / (size if on == "basket" else 1)).tolist(),
        "strike": random.uniform(80, 120),
        "digital": 10.0 if style != "american" and random.random() < 0.15 else None,
    }
    if size == 2 and style != "american" and random.random() < 0.2:
        first, second = spots * random.uniform(0.9, 1.1, 2)
        terms = {"type": "formula", "payoff": str(random.choice(_FORMULAS)).format(first=first, second=second)}
    tolerance = float(random.choice([1e-2, 3e-3, 1e-3] if style == "european" else [3e-2, 1e-2, 3e-3]))
    contract = {**terms, "maturity": maturity, "exercise": exercise}
    return {"market": market, "contract": contract, "tolerance": tolerance, "method": {"name": "fourier"}}


def reference(body: Body) -> tuple[float, float]:
    contract = body["contract"]
    if contract["exercise"] == "european" and contract.get("on") in ("max", "min"):
        return rainbow_price(body), _QUADRATURE_ACCURACY
    tolerance = max((price_here(body).error or 0.0) / 5, body["tolerance"] / 500)
    finer = price_here({**body, "tolerance": tolerance, "time_limit": 10})
    return finer.price, finer.error or 0.0


STUDY = Study(
    problems="Best-of, worst-of, basket, digital and formula payoffs on one to five assets, half of them with Merton, "
    "variance gamma or NIG jumps; half European, a quarter Bermudan and a quarter American. Two-asset "
    "American puts on the maximum and calls on the minimum, which converge too slowly, are left out.",
    references="Quadrature over a mixture of normal laws for European best-of and worst-of options, and otherwise "
    "the same method at a fifth of the error bar.",
    count=100,
    seed=20080402,
    draw=draw,
    reference=reference,
)

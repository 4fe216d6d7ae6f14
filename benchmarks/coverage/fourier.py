"""Random rainbow options, jump models, early exercise on one asset, notes, barriers on dates and Heston Europeans."""

import numpy as np

from benchmarks.coverage import closed_form, principal_axes
from benchmarks.coverage.differences import differenced
from benchmarks.coverage.draws import log_uniform
from benchmarks.coverage.lognormal import GREEKS, by_other_method, deviation_of, lognormal_market, one_asset_option
from benchmarks.coverage.study import Body, GreekReferences, Study
from tests.support.first_passage import first_passage_price
from tests.support.one_asset import quadrature_price
from tests.support.quantlib import bates_price
from tests.support.rainbows import rainbow_price
from tests.support.sobol_paths import sobol_price

_QUADRATURE_ACCURACY = 1e-7
_MOST_DIFFERENCED_DATES = 100
_DELAY = 0.01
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


def _note(random: np.random.Generator, size: int) -> Body:
    """The first observation may be days away, with the spots beside a trigger."""
    maturity, count = log_uniform(random, 0.1, 10), int(random.integers(1, 21 if size < 3 else 13))
    market = lognormal_market(random, size, maturity, 1.2, busy=0.3)
    first = log_uniform(random, 0.03, 1) if random.random() < 0.4 else 1.0
    observations = (maturity * (np.arange(count) + first) / (count - 1 + first)).tolist()
    deviation = min(deviation_of(market, maturity), 0.5)
    coupon_barrier, knock_in = np.exp(-deviation * np.cumsum(random.uniform(0, 1, 2))).tolist()
    near = random.choice([1.0, 1.0, coupon_barrier, knock_in]) * np.exp(0.2 * deviation * random.normal(size=size))
    watched = [observations, {"end": maturity, "count": count * 5}][int(first == 1 and size < 3)]
    terms = {
        "type": "autocallable",
        "on": str(random.choice(["min", "max"], p=[0.85, 0.15])),
        "initial": {asset["name"]: asset["spot"] / level for asset, level in zip(market["assets"], near, strict=True)},
        "observations": observations,
        "autocall": (1 - 0.1 * deviation * (np.arange(count) // 4)).tolist() if random.random() < 0.7 else None,
        "coupon": random.uniform(0, 0.05),
        "coupon_barrier": coupon_barrier,
        "memory": bool(random.random() < 0.6),
        "knock_in": {"level": knock_in, "times": "maturity" if random.random() < 0.5 else watched},
        "put_strike": 1.0 if random.random() < 0.7 else knock_in,
        "issuer_call": observations[:-1] if size == 1 and count > 1 and random.random() < 0.3 else None,
    }
    return {"market": market, "contract": terms, "tolerance": log_uniform(random, 1e-3 if size < 3 else 1e-2, 0.1)}


def _dated_barrier(random: np.random.Generator) -> Body:
    maturity, dates = log_uniform(random, 0.002, 30), int(log_uniform(random, 1, 1000))
    market = lognormal_market(random, 1, maturity, 2.0, busy=0.3 * (dates < 30))
    spot, deviation = market["assets"][0]["spot"], min(deviation_of(market, maturity), 1.0)
    lower, upper = (spot * float(np.exp(side * deviation * log_uniform(random, 0.01, 2))) for side in (-1, 1))
    side, level = [("down", lower), ("up", upper), ("double", [lower, upper])][random.integers(3)]
    barrier = {"kind": f"{side}_{random.choice(['in', 'out'])}", "level": level, "rebate": random.choice([0.0, 3.0])}
    terms = {
        "type": "option",
        "right": str(random.choice(["call", "put"])),
        "strike": spot * float(np.exp(0.7 * deviation * random.normal())),
        "maturity": maturity,
        "digital": spot if random.random() < 0.15 else None,
        "barrier": {**barrier, "times": {"end": maturity, "count": dates}},
    }
    return {"market": market, "contract": terms, "tolerance": spot * log_uniform(random, 1e-6, 1e-3)}


def _watched_barrier(random: np.random.Generator) -> Body:
    """A late payment makes a timeline of it."""
    maturity = log_uniform(random, 0.01, 10)
    market = lognormal_market(random, 1, maturity, 1.2, busy=0.0)
    (asset,), deviation, side = market["assets"], deviation_of(market, maturity), int(random.choice([-1, 1]))
    market["rate"], asset["dividend_yield"] = (
        each * min(deviation / maturity, 0.35) for each in random.uniform(-0.1, 0.7, 2)
    )
    level = asset["spot"] * float(np.exp(side * deviation * log_uniform(random, 0.25, 2)))
    barrier = {"kind": f"{'up' if side > 0 else 'down'}_{random.choice(['in', 'out'])}", "level": level, "rebate": 0.0}
    strike = asset["spot"] * float(np.exp(0.7 * deviation * random.normal()))
    terms = {"right": str(random.choice(["call", "put"])), "strike": strike, "digital": None, "barrier": barrier}
    contract = {"type": "option", "maturity": maturity, "payment": maturity + _DELAY, **terms}
    return {"market": market, "contract": contract, "tolerance": asset["spot"] * log_uniform(random, 3e-5, 1e-3)}


def _heston(random: np.random.Generator) -> Body:
    maturity, (initial, mean) = log_uniform(random, 0.002, 30), (log_uniform(random, 0.002, 0.8) for _ in range(2))
    variance = {"type": "heston", "initial": initial, "mean": mean, "speed": log_uniform(random, 0.05, 10)}
    variance |= {"volatility": log_uniform(random, 0.01, 2), "correlation": random.uniform(-0.98, 0.7)}
    asset = {"name": "A1", "spot": 100.0, "volatility": variance, "dividend_yield": random.uniform(0, 0.06)}
    jumps = {"intensity": log_uniform(random, 0.05, 3), "mean": [random.uniform(-0.3, 0.1)], "volatility": [0.15]}
    market = {"rate": random.uniform(-0.03, 0.15), "assets": [asset]}
    market |= {"jumps": {"type": "merton", **jumps}} if random.random() < 0.5 else {}
    strike = 100 * float(np.exp(min(np.sqrt(initial * maturity), 0.7) * random.normal()))
    terms = {"type": "option", "right": str(random.choice(["call", "put"])), "strike": strike, "maturity": maturity}
    return {"market": market, "contract": terms, "tolerance": 1e-4}


def draw_widely(random: np.random.Generator) -> Body:
    kinds = (
        lambda: {**_note(random, 1), "greeks": GREEKS},
        lambda: _note(random, int(random.integers(2, 4))),
        lambda: {**_dated_barrier(random), "greeks": GREEKS},
        lambda: {**_heston(random), "greeks": ["delta", "gamma"]},
        lambda: (body := one_asset_option(random, 0.4, 2.0)) | {"tolerance": 3 * body["tolerance"]},
        lambda: {**_watched_barrier(random), "greeks": ["delta", "gamma", "dividend"]},
        lambda: draw(random),
        lambda: (body := principal_axes.flat_american(random)) | {"tolerance": 3 * body["tolerance"]},
    )
    body = kinds[random.choice(8, p=[0.16, 0.12, 0.16, 0.1, 0.14, 0.1, 0.12, 0.1])]()
    return {**body, "method": {"name": "fourier"}, "time_limit": 15}


def reference(body: Body) -> tuple[float, float]:
    market, terms = body["market"], body["contract"]
    if "payment" in terms:
        value, accuracy = closed_form.reference(body)
        return value * np.exp(-market["rate"] * _DELAY), accuracy
    if terms["type"] == "autocallable" or "barrier" in terms:
        return (quadrature_price if len(market["assets"]) == 1 else sobol_price)(body)
    if "exercise" not in terms:
        return bates_price(body)
    if "dividend_model" in market:
        return principal_axes.reference(body)
    if terms["exercise"] == "european" and terms.get("on") in ("max", "min"):
        return rainbow_price(body), _QUADRATURE_ACCURACY
    if terms.get("digital") and "jumps" in market and isinstance(terms["exercise"], list) and market["rate"] > 0:
        return first_passage_price(body)
    on_grids = "principal_axes" if terms.get("on") == "basket" else "finite_difference"
    name = "monte_carlo" if "jumps" in market else on_grids
    return by_other_method(body, name)


def greek_reference(body: Body) -> GreekReferences:
    """The steps are small beside the wait for the first date."""
    terms = body["contract"]
    if terms.get("exercise") == "american":
        return principal_axes.greek_reference(body)
    maturity = terms.get("maturity") or terms["observations"][-1]
    if "payment" in terms:
        return differenced(reference, body, maturity, step=0.005)
    dates = (
        terms["barrier"]["times"]["count"]
        if "barrier" in terms
        else maturity / terms.get("observations", [maturity])[0]
    )
    if dates > _MOST_DIFFERENCED_DATES:
        body = {**body, "greeks": ["delta", "gamma"]}
    if terms.get("issuer_call"):
        body = {**body, "greeks": ["delta", "vega"]}
    return differenced(reference, body, maturity, step=(0.1 if terms.get("issuer_call") else 0.01) / dates**0.5)


STUDY = Study(
    problems="Notes on one to three assets with memory, knock-ins and issuer calls; barriers on up to 1,000 dates "
    "or continuous; "
    "early exercise on one asset up to 50 years; all with windows in curves, dividends and quanto. Heston and Bates "
    "Europeans. Best-of, worst-of, basket and formula payoffs on up to five assets, half with jumps. Two-asset "
    "American puts on the maximum and calls on the minimum, which converge too slowly, are left out.",
    references="None shares the method's code: quadrature for one-asset timelines and European rainbows, a trinomial "
    "tree, simulations of its own, QuantLib's barrier, Heston and Bates engines, and otherwise another method.",
    count=150,
    seed=20080402,
    draw=draw_widely,
    reference=reference,
    greek_reference=greek_reference,
)

"""Random Black-Scholes markets over all that a request accepts: steps in curves, dividends and quanto."""

import numpy as np

from basketry import TimeLimitReached
from benchmarks.coverage.draws import correlation_matrix, log_uniform
from benchmarks.coverage.study import Body
from benchmarks.marks import price_here

GREEKS = ["delta", "gamma", "vega", "rho", "dividend"]


def by_other_method(body: Body, name: str) -> tuple[float, float]:
    """At an eighth of the tolerance, within two seconds. With no answer by then, the problem goes unchecked."""
    try:
        other = price_here({**body, "method": {"name": name}, "tolerance": body["tolerance"] / 8, "time_limit": 2})
    except TimeLimitReached:
        return 0.0, np.inf
    return other.price, np.inf if other.error is None else other.error


def stepped(random: np.random.Generator, maturity: float, level: float) -> Body:
    """Zero rates whose forward rate has a window, as short as a five-hundredth of the life, at another level."""
    start = random.uniform(0.05, 0.9)
    times = maturity * np.array([start, start + (1 - start) * log_uniform(random, 0.02, 0.9), 1.0])
    lengths = np.diff(times, prepend=0.0)
    forwards = [level, level + random.uniform(-0.01, 0.06) * min(maturity, 1.0) / lengths[1], level * random.random()]
    return {"type": "curve", "times": times.tolist(), "values": (np.cumsum(forwards * lengths) / times).tolist()}


def _dividends(random: np.random.Generator, spot: float, maturity: float) -> list[Body]:
    count, kind = int(random.integers(1, 9)), int(random.integers(3))
    times = maturity * (np.arange(count) + (1.0 if random.random() < 0.1 else random.uniform(0.02, 0.98))) / count
    sizes = random.uniform(0, min(0.08, 0.2 / count), count)
    return [
        {"time": min(time, maturity), "amount": spot * size * (kind != 1), "fraction": size * (kind > 0)}
        for time, size in zip(times.tolist(), sizes.tolist(), strict=True)
    ]


def lognormal_market(random: np.random.Generator, size: int, maturity: float, deviation: float, busy: float) -> Body:
    """No volatility times the root of the maturity exceeds `deviation`. Each further feature has the chance `busy`."""
    highest, assets = min(log_uniform(random, 0.03, 1.5), deviation / maturity**0.5), []
    rate = random.uniform(-0.03, 0.25 if random.random() < 0.3 else 0.08) * min(1.0, 15 / maturity)
    shape = np.sqrt(np.cumsum(random.uniform(0.3, 1.7, 3)) / [1, 2, 3]) if random.random() < busy / 2 else None
    for number in range(size):
        spot, volatility = random.uniform(20, 200), highest * random.uniform(0.33, 1)
        paid = random.uniform(-0.02, 0.1) * min(1.0, 15 / maturity) * (random.random() < 0.7)
        asset = {"name": f"A{number + 1}", "spot": spot, "volatility": volatility, "dividend_yield": paid}
        if shape is not None:
            times = (maturity * np.array([0.3, 0.6, 0.9])).tolist()
            asset["volatility"] = {"type": "curve", "times": times, "values": (volatility * shape).tolist()}
        if random.random() < busy / size:
            asset["dividend_yield"] = stepped(random, maturity, paid)
        if random.random() < busy and abs(rate - paid) * maturity < 1:
            asset["dividends"] = _dividends(random, spot, maturity)
        if random.random() < busy / 2:
            quanto = {"rate": rate * random.random(), "fx_volatility": random.uniform(0.03, 0.2)}
            asset["quanto"] = {**quanto, "fx_correlation": random.uniform(-0.8, 0.8) * min(1.0, 5 / maturity)}
        assets.append(asset)
    curve = stepped(random, maturity, rate) if random.random() < busy / 2 else rate
    return {
        "rate": curve,
        "assets": assets,
        "correlation": correlation_matrix(random, size),
        "dividend_model": "escrowed",
    }


def deviation_of(market: Body, maturity: float) -> float:
    """Roughly, of the first asset's log."""
    volatility = market["assets"][0]["volatility"]
    return float((volatility["values"][-1] if isinstance(volatility, dict) else volatility) * maturity**0.5)


def one_asset_option(random: np.random.Generator, busy: float, deviation: float = 2.5) -> Body:
    """An American or Bermudan call or put, from six hours to fifty years."""
    maturity = log_uniform(random, 0.0007, 50) if random.random() < 0.4 else log_uniform(random, 0.2, 10)
    market, sign = lognormal_market(random, 1, maturity, deviation, busy), int(random.choice([-1, 1]))
    spot, dates = market["assets"][0]["spot"], int(log_uniform(random, 2, 1000))
    strike = spot * np.exp(-sign * min(deviation_of(market, maturity), 0.6) * random.uniform(-1.5, 2))
    exercise = {"end": maturity, "count": dates} if busy and random.random() < 0.2 else "american"
    contract = {
        "right": "call" if sign > 0 else "put",
        "strike": float(strike),
        "maturity": maturity,
        "exercise": exercise,
    }
    tolerance = spot * log_uniform(random, 1e-5, 1e-3)
    return {"market": market, "contract": {"type": "option", **contract}, "tolerance": tolerance}


def basket_option(random: np.random.Generator, size: int, deviation: float) -> Body:
    maturity = log_uniform(random, 0.002, 30)
    market = lognormal_market(random, size, maturity, deviation, busy=0.4)
    shares = random.uniform(0.2, 1, size) * np.where((np.arange(size) > 0) & (random.random(size) < 0.15), -1, 1)
    shares *= 100 / np.abs(shares).sum()
    terms = {
        "type": "option",
        "right": str(random.choice(["call", "put"])),
        "weights": (shares / [asset["spot"] for asset in market["assets"]]).tolist(),
        "strike": float(shares.sum() + 60 * min(deviation_of(market, maturity), 0.5) * random.normal()),
        "maturity": maturity,
    }
    return {"market": market, "contract": terms, "tolerance": log_uniform(random, 2e-3, 0.1)}

"""A desk's everyday trades, in requests that release 8fc7720 accepts too. This file imports nothing of the project."""

import math
from typing import Any, NamedTuple

Body = dict[str, Any]

SPOTS = [20, 40, 60, 70, 80, 90, 100, 110, 120, 140, 180, 300]
TIMES = [0.1, 0.5, 1, 2, 3]
_HESTON = {"type": "heston", "initial": 0.04, "mean": 0.05, "speed": 1.5, "volatility": 0.5, "correlation": -0.7}


class Trade(NamedTuple):
    market: Body
    contract: Body
    tolerance: float
    marks: tuple[float, float]
    """How many times faster than that release it should be: alone, and with every Greek."""

    def request(self, *greeks: str) -> Body:
        wanted = [greek for greek in greeks if greek != "correlation" or len(self.market["assets"]) > 1]
        return {"market": self.market, "contract": self.contract, "tolerance": self.tolerance, "greeks": wanted}


def skewed(level: float) -> Body:
    tilts = [0.45 * math.tanh(1.5 * math.log(spot / 100)) for spot in SPOTS]
    values = [[round(level * (1 - tilt / (1 + time) ** 0.3), 4) for tilt in tilts] for time in TIMES]
    return {"type": "local", "times": TIMES, "spots": SPOTS, "values": values}


def stocks(count: int, shape: Any = float) -> Body:
    """`shape` makes a volatility from each stock's level."""
    assets = [
        {"name": f"A{n}", "spot": 100.0, "dividend_yield": 0.01 + n % 5 / 500, "volatility": shape(0.2 + n % 7 / 50)}
        for n in range(count)
    ]
    return {"rate": 0.03, "assets": assets} | ({"correlation": 0.6} if count > 1 else {})


def _script(*lines: str) -> Body:
    return {"type": "script", "source": "\n".join(lines)}


def _phoenix(is_daily: bool) -> Body:
    watch = "loop (63) Theta 1/252; if (min(assets) < 60) lost = 1; end; end;"
    return _script(
        "due = 0; lost = 0;",
        "loop (12)",
        watch if is_daily else "Theta 0.25;",
        "due = due + 2;",
        "if (min(assets) >= 70) V = V + due; due = 0; end;",
        "if (min(assets) >= 100) V = 100; end;",
        "end;",
        f"if ({'lost' if is_daily else 'min(assets) < 60'}) V = min(min(assets), 100); else V = 100; end;",
    )


def _asian(dates: int) -> Body:
    return _script(
        "total = 0;",
        f"loop ({dates}) Theta 1/{dates}; total = total + mean(assets); end;",
        f"V = max(total/{dates} - 100, 0);",
    )


_PUT = {"type": "option", "right": "put", "strike": 100, "maturity": 1}
_AMERICAN = _PUT | {"exercise": "american"}
_JUMPS = {"jumps": {"type": "merton", "intensity": 0.5, "mean": [-0.1], "volatility": [0.1]}}
_DAILY_BARRIER = _script("loop (252) Theta 1/252; if (A0 <= 80) V = 0; end; end;", "V = max(100 - A0, 0);")

TRADES = {
    "phoenix-3": Trade(stocks(3), _phoenix(False), 2e-2, (30, 150)),
    "phoenix-3-daily": Trade(stocks(3), _phoenix(True), 2e-2, (15, 7)),
    "phoenix-3-local": Trade(stocks(3, skewed), _phoenix(False), 2e-2, (30, 12)),
    "phoenix-3-local-daily": Trade(stocks(3, skewed), _phoenix(True), 5e-2, (20, 8)),
    "asian-basket-5": Trade(stocks(5), _asian(12), 1e-2, (8, 150)),
    "asian-daily": Trade(stocks(1), _asian(252), 1e-2, (5, 15)),
    "worst-of-5": Trade(stocks(5), _PUT | {"on": "min"}, 1e-2, (3, 30)),
    "basket-10-local": Trade(stocks(10, skewed), _PUT, 1e-2, (8, 100)),
    "american-30": Trade(stocks(30), _AMERICAN, 1e-2, (1, 100)),
    "american-worst-of-3": Trade(stocks(3), _AMERICAN | {"on": "min"}, 1e-2, (4, 12)),
    "american-3-local": Trade(stocks(3, skewed), _AMERICAN, 1e-2, (3, 15)),
    "american-5-local": Trade(stocks(5, skewed), _AMERICAN, 1e-2, (5, 2)),
    "barrier": Trade(stocks(1), _PUT | {"barrier": {"kind": "down_in", "asset": "A0", "level": 70}}, 1e-3, (25, 100)),
    "barrier-daily": Trade(stocks(1), _DAILY_BARRIER, 1e-3, (100, 100)),
    "bates": Trade(stocks(1, lambda _: _HESTON) | _JUMPS, _PUT, 1e-3, (1000, 1000)),
    "vanilla": Trade(stocks(1), _PUT, 1e-3, (3, 3)),
}

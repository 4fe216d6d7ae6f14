"""A made-up equity desk: 50 stocks with surfaces, dividends and fixings, mixed trades, and 20 scenarios."""

from collections.abc import Callable
from datetime import date, timedelta
from typing import Any, NamedTuple, get_args

import numpy as np

from basketry.schema.request import Greek

Body = dict[str, Any]
Random = np.random.Generator

ASSETS = 50
_TODAY = date(2026, 6, 15)
_EXPIRIES = np.array([0.25, 0.5, 1.0, 2.0, 3.0])
_MONEYNESS = np.array([0.5, 0.65, 0.8, 0.9, 1.0, 1.1, 1.3])
_WEEKS_OF_FIXINGS, _WEEKS_A_QUARTER = 104, 13
# Of the spot for an option, and of the notional for a note: a small part of either's bid-offer spread.
_OPTION_TOLERANCE, _SIMULATED_TOLERANCE = 2e-4, 1e-3
TERMS = (
    f"Three in ten are notes under way, on {ASSETS} stocks with surfaces and dividends. Tolerances are "
    f"{_OPTION_TOLERANCE:g} of the spot, or {_SIMULATED_TOLERANCE:g} of the notional for notes and baskets. Scenarios "
    "give values, without Greeks."
)


def _day(weeks: int) -> str:
    return (_TODAY + timedelta(weeks=int(weeks))).isoformat()


def _stock(random: Random, number: int) -> Body:
    spot, level, skew = round(random.uniform(20, 300), 2), random.uniform(0.18, 0.38), random.uniform(0.12, 0.25)
    quotes = level * (1 - skew * np.tanh(1.5 * np.log(_MONEYNESS)) / (1 + _EXPIRIES[:, None]) ** 0.3)
    surface = {"times": _EXPIRIES.tolist(), "strikes": (spot * _MONEYNESS).tolist(), "values": quotes.tolist()}
    closes = spot * np.exp(np.cumsum(random.normal(0, level / np.sqrt(52), _WEEKS_OF_FIXINGS)))
    first, amount = random.integers(3, 52), round(spot * random.uniform(0.01, 0.04), 2)
    return {
        "name": f"S{number}",
        "spot": spot,
        "volatility": {"type": "implied", **surface},
        "dividends": [{"time": _day(first + 52 * year), "amount": amount} for year in range(3)],
        "fixings": {_day(-weeks): round(close, 2) for weeks, close in enumerate(closes.tolist(), 1)},
    }


def _vanilla(random: Random, stocks: list[Body]) -> Body:
    strike = round(stocks[0]["spot"] * random.uniform(0.8, 1.2), 1)
    right = str(random.choice(["call", "put"]))
    return {"type": "option", "right": right, "strike": strike, "maturity": _day(random.integers(4, 104))}


def _american(random: Random, stocks: list[Body]) -> Body:
    return _vanilla(random, stocks) | {"exercise": "american"}


def _barrier(random: Random, stocks: list[Body]) -> Body:
    level = round(stocks[0]["spot"] * random.uniform(0.55, 0.75), 1)
    barrier = {"kind": str(random.choice(["down_in", "down_out"])), "level": level}
    return _vanilla(random, stocks) | {"right": "put", "barrier": barrier}


def _asian(random: Random, stocks: list[Body]) -> Body:
    weeks = 4 * np.arange(1, 13) - random.integers(0, 20)
    return _vanilla(random, stocks) | {"maturity": _day(weeks[-1]), "average": list(map(_day, weeks))}


def _basket(random: Random, stocks: list[Body]) -> Body:
    weights = [100 / (len(stocks) * stock["spot"]) for stock in stocks]
    return _vanilla(random, [{"spot": 100.0}]) | {"weights": weights}


def _note(random: Random, stocks: list[Body]) -> Body:
    """A quarterly phoenix that was struck up to two years ago, and that no observation since has called."""
    while True:
        start, quarters = -random.integers(1, _WEEKS_OF_FIXINGS), random.choice([4, 6, 8, 12])
        weeks = start + _WEEKS_A_QUARTER * np.arange(1, quarters + 1)
        performances = [
            min(stock["fixings"].get(_day(week), stock["spot"]) / stock["fixings"][_day(start)] for stock in stocks)
            for week in weeks[weeks <= 0]
        ]
        if weeks[-1] > 4 and max(performances, default=0.0) < 1:
            break
    return {
        "type": "autocallable",
        "initial": _day(start),
        "observations": list(map(_day, weeks)),
        "autocall": 1.0,
        "coupon": round(random.uniform(0.015, 0.03), 4),
        "coupon_barrier": 0.7,
        "memory": True,
        "knock_in": {"level": 0.6},
    }


class _Kind(NamedTuple):
    name: str
    contract: Callable[[Random, list[Body]], Body]
    assets: int
    in_twenty: int


_KINDS = (
    _Kind("vanilla", _vanilla, 1, 7),
    _Kind("american", _american, 1, 3),
    _Kind("barrier", _barrier, 1, 2),
    _Kind("asian", _asian, 1, 1),
    _Kind("basket", _basket, 4, 1),
    _Kind("note on 1", _note, 1, 2),
    _Kind("note on 2", _note, 2, 1),
    _Kind("note on 3", _note, 3, 3),
)


def _trade(random: Random, market: list[Body], number: int) -> Body:
    kind = [kind for kind in _KINDS for _ in range(kind.in_twenty)][number % 20]
    stocks = [market[index] for index in random.choice(len(market), kind.assets, replace=False)]
    is_of_hundred = kind.contract in (_note, _basket)
    return {
        "id": f"{kind.name} #{number}",
        "quantity": round(random.normal(0, 1000)),
        "assets": [stock["name"] for stock in stocks],
        "contract": kind.contract(random, stocks),
        "tolerance": 100 * _SIMULATED_TOLERANCE if is_of_hundred else stocks[0]["spot"] * _OPTION_TOLERANCE,
    }


def _scenarios() -> list[Body]:
    ladder = [
        {"spot_shift": spot, "volatility_shift": volatility}
        for spot in (-0.2, -0.1, -0.05, 0.05, 0.1)
        for volatility in (-0.02, 0.0, 0.05)
    ]
    others = [
        {"volatility_shift": 0.01},
        {"rate_shift": 0.01},
        {"correlation_shift": 0.1},
        {"dividend_shift": -0.5},
        {"date": _day(1)},
    ]
    return [{"name": str(number), **moves} for number, moves in enumerate([*ladder, *others], 1)]


def made_up_book(trades: int) -> Body:
    """Every twenty trades have the same mix, with six notes; a shorter book is the start of a longer one."""
    random = np.random.default_rng(19)
    stocks = [_stock(random, number) for number in range(ASSETS)]
    rate = {"type": "curve", "times": [0.5, 1, 2, 3], "values": [0.025, 0.027, 0.03, 0.031]}
    return {
        "market": {"date": _TODAY.isoformat(), "rate": rate, "assets": stocks, "correlation": 0.55},
        "trades": [_trade(random, stocks, number) for number in range(trades)],
        "scenarios": _scenarios(),
        "greeks": list(get_args(Greek)),
        "scenario_greeks": [],
    }


def repeated(book: Body, copies: int) -> Body:
    return book | {
        "trades": [trade | {"id": f"{trade['id']}.{copy}"} for copy in range(copies) for trade in book["trades"]]
    }

"""A book of five-asset baskets through the service, against pricing the same trades one by one in process."""

import gc
import os
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from basketry_service.client import Client
from benchmarks.marks import Mark, in_turns, price_here
from tests.support.server import running_server

ASSETS, TRADES = 30, 1000
WORKERS = min(len(os.sched_getaffinity(0)), 4)


def book(count: int) -> dict[str, Any]:
    """Every trade has its own assets, weights, strike and maturity."""
    random = np.random.default_rng(7)
    assets = [
        {"name": f"A{number}", "spot": 100.0, "volatility": random.uniform(0.15, 0.4), "dividend_yield": 0.01}
        for number in range(ASSETS)
    ]
    trades = [
        {
            "id": str(number),
            "assets": [f"A{asset}" for asset in random.choice(ASSETS, 5, replace=False)],
            "contract": {
                "type": "option",
                "right": ("call", "put")[number % 2],
                "weights": random.dirichlet([4.0] * 5).tolist(),
                "strike": random.uniform(85, 115),
                "maturity": random.uniform(0.25, 2),
            },
        }
        for number in range(count)
    ]
    return {"market": {"rate": 0.03, "assets": assets, "correlation": 0.45}, "trades": trades, "time_limit": 600}


def one_by_one(portfolio: dict[str, Any]) -> list[float]:
    market = portfolio["market"]
    by_name = {asset["name"]: asset for asset in market["assets"]}
    return [
        price_here(
            {"market": market | {"assets": [by_name[name] for name in trade["assets"]]}, "contract": trade["contract"]}
        ).price
        for trade in portfolio["trades"]
    ]


def marks() -> Iterator[Mark]:
    small, large = book(TRADES), book(10 * TRADES)
    with (
        tempfile.TemporaryDirectory() as folder,
        running_server(folder, "--workers", WORKERS, "--threads", 1) as server,
        Client(server.url) as client,
    ):
        result = client.portfolio(small)
        if [cell.value for cell in result.trades] != one_by_one(small) or client.portfolio(large).totals.failed:
            raise AssertionError("The portfolio's prices are not those of its trades.")
        # A full collection of this process's compiler and kernels takes 0.1 s, and would fall on either side by chance.
        gc.freeze()
        pace = in_turns(lambda: client.portfolio(small), lambda: one_by_one(small), turns=31)
        growth = in_turns(lambda: client.portfolio(large), lambda: [client.portfolio(small) for _ in range(10)], 3)
        gc.unfreeze()
    yield Mark(
        f"{TRADES:,} five-asset baskets by POST /v1/portfolio, against their time in process over {WORKERS} workers",
        WORKERS * pace.ratio,
        "times the time",
        at_most=1.5,
        detail=f"{pace.first:.2f} s in {result.work.tasks} tasks; {pace.second:.2f} s in process, with the same "
        f"digits. {pace.spread(WORKERS)}",
    )
    detail = f"{growth.first:.1f} s. {growth.spread(10)}"
    yield Mark("Ten times as many trades", 10 * growth.ratio, "times the time", at_most=11, detail=detail)

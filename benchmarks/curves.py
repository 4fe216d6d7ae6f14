"""Time against error, for our methods at several tolerances and QuantLib's engines at several sizes."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import QuantLib as ql

from benchmarks.coverage.study import Body
from benchmarks.marks import price_here, timed
from benchmarks.speed.finite_difference import american_heston, quantlib_american_heston
from benchmarks.speed.principal_axes import benk_basket, quantlib_basket


def _series(truth: float, pricers: Iterable[Callable[[], float]]) -> list[tuple[float, float]]:
    runs = (timed(pricer, 0.2, warm=False) for pricer in pricers)
    return [(seconds, abs(price - truth)) for seconds, price in runs]


def _panel(body: Body, finest: float, ours: dict[str, list[float]], theirs: dict[str, Any]) -> dict[str, Any]:
    def price(method: str, tolerance: float) -> float:
        return price_here({**body, "method": {"name": method}, "tolerance": tolerance, "time_limit": 30}).price

    truth, series = price(next(iter(ours)), finest), {}
    for method, tolerances in ours.items():
        price(method, tolerances[0])
        series[method] = _series(truth, (partial(price, method, tolerance) for tolerance in tolerances))
    return series | {f"QuantLib {engine}": _series(truth, pricers) for engine, pricers in theirs.items()}


def _engine(body: Body, engine: Any, *sizes: Any) -> Callable[[], float]:
    return lambda: quantlib_basket(body, lambda processes, correlation: engine(processes, correlation, *sizes))


def curves() -> dict[str, Any]:
    call, put = benk_basket(5, "call", "european", 1.0, 0.01), benk_basket(3, "put", "american", 1.0, 0.01)
    choi = [_engine(call, ql.ChoiBasketEngine, size) for size in (2.0, 3.0, 5.0, 8.0, 12.0)]
    grids = [_engine(put, ql.FdndimBlackScholesVanillaEngine, size, 2 * size) for size in (15, 25, 35, 50)]
    hestons = [partial(quantlib_american_heston, size, size, size // 4) for size in (50, 100, 200, 400)]
    return {
        "European call, five assets": _panel(
            call,
            1e-9,
            {"principal_axes": [1e-2, 1e-3, 1e-4, 1e-5, 1e-6], "monte_carlo": [1e-3, 1e-4, 3e-5]},
            {"Choi": choi},
        ),
        "American put, three assets": _panel(
            put,
            3e-7,
            {
                "principal_axes": [3e-3, 3e-4, 3e-5, 5e-6],
                "finite_difference": [3e-3, 3e-4, 1e-4],
                "monte_carlo": [5e-3, 2e-3],
            },
            {"grid": grids},
        ),
        "American put under Heston": _panel(
            american_heston(1.0), 5e-7, {"finite_difference": [1e-3, 1e-4, 3e-5]}, {"grid": hestons}
        ),
    }

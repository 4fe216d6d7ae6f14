"""Baskets beside QuantLib's engines."""

import tracemalloc
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import psutil
import QuantLib as ql

from benchmarks.marks import Mark, price_here, timed, timed_in_turn
from tests.support.quantlib import black_scholes_process
from tests.support.requests import market, option, request

# Each volatility differs a little, so that no ratio rests on the assets being alike.
_SPREADS = {"equal volatilities": 0.0, "unequal volatilities": 0.01}


def benk_basket(size: int, right: str, exercise: str, tolerance: float, spread: float = 0.0) -> dict[str, Any]:
    """Benk and Pflueger, section IV."""
    volatilities = (0.4 + spread * (np.arange(size) - (size - 1) / 2)).tolist()
    contract = option(right, float(size), weights=[1.0] * size, exercise=exercise)
    return request(market(size, 1.0, volatilities, 0.05, 0.0, 0.1), contract, tolerance=tolerance)


def index_put(size: int) -> dict[str, Any]:
    """An American put on an index whose members follow the market and one of five sectors."""
    random = np.random.default_rng(size)
    loadings = np.column_stack([random.uniform(0.55, 0.8, size), 0.35 * np.eye(5)[np.arange(size) % 5]])
    correlation = loadings @ loadings.T
    np.fill_diagonal(correlation, 1.0)
    volatilities, yields = random.uniform(0.2, 0.5, size).tolist(), random.uniform(0, 0.04, size).tolist()
    contract = option("put", weights=random.dirichlet(np.full(size, 5.0)).tolist(), exercise="american")
    return request(market(size, 100.0, volatilities, 0.05, yields, correlation.tolist()), contract, tolerance=5e-3)


def quantlib_basket(body: dict[str, Any], engine_for: Any) -> float:
    """Prices a one-year request with a flat rate and one correlation, by `engine_for(processes, correlation)`."""
    today, count = ql.Date(5, 1, 2026), ql.Actual365Fixed()
    terms, assets, rate = body["contract"], body["market"]["assets"], body["market"]["rate"]
    processes = [
        black_scholes_process(today, count, asset["spot"], asset["volatility"], rate, asset["dividend_yield"])
        for asset in assets
    ]
    correlation = ql.Matrix(np.where(np.eye(len(assets)), 1.0, body["market"]["correlation"]).tolist())
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if terms["right"] == "call" else ql.Option.Put, terms["strike"])
    american = terms["exercise"] == "american"
    exercise = ql.AmericanExercise(today, today + 365) if american else ql.EuropeanExercise(today + 365)
    basket = ql.BasketOption(ql.AverageBasketPayoff(payoff, terms["weights"]), exercise)
    basket.setPricingEngine(engine_for(processes, correlation))
    return basket.NPV()


def _grid_engine(processes: Any, correlation: Any) -> Any:
    return ql.FdndimBlackScholesVanillaEngine(processes, correlation, 60, 100)


def _regression_engine(processes: Any, correlation: Any) -> Any:
    paths = ql.StochasticProcessArray(processes, correlation)
    return ql.MCPRAmericanBasketEngine(paths, timeSteps=50, antitheticVariate=True, requiredSamples=100_000, seed=1)


def _choi_engine(processes: Any, correlation: Any) -> Any:
    return ql.ChoiBasketEngine(processes, correlation, 5.0)


def _against(title: str, terms: tuple[int, str, str, float], engine_for: Any, target: float) -> Iterator[Mark]:
    for label, spread in _SPREADS.items():
        body = benk_basket(*terms, spread)
        truth = price_here({**body, "tolerance": body["tolerance"] / 10}).price
        result, values = price_here(body), []
        ours, theirs = timed_in_turn(
            partial(price_here, body), lambda body=body, values=values: values.append(quantlib_basket(body, engine_for))
        )
        value = values[-1]
        detail = (
            f"{ours * 1e3:.3g} ms, {abs(result.price - truth):.1e} off with a bar of {result.error:.1e}; "
            f"QuantLib {theirs * 1e3:.4g} ms, {abs(value - truth):.1e} off."
        )
        yield Mark(f"{title}, {label}", theirs / ours, "times faster", at_least=target, detail=detail)


def _greek_costs() -> Iterator[Mark]:
    bodies = {
        "five-asset European": benk_basket(5, "call", "european", 1e-5),
        "five-asset American": benk_basket(5, "put", "american", 3e-5),
        "100-asset American": index_put(100),
    }
    for label, body in bodies.items():
        with_greeks = {**body, "greeks": ["delta", "gamma"]}
        alone, both = timed_in_turn(partial(price_here, body), partial(price_here, with_greeks))
        detail = f"{both * 1e3:.3g} ms against {alone * 1e3:.3g} ms."
        yield Mark(f"All deltas and gammas, {label}", both / alone, "times the price's time", at_most=2, detail=detail)


def _index_costs() -> Iterator[Mark]:
    (small, _), (large, result) = (timed(lambda size=size: price_here(index_put(size))) for size in (30, 100))
    detail = f"{large * 1e3:.3g} ms against {small * 1e3:.3g} ms, with a bar of {result.error:.1e}."
    yield Mark("American put on 100 assets", large / small, "times the time of 30", at_most=10, detail=detail)
    tracemalloc.start()
    price_here(index_put(100))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    resident = psutil.Process().memory_info().rss
    detail = f"The whole process, QuantLib included; the solve's own peak is {peak / 1e6:.0f} MB."
    yield Mark("Memory for that put", (resident + peak) / 1e6, "MB", at_most=500, detail=detail)


def marks() -> Iterator[Mark]:
    yield from _index_costs()
    yield from _greek_costs()
    yield from _against(
        "Five-asset European call at 1e-5, against Choi", (5, "call", "european", 1e-5), _choi_engine, 1
    )
    three, five = (3, "put", "american", 2.5e-4), (5, "put", "american", 3e-5)
    yield from _against("Three-asset American put at 2.5e-4, against the grid engine", three, _grid_engine, 1000)
    yield from _against("Five-asset American put at 3e-5, against regression", five, _regression_engine, 200)

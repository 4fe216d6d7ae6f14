"""Baskets and averages beside QuantLib's engines."""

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
_ASIAN_TOLERANCE = 1e-4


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


def _all_greeks_cost() -> Iterator[Mark]:
    for size in (3, 30):
        body = index_put(size)
        with_greeks = {**body, "greeks": ["delta", "vega", "rho", "dividend", "correlation"]}
        alone, both = timed_in_turn(partial(price_here, body), partial(price_here, with_greeks))
        title, detail = (
            f"All first-order Greeks, {size}-asset American",
            f"{both * 1e3:.3g} ms against {alone * 1e3:.3g} ms.",
        )
        yield Mark(title, both / alone, "times the price's time", at_most=2.5, detail=detail)


def _dividends_cost() -> Iterator[Mark]:
    """Each asset has its own ex-dates."""
    with_yields, with_cash = index_put(30), index_put(30)
    with_cash["market"]["dividend_model"] = "escrowed"
    for number, asset in enumerate(with_cash["market"]["assets"]):
        amount, asset["dividend_yield"] = asset["spot"] * asset["dividend_yield"] / 4, 0.0
        asset["dividends"] = [{"time": (3 * number + 2 + 91 * quarter) / 365, "amount": amount} for quarter in range(4)]
    yields, cash = timed_in_turn(partial(price_here, with_yields), partial(price_here, with_cash))
    title, detail = (
        "American put on 30 assets, 120 escrowed dividends",
        f"{cash * 1e3:.3g} ms against {yields * 1e3:.3g} ms.",
    )
    yield Mark(title, cash / yields, "times the time with yields", at_most=5, detail=detail)


def _quantlib_asian(fixings: int, engine_for: Any) -> Any:
    """Over a year, whose time is rescaled so that the fixings are a day apart."""
    today, scale = ql.Date(5, 1, 2026), 365 / fixings
    process = black_scholes_process(today, ql.Actual365Fixed(), 100.0, 0.2 * scale**0.5, 0.05 * scale, 0.0)
    dates, payoff = [today + day for day in range(1, fixings + 1)], ql.PlainVanillaPayoff(ql.Option.Call, 100.0)
    asian = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, 0.0, 0, dates, payoff, ql.EuropeanExercise(dates[-1])
    )
    asian.setPricingEngine(engine_for(process))
    asian.NPV()
    return asian


def _asian_marks(fixings: int) -> Iterator[Mark]:
    body = request(market(1), option(average={"end": 1, "count": fixings}), tolerance=_ASIAN_TOLERANCE)
    truth, (ours, result) = price_here({**body, "tolerance": 1e-6}).price, timed(partial(price_here, body))
    own = f"{ours * 1e3:.3g} ms, {abs(result.price - truth):.1e} off with a bar of {result.error:.1e}"
    for density in (2, 3, 5, 7, 10, 15):  # the least that is as accurate
        engine_for = partial(lambda each, process: ql.ChoiAsianEngine(process, each, 2**16), density)
        theirs, asian = timed(partial(_quantlib_asian, fixings, engine_for), 0.3, warm=False)
        if abs(asian.NPV() - truth) <= _ASIAN_TOLERANCE or theirs > 2:
            break
    detail = f"{own}; QuantLib {theirs * 1e3:.4g} ms, {abs(asian.NPV() - truth):.1e} off."
    yield Mark(f"Asian on {fixings} fixings, against Choi", theirs / ours, "times faster", at_least=1, detail=detail)
    simulation = partial(
        ql.MCDiscreteArithmeticAPEngine, traits="pr", controlVariate=True, requiredSamples=20_000, seed=1
    )
    sampled, asian = timed(partial(_quantlib_asian, fixings, simulation), 0.3, warm=False)
    theirs = sampled * (2.58 * asian.errorEstimate() / _ASIAN_TOLERANCE) ** 2
    detail = f"{own}; QuantLib with its control variate {theirs:.3g} s at 99%, scaled from 20,000 paths."
    yield Mark(
        f"Asian on {fixings} fixings, against simulation", theirs / ours, "times faster", at_least=1000, detail=detail
    )


def marks() -> Iterator[Mark]:
    yield from _index_costs()
    yield from _greek_costs()
    yield from _all_greeks_cost()
    yield from _dividends_cost()
    yield from _asian_marks(12)
    yield from _asian_marks(252)
    yield from _against(
        "Five-asset European call at 1e-5, against Choi", (5, "call", "european", 1e-5), _choi_engine, 3
    )
    three, five = (3, "put", "american", 2.5e-4), (5, "put", "american", 3e-5)
    yield from _against("Three-asset American put at 2.5e-4, against the grid engine", three, _grid_engine, 3000)
    yield from _against("Five-asset American put at 3e-5, against regression", five, _regression_engine, 200)

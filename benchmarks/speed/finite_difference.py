"""Finite differences beside QuantLib's engines and the tables of Benk and Pflueger."""

import json
import tracemalloc
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import QuantLib as ql

from basketry import Request
from basketry.execution.threads import using_threads
from basketry.methods import method_named
from basketry.methods.finite_difference.domain import domain_for
from basketry.methods.finite_difference.space import Resolution
from basketry.methods.finite_difference.tasks import solve_grid
from basketry.problem import resolve
from benchmarks.marks import Mark, in_turns, price_here, timed, timed_in_turn
from tests.support.quantlib import black_scholes_process, flat_curve

Body = dict[str, Any]

_EXAMPLES = Path(__file__).parents[2] / "examples"
_TODAY, _DAYS = ql.Date(1, 1, 2026), ql.Actual360()
_AMERICAN_HESTON = 0.520038  # Ikonen and Toivanen, report B12/2005
_EX_DAYS = range(45, 720, 90)
_TABLE_I, _TABLE_I_PRINTED, _TABLE_I_SECONDS = 0.55152, 0.55111, 8640


def _example(name: str, **changes: Any) -> Body:
    request = json.loads((_EXAMPLES / f"{name}.json").read_text())
    return {**request, "greeks": [], "method": {"name": "finite_difference"}, **changes}


def table_i(**settings: Any) -> Body:
    assets = [{"name": f"S{index}", "spot": 1.0, "volatility": 0.4} for index in range(5)]
    return {
        "market": {"rate": 0.05, "assets": assets, "correlation": 0.1},
        "contract": {"type": "option", "right": "call", "weights": [1.0] * 5, "strike": 5.0, "maturity": 1.0},
        "method": {"name": "finite_difference", "level": 6, "truncation": 3, "steps": 50, **settings},
    }


def _curve(rate: float) -> ql.YieldTermStructureHandle:
    return flat_curve(_TODAY, rate, _DAYS)


def _heston_model() -> ql.HestonModel:
    spot = ql.QuoteHandle(ql.SimpleQuote(10.0))
    return ql.HestonModel(ql.HestonProcess(_curve(0.1), _curve(0.0), spot, 0.0625, 5.0, 0.16, 0.9, 0.1))


def _quantlib_put(exercise: ql.Exercise, engine: ql.PricingEngine) -> float:
    ql.Settings.instance().evaluationDate = _TODAY
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 10.0), exercise)
    option.setPricingEngine(engine)
    return option.NPV()


def _one_grid(request: Body, resolution: Resolution, threads: int = 1) -> float:
    problem = resolve(Request.model_validate(request))
    with using_threads(threads):
        return solve_grid(problem, domain_for(problem), resolution).reading[0]


def american_heston(tolerance: float) -> Body:
    return _example("heston-american", tolerance=tolerance)


def quantlib_american_heston(steps: int, spots: int, variances: int) -> float:
    engine = ql.FdHestonVanillaEngine(_heston_model(), steps, spots, variances)
    return _quantlib_put(ql.AmericanExercise(_TODAY, _TODAY + 90), engine)


def _american_heston() -> Mark:
    theirs, their_price = timed(lambda: quantlib_american_heston(400, 400, 100), warm=False)
    ours, result = timed(lambda: price_here(american_heston(1e-4)))
    detail = (
        f"{ours * 1e3:.1f} ms, off by {result.price - _AMERICAN_HESTON:.1e} with a bar of {result.error:.1e}; "
        f"FdHestonVanillaEngine(400, 400, 100) {theirs:.2f} s, off by {their_price - _AMERICAN_HESTON:.1e}."
    )
    ratio = theirs / ours if result.converged else 0.0
    return Mark("American put under Heston to 1e-4, against QuantLib", ratio, "times faster", 200, detail=detail)


def _put_on_dividends(spot: float) -> Body:
    dividends = [{"time": day / 360, "amount": 1.0} for day in _EX_DAYS]
    asset = {"name": "S", "spot": spot, "volatility": 0.25, "dividends": dividends}
    put = {"type": "option", "right": "put", "strike": 100.0, "maturity": 2.0, "exercise": "american"}
    return {"market": {"rate": 0.05, "assets": [asset]}, "contract": put, "tolerance": 1e-3}


def _quantlib_put_on_dividends(spot: float, size: int) -> float:
    process = black_scholes_process(_TODAY, _DAYS, spot, 0.25, 0.05, 0.0)
    dividends = ql.DividendVector([_TODAY + day for day in _EX_DAYS], [1.0] * len(_EX_DAYS))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 100.0), ql.AmericanExercise(_TODAY, _TODAY + 720))
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, dividends, size, size))
    return option.NPV()


def _cash_dividends() -> Mark:
    """QuantLib gets the smallest square grid that is within the tolerance at all three spots, found beforehand."""
    spots = (90.0, 100.0, 110.0)
    truths = [price_here({**_put_on_dividends(spot), "tolerance": 1e-6}).price for spot in spots]

    def worst(prices: Iterable[float]) -> float:
        return max(abs(price - truth) for price, truth in zip(prices, truths, strict=True))

    def ours() -> float:
        return worst(price_here(_put_on_dividends(spot)).price for spot in spots)

    def theirs(size: int) -> float:
        return worst(_quantlib_put_on_dividends(spot, size) for spot in spots)

    size = next(size for size in range(100, 3000, 100) if theirs(size) <= 1e-3)
    our_time, their_time = (seconds / len(spots) for seconds in timed_in_turn(ours, lambda: theirs(size)))
    detail = (
        f"{our_time * 1e3:.1f} ms with its error bar, off by {ours():.0e}; "
        f"FdBlackScholesVanillaEngine({size}, {size}) {their_time * 1e3:.0f} ms, off by {theirs(size):.0e}."
    )
    ratio = their_time / our_time if ours() <= 1e-3 else 0.0
    return Mark("American put on 8 cash dividends to 1e-3, against QuantLib", ratio, "times faster", 10, detail=detail)


def _three_factors() -> Mark:
    steps, spots, variances, rates = 20, 65, 33, 33
    short_rate = ql.HullWhiteProcess(_curve(0.1), 0.1, 0.01)
    engine = ql.FdHestonHullWhiteVanillaEngine(
        _heston_model(), short_rate, 0.3, steps, spots, variances, rates, 0, False
    )
    theirs, their_price = timed(lambda: _quantlib_put(ql.EuropeanExercise(_TODAY + 90), engine), warm=False)
    request = _example("heston-american")
    request["contract"]["exercise"] = "european"
    request["market"]["rate"] = {"type": "hull_white", "curve": 0.1, "speed": 0.1, "volatility": 0.01}
    request["market"]["factor_correlation"] = [["ACME", "rate", 0.3]]
    ours, price = timed(lambda: _one_grid(request, Resolution((rates - 1, variances - 1, spots - 1), steps)))
    scale = 1e9 / (steps * spots * variances * rates)
    detail = f"{ours * scale:.0f} ns against {theirs * scale:.0f} ns; the prices are {price:.5f} and {their_price:.5f}."
    title = "Heston and Hull-White by ADI, per node and step, against QuantLib"
    return Mark(title, theirs / ours, "times faster", 5, detail=detail)


def _basket(solver: str, target: float) -> Mark:
    seconds, result = timed(lambda: price_here(table_i(solver=solver)), warm=False)
    off, theirs = abs(result.price - _TABLE_I), abs(_TABLE_I_PRINTED - _TABLE_I)
    detail = (
        f"{seconds:.1f} s for {result.work.components} grids of 50 steps and the error bar's, against the paper's "
        f"{_TABLE_I_SECONDS} s on its own machine; off by {off:.0e} against {theirs:.0e}."
    )
    ratio = _TABLE_I_SECONDS / seconds if off <= theirs else 0.0
    return Mark(f"Benk and Pflueger's Table I at level 6, by {solver}", ratio, "times faster", target, detail=detail)


def _large_grid() -> Iterator[Mark]:
    resolution, nodes = Resolution((16, 16, 16, 8, 16), 50, pinned=True), 17**4 * 9
    runs = in_turns(lambda: _one_grid(table_i(), resolution), lambda: _one_grid(table_i(), resolution, 2), turns=10)
    detail = f"{nodes} nodes and 50 steps in {runs.first:.2f} s and {runs.second:.2f} s. {runs.spread()}"
    yield Mark("One five-dimensional grid on two threads", runs.ratio, "times faster", 1.6, detail=detail)
    request = table_i()
    request["contract"].update(right="put", exercise="american")
    tracemalloc.start()
    _one_grid(request, Resolution(resolution.cells, 2, pinned=True))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    yield Mark("Peak memory of ADI, American put in five dimensions", peak / nodes, "bytes a node", at_most=150)


def _gmwb() -> Iterator[Mark]:
    request = _example("gmwb", tolerance=5e-3, time_limit=600)
    tracemalloc.start()
    seconds, result = timed(lambda: price_here(request, threads=2), warm=False)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    simulated = price_here({**request, "method": {"name": "monte_carlo", "paths": 2**18}})
    detail = f"{result.price:.4f} +- {result.error:.4f} in {peak / 1e9:.2f} GB. The paper took 11 hours on 64 cores."
    title = "The GMWB under Heston and CIR to 5e-3, on two threads"
    yield Mark(title, seconds if result.converged else float("inf"), "s", at_most=600, detail=detail)
    distance, detail = abs(result.price - simulated.price), f"Monte Carlo gives {simulated.price:.4f}."
    yield Mark("The GMWB's distance from Monte Carlo", distance, "of the premium", at_most=5e-3, detail=detail)


def marks() -> Iterator[Mark]:
    method_named("finite_difference").warm()
    yield _american_heston()
    yield _cash_dividends()
    yield _three_factors()
    yield from _large_grid()
    yield from _gmwb()
    yield _basket("adi", 100)
    yield _basket("multigrid", 10)

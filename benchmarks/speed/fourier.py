"""The Fourier method beside a bare transform and QuantLib, and the paper's largest cases on small workers."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import QuantLib as ql
from scipy import fft

from basketry import Request, Result
from basketry.execution import Control
from basketry.pricing import run_request
from basketry_service.cluster import Cluster, ClusterSettings
from benchmarks.marks import Mark, price_here, timed, timed_in_turn
from tests.support.closed_forms import black
from tests.support.fourier import paper_market
from tests.support.quantlib import black_scholes_process
from tests.support.requests import market, option, request

TABLE_1_MARKET = market(4, spot=40.0, rate=0.06, dividend_yield=0.04, correlation=0.25)
WORKER_BYTES = 10**9
MAX_CALL = option(on="max", maturity=3.0, exercise=[date / 3 for date in range(1, 10)])


def _table_1(level: int, exercise: Any = "european") -> dict[str, Any]:
    contract = option(strike=40.0, on="geometric", exercise=exercise)
    return request(TABLE_1_MARKET, contract, {"name": "fourier", "grid": "full", "level": level})


def _transform_marks() -> Iterator[Mark]:
    values = np.random.default_rng(0).random((64,) * 4)
    bare, _ = timed(lambda: fft.irfftn(fft.rfftn(values), values.shape), 2)
    european, _ = timed(lambda: price_here(_table_1(6)), 1.5)
    unit = "times a bare rfftn and irfftn"
    detail = f"{european:.3g} s against {bare:.3g} s, on one thread."
    yield Mark("A European solve on 64^4 points", european / bare, unit, at_most=1.5, detail=detail)
    bermudan, _ = timed(lambda: price_here(_table_1(6, [date / 10 for date in range(1, 11)])), 3, warm=False)
    step = (bermudan - european) / 9
    detail = f"{step:.3g} s for each of nine further dates, against {bare:.3g} s."
    yield Mark("A Bermudan step on 64^4 points", step / bare, unit, at_most=1.5, detail=detail)


def _quantlib_max_call() -> float:
    # Under 30/360, four months are exactly a third of a year.
    today, days = ql.Date(15, 1, 2026), ql.Thirty360(ql.Thirty360.BondBasis)
    processes = [black_scholes_process(today, days, 100.0, 0.2, 0.05, 0.1) for _ in range(3)]
    exercise = ql.BermudanExercise([today + ql.Period(4 * date, ql.Months) for date in range(1, 10)])
    claim = ql.BasketOption(ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 100.0)), exercise)
    claim.setPricingEngine(ql.FdndimBlackScholesVanillaEngine(processes, ql.Matrix(np.eye(3).tolist()), 80, 108))
    return float(claim.NPV())


def _max_call_marks() -> Iterator[Mark]:
    def body(volatility: Any, tolerance: float) -> dict[str, Any]:
        assets = market(3, volatility=volatility, dividend_yield=0.1, correlation=0.0)
        return request(assets, MAX_CALL, tolerance=tolerance)

    theirs, their_price = timed(_quantlib_max_call, warm=False)
    off = their_price - price_here(body(0.2, 5e-4)).price
    for title, volatility in (("equal", 0.2), ("slightly different", [0.19, 0.2, 0.215])):
        ours, result = timed(lambda volatility=volatility: price_here(body(volatility, 1e-2)))
        detail = (
            f"{result.price:.4f} +- {result.error:.2g} by {result.method['name']} in {1e3 * ours:.3g} ms. QuantLib's "
            f"FdndimBlackScholesVanillaEngine(80, 108) takes {theirs:.3g} s with equal volatilities, {off:+.3f} off."
        )
        title = f"Three-asset Bermudan call on the maximum to 0.01, {title} volatilities"
        yield Mark(title, theirs / ours * result.converged, "times faster than QuantLib", at_least=300, detail=detail)


def _described(result: Result) -> str:
    work = result.work
    return f"{work.components} partitions on {work.workers} workers limited to 1 GB, in {work.seconds:.3g} s"


def _small_worker_marks() -> Iterator[Mark]:
    settings = ClusterSettings(workers=2, threads=1, worker_memory=WORKER_BYTES, dashboard="127.0.0.1:0")
    seven = request(paper_market(7), option("put", on="min"))
    sparse = {"name": "fourier", "grid": "sparse", "level": 6, "base": 3, "partitions": 2}
    with Cluster(settings) as cluster:
        cluster.wait_until_ready(workers=2)
        largest, combined = (
            run_request(Request.model_validate(body), cluster.runner, Control.within(600))
            for body in (_table_1(7), {**seven, "method": sparse})
        )
    variance = 0.04 * (0.25 + 0.75 / 4)
    truth = float(black(40 * math.exp(variance / 2), 40, variance, math.exp(-0.06)))
    detail = (
        f"{largest.price:.6f} against the closed form's {truth:.6f}: {_described(largest)}. The paper is 5.8e-4 off."
    )
    yield Mark("Table 1's grid of 2^28 points", abs(largest.price - truth), "off", at_most=5.8e-4, detail=detail)
    simulated = price_here({**seven, "method": {"name": "monte_carlo"}, "tolerance": 2e-3})
    detail = (
        f"{combined.price:.4f} against {simulated.price:.4f} +- {simulated.error:.1g} by simulation: "
        f"{_described(combined)}. The paper's Table 7 prints 26.203 at level 10."
    )
    title = "Seven-asset put on the minimum, sparse grid of level 6 and base 3"
    yield Mark(title, abs(combined.price - simulated.price), "off", detail=detail)


def _note_marks() -> Iterator[Mark]:
    where = market(3, volatility=[0.2, 0.22, 0.24], rate=0.03, dividend_yield=[0.01, 0.012, 0.014], correlation=0.6)
    terms = {"autocall": 1.0, "coupon": 0.02, "coupon_barrier": 0.7, "memory": True, "knock_in": {"level": 0.6}}
    body = request(
        where, {"type": "autocallable", "observations": {"end": 3, "count": 12}, **terms}, "fourier", tolerance=0.02
    )
    with_greeks = {**body, "greeks": ["delta", "gamma", "vega", "rho", "theta", "dividend", "correlation"]}
    alone, both = timed_in_turn(lambda: price_here(body), lambda: price_here(with_greeks))
    detail = f"{both * 1e3:.3g} ms against {alone * 1e3:.3g} ms."
    yield Mark(
        "All Greeks of a three-asset Phoenix", both / alone, "times the price's time", at_most=2.5, detail=detail
    )


def marks() -> Iterator[Mark]:
    yield from _transform_marks()
    yield from _note_marks()
    yield from _max_call_marks()
    yield from _small_worker_marks()

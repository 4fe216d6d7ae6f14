"""The fit of an implied surface beside QuantLib's Andreasen-Huge, and how its cost grows with the quotes."""

import tracemalloc
from collections.abc import Iterator
from typing import Any

import numpy as np
import QuantLib as ql

from basketry.market.surface import Carry, fit_surface
from benchmarks.marks import Mark, timed_in_turn
from tests.support.quantlib import flat_curve
from tests.support.surfaces import real_surface, ssvi_surface


def _andreasen_huge(surface: Any, *settings: int) -> float:
    """QuantLib's worst miss, which is that of its own one-step scheme."""
    times, strikes, values, carry = surface
    today = ql.Date(1, 3, 2010)
    ql.Settings.instance().evaluationDate = today
    quotes = ql.CalibrationSet()
    for row, column in np.argwhere(~np.isnan(values)):
        payoff = ql.PlainVanillaPayoff(
            ql.Option.Call if strikes[column] > carry.spot else ql.Option.Put, strikes[column]
        )
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + round(365 * times[row])))
        quotes.push_back((option, ql.SimpleQuote(values[row, column])))
    curve, spot = flat_curve(today, 0.0, ql.Actual365Fixed()), ql.QuoteHandle(ql.SimpleQuote(carry.spot))
    return float(ql.AndreasenHugeVolatilityInterpl(quotes, spot, curve, curve, *settings).calibrationError().second())


def _worst_miss(surface: Any) -> float:
    return float(np.nanmax(np.abs(fit_surface(*surface).fitted - surface[2])))


def _peak_bytes(surface: Any) -> int:
    tracemalloc.start()
    fit_surface(*surface)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _peer_marks() -> Iterator[Mark]:
    surface, peer = real_surface("euro_stoxx"), ql.AndreasenHugeVolatilityInterpl
    quickest = (peer.Linear, peer.CallPut)
    our_miss, their_miss = _worst_miss(surface), _andreasen_huge(surface)
    ours, theirs, tuned = timed_in_turn(
        lambda: fit_surface(*surface), lambda: _andreasen_huge(surface), lambda: _andreasen_huge(surface, *quickest)
    )
    detail = (
        f"{1e3 * ours:.3g} ms with a worst miss of {our_miss:.3g}. AndreasenHugeVolatilityInterpl takes "
        f"{1e3 * theirs:.3g} ms and misses by {their_miss:.3g} as it comes; set to Linear and CallPut, "
        f"{1e3 * tuned:.3g} ms and {_andreasen_huge(surface, *quickest):.3g}."
    )
    title = "Fit of the 155-quote Euro Stoxx surface"
    yield Mark(title, theirs / ours, "times faster than QuantLib", at_least=10, detail=detail)
    detail = "One butterfly arbitrage sets both. Its least miss, 0.00107, needs an unbounded local volatility."
    yield Mark(f"{title}, worst miss", our_miss / their_miss, "times QuantLib's", at_most=1, detail=detail)


def _growth_marks() -> Iterator[Mark]:
    small, large = (
        ssvi_surface(np.linspace(0.1, 5, rows), np.linspace(60, 150, columns), Carry(100.0, values=(0.02,)))
        for rows, columns in ((10, 16), (32, 50))
    )
    misses = f"Worst misses {_worst_miss(large):.2g} and {_worst_miss(small):.2g}."
    slow, quick = timed_in_turn(lambda: fit_surface(*large), lambda: fit_surface(*small))
    title = "Fit of 1,600 quotes against 160"
    detail = f"{1e3 * slow:.3g} ms against {1e3 * quick:.3g} ms. {misses}"
    yield Mark(f"{title}, time", slow / quick, "times as long", at_most=15, detail=detail)
    most, least = _peak_bytes(large), _peak_bytes(small)
    detail = f"Traced peaks of {most / 1e6:.3g} MB and {least / 1e6:.3g} MB."
    yield Mark(f"{title}, memory", most / least, "times as much", at_most=15, detail=detail)


def marks() -> Iterator[Mark]:
    yield from _peer_marks()
    yield from _growth_marks()

"""The six problems of BENCHOP (von Sydow et al., 2015) at its relative accuracy of 1e-4, beside QuantLib.

Each is priced at three spots. `auto` chooses our method, and proves its accuracy with an error bar. QuantLib gets its
best engine at the cheapest setting that turns out accurate enough. The truth is our price at a hundredth of the error.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import QuantLib as ql

from benchmarks.marks import Mark, price_here, timed_in_turn
from tests.support.quantlib import black_scholes_process, flat_curve

Body = dict[str, Any]

_ACCURACY = 1e-4
_SPOTS = (90.0, 100.0, 110.0)
_TODAY, _DAYS = ql.Date(1, 1, 2026), ql.Actual360()
_RATE, _VOLATILITY = 0.03, 0.15
_GRIDS = (50, 100, 200, 400, 800, 1600)
_CALL = ql.PlainVanillaPayoff(ql.Option.Call, 100.0)
_YEAR = ql.EuropeanExercise(_TODAY + 360)
_SMILE = "0.15 + 0.15 * (0.5 + 2 * t) * (S / 100 - 1.2)^2 / ((S / 100)^2 + 1.44)"
_HESTON = {"initial": 0.0225, "speed": 2.0, "mean": 0.0225, "volatility": 0.25, "correlation": -0.5}


def _process(spot: float) -> ql.BlackScholesMertonProcess:
    return black_scholes_process(_TODAY, _DAYS, spot, _VOLATILITY, _RATE, 0.0)


def _market(spot: float) -> tuple[Any, ...]:
    return flat_curve(_TODAY, _RATE, _DAYS), flat_curve(_TODAY, 0.0, _DAYS), ql.makeQuoteHandle(spot)


def _value(option: ql.Instrument, engine: ql.PricingEngine) -> float:
    option.setPricingEngine(engine)
    return option.NPV()


def _european(spot: float, _: int) -> float:
    return _value(ql.VanillaOption(_CALL, _YEAR), ql.AnalyticEuropeanEngine(_process(spot)))


def _american(spot: float, setting: int) -> float:
    engine = ql.QdFpAmericanEngine
    scheme = (engine.fastScheme, engine.accurateScheme, engine.highPrecisionScheme)[setting]()
    put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 100.0), ql.AmericanExercise(_TODAY, _TODAY + 360))
    return _value(put, engine(_process(spot), scheme))


def _barrier(spot: float, _: int) -> float:
    return _value(
        ql.BarrierOption(ql.Barrier.UpOut, 125.0, 0.0, _CALL, _YEAR), ql.AnalyticBarrierEngine(_process(spot))
    )


def _dividend(spot: float, size: int) -> float:
    """QuantLib's grids take no proportional dividend, so it is a yield from the ex-date to maturity."""
    dates = [_TODAY, _TODAY + 144, _TODAY + 180, _TODAY + 360]
    payout = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, [1.0, 1.0, 0.97, 0.97], _DAYS))
    plain = _process(spot)
    process = ql.BlackScholesMertonProcess(
        ql.makeQuoteHandle(spot), payout, plain.riskFreeRate(), plain.blackVolatility()
    )
    call = ql.VanillaOption(_CALL, ql.BermudanExercise([_TODAY + 144, _TODAY + 180]))
    return _value(call, ql.FdBlackScholesVanillaEngine(process, size // 2, size))


def _local_volatility() -> Callable[[float, int], float]:
    times, spots = np.linspace(1e-9, 1, 3), np.geomspace(20, 400, 800)[:, np.newaxis]
    values = 0.15 + 0.15 * (0.5 + 2 * times) * (spots / 100 - 1.2) ** 2 / ((spots / 100) ** 2 + 1.44)
    table = ql.FixedLocalVolSurface(_TODAY, times.tolist(), spots.ravel().tolist(), ql.Matrix(values.tolist()), _DAYS)
    table.enableExtrapolation()

    def price(spot: float, size: int) -> float:
        rate, payout, quote = _market(spot)
        volatilities = _process(spot).blackVolatility(), ql.LocalVolTermStructureHandle(table)
        process = ql.GeneralizedBlackScholesProcess(quote, payout, rate, *volatilities)
        engine = ql.FdBlackScholesVanillaEngine(process, size // 4, size, 0, ql.FdmSchemeDesc.Douglas(), True)
        return _value(ql.VanillaOption(_CALL, _YEAR), engine)

    return price


def _heston(spot: float, points: int) -> float:
    model = ql.HestonModel(ql.HestonProcess(*_market(spot), *_HESTON.values()))
    return _value(ql.VanillaOption(_CALL, _YEAR), ql.AnalyticHestonEngine(model, points))


def _merton(spot: float, points: int) -> float:
    """As Bates with a variance that stands still, since Python has no engine for Merton alone."""
    model = ql.BatesModel(ql.BatesProcess(*_market(spot), 0.0225, 1.0, 0.0225, 1e-4, 0.0, 0.4, -0.5, 0.4))
    return _value(ql.VanillaOption(_CALL, _YEAR), ql.BatesEngine(model, points))


def _spread(spot: float, _: int) -> float:
    option = ql.MargrabeOption(1, 1, _YEAR)
    return _value(option, ql.AnalyticEuropeanMargrabeEngine(_process(spot), _process(100.0), 0.5))


@dataclass(frozen=True)
class _Case:
    title: str
    engine: str
    peer: Callable[[float, int], float]
    settings: Sequence[int] = (0,)
    contract: Body = field(default_factory=dict)
    asset: Body = field(default_factory=dict)
    market: Body = field(default_factory=dict)

    def request(self, spot: float, tolerance: float) -> Body:
        assets = [{"name": "S", "spot": spot, "volatility": _VOLATILITY, **self.asset}]
        assets += [{"name": "T", "spot": 100.0, "volatility": _VOLATILITY}] * ("correlation" in self.market)
        call = {"type": "option", "right": "call", "strike": 100.0, "maturity": 1.0}
        market = {"rate": _RATE, "assets": assets, **self.market}
        return {"market": market, "contract": {**call, **self.contract}, "tolerance": tolerance}


def _cases() -> Iterator[_Case]:
    points, american = (16, 32, 64, 128), {"exercise": "american"}
    yield _Case("1a, European call", "AnalyticEuropeanEngine", _european)
    yield _Case("1b, American put", "QdFpAmericanEngine", _american, range(3), {**american, "right": "put"})
    barrier = {"barrier": {"kind": "up_out", "asset": "S", "level": 125.0}}
    yield _Case("1c, up-and-out call", "AnalyticBarrierEngine", _barrier, contract=barrier)
    paying, grids = {"dividends": [{"time": 0.4, "fraction": 0.03}]}, "FdBlackScholesVanillaEngine"
    yield _Case("2, American call on a dividend", grids, _dividend, _GRIDS, {**american, "maturity": 0.5}, paying)
    smile = {"volatility": {"type": "local", "formula": _SMILE}}
    yield _Case("3, local volatility", grids, _local_volatility(), _GRIDS, asset=smile)
    yield _Case(
        "4, Heston", "AnalyticHestonEngine", _heston, points, asset={"volatility": {"type": "heston", **_HESTON}}
    )
    jumps = {"jumps": {"type": "merton", "intensity": 0.4, "mean": [-0.5], "volatility": [0.4]}}
    yield _Case("5, Merton", "BatesEngine", _merton, points, market=jumps)
    spread = {"weights": [1.0, -1.0], "strike": 0.0}
    yield _Case("6, spread", "AnalyticEuropeanMargrabeEngine", _spread, contract=spread, market={"correlation": 0.5})


def _mark(case: _Case) -> Mark:
    ql.Settings.instance().evaluationDate = _TODAY
    sizes = [price_here(case.request(spot, 1e-2)).price for spot in _SPOTS]

    def ours(accuracy: float = _ACCURACY) -> list[Any]:
        return [price_here(case.request(spot, accuracy * size)) for spot, size in zip(_SPOTS, sizes, strict=True)]

    def theirs(setting: int) -> list[float]:
        return [case.peer(spot, setting) for spot in _SPOTS]

    def miss(prices: list[float]) -> float:
        return float(np.abs(np.divide(prices, truths) - 1).max())

    truths, results = [result.price for result in ours(_ACCURACY / 100)], ours()
    setting = next((each for each in case.settings if miss(theirs(each)) <= _ACCURACY), case.settings[-1])
    our_time, their_time = timed_in_turn(ours, partial(theirs, setting), seconds=1.0)
    detail = (
        f"{our_time * 1e3:.3g} ms by {results[0].method['name']}, off by {miss([each.price for each in results]):.0e}; "
        f"{case.engine} {their_time * 1e3:.3g} ms, off by {miss(theirs(setting)):.0e}."
    )
    ratio = their_time / our_time if all(result.converged for result in results) else 0.0
    return Mark(f"BENCHOP {case.title}", ratio, "times as fast as QuantLib", detail=detail)


def marks() -> Iterator[Mark]:
    return map(_mark, _cases())

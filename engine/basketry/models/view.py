"""What the engine makes of a market: forwards, fitted against quoted volatilities, and local volatilities."""

from dataclasses import replace
from typing import Any

import numpy as np

from basketry.execution import checkpoint
from basketry.market.curves import VolatilityCurve
from basketry.market.day_count import DayCounter
from basketry.market.implied import ImpliedSurface
from basketry.market.schedules import require_within_horizon
from basketry.models.correlation import position_of
from basketry.models.doubts import doubts
from basketry.models.model import Model
from basketry.models.processes import Heston, Volatility
from basketry.models.underlying import Underlying
from basketry.numerics.arrays import Array
from basketry.schema.market_view import MAX_GRID, AssetView, FittedQuotes, MarketQuery, MarketView
from basketry.schema.refusal import Refusal
from basketry.scripting import Formula


def _listed(values: Array) -> Any:
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def _forwards(model: Model, asset: Underlying, spot: float, times: Array) -> list[float] | None:
    at_home = replace(asset, quanto=asset.quanto and asset.quanto._replace(fx_covariance=0.0))
    if not at_home.has_known_carry(model.rate):
        return None
    forwards = replace(model, assets=(at_home,), spots=np.array([spot])).forwards(times)[:, 0]
    return np.maximum(forwards, 0.0).tolist()


def _local_volatilities(volatility: Volatility, times: Array, spots: Array, has_factors: bool) -> Any:
    if isinstance(volatility, Heston) or (isinstance(volatility, Formula) and has_factors):
        return None
    if isinstance(volatility, VolatilityCurve):
        rows = list(volatility.at(times))
    elif isinstance(volatility, Formula):
        rows = [np.abs(volatility.evaluate({"t": time, "S": spots})) for time in times]
    else:
        rows = [volatility.at(time, spots) for time in times]
    return _listed(np.array([np.broadcast_to(row, spots.shape) for row in rows]))


def _quotes(surface: ImpliedSurface) -> FittedQuotes:
    return FittedQuotes(
        times=surface.times.tolist(),
        strikes=surface.strikes.tolist(),
        quoted=_listed(surface.values),
        fitted=_listed(surface.values + surface.misses),
        miss=surface.report,
    )


def view_of(query: MarketQuery, model: Model, day_counter: DayCounter) -> MarketView:
    names, times = query.assets or model.names, day_counter.pillars(query.times, ("times",))
    require_within_horizon(times[-1], ("times", len(times) - 1))
    if (size := len(names) * len(times) * len(query.moneyness)) > MAX_GRID:
        message = f"The grid has {size:,} points, and the limit is {MAX_GRID:,}. Ask for fewer assets, times or levels."
        raise Refusal(("moneyness",), message, "too_large")
    views = []
    for position in dict.fromkeys(position_of(name, model.names, ("assets", at)) for at, name in enumerate(names)):
        checkpoint()
        asset, spot = model.assets[position], float(model.spots[position])
        levels, volatility = spot * np.array(query.moneyness), asset.volatility
        views.append(
            AssetView(
                name=asset.name,
                spot=spot,
                forwards=_forwards(model, asset, spot, times),
                local_volatilities=_local_volatilities(volatility, times, levels, bool(model.factors)),
                surface=_quotes(volatility) if isinstance(volatility, ImpliedSurface) else None,
            )
        )
    return MarketView(times=times.tolist(), moneyness=query.moneyness, assets=views, warnings=list(doubts(model)))

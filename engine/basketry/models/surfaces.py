"""Checks an implied surface, fits it, and judges the fit."""

from dataclasses import replace

import numpy as np

from basketry.market.day_count import DayCounter, require_rising
from basketry.market.implied import ImpliedSurface
from basketry.market.surface import Carry
from basketry.models.processes import Rate
from basketry.models.underlying import Underlying
from basketry.schema.fields import MAX_QUOTES, MAX_YEARS
from basketry.schema.market import ImpliedVolatilitySurface
from basketry.schema.refusal import Location, Refusal
from basketry.schema.validation import require_count

MISTYPED_MISS = 0.05
_LARGEST_MONEYNESS = 20.0


def surface_of(quotes: ImpliedVolatilitySurface, day_counter: DayCounter, location: Location) -> ImpliedSurface:
    """Not yet on its asset's forward."""
    if (quotes.strikes is None) == (quotes.moneyness is None):
        raise Refusal(location, "Give an implied surface one of `strikes` and `moneyness`.")
    field, levels = ("strikes", quotes.strikes) if quotes.strikes else ("moneyness", quotes.moneyness or [])
    require_rising(np.array(levels), (*location, field))
    if quotes.moneyness and levels[-1] > _LARGEST_MONEYNESS:
        message = "Moneyness is the strike over the spot. Send a ratio, not a percentage: 0.9 for 90%."
        raise Refusal((*location, field, len(levels) - 1), message)
    require_count(quotes.values, len(quotes.times), "time", (*location, "values"))
    for index, row in enumerate(quotes.values):
        require_count(row, len(levels), "strike", (*location, "values", index))
    times, values = day_counter.pillars(quotes.times, (*location, "times")), np.array(quotes.values, dtype=float)
    if times[0] == 0 or times[-1] > MAX_YEARS:
        message = f"An expiry lies after today and within {MAX_YEARS:g} years. Remove this one and its row."
        raise Refusal((*location, "times", 0 if times[0] == 0 else len(times) - 1), message)
    if not 0 < np.isfinite(values).sum() <= MAX_QUOTES:
        raise Refusal((*location, "values"), f"Send from 1 to {MAX_QUOTES:,} quotes for an asset.")
    for place in np.argwhere(values == 0).tolist():
        raise Refusal((*location, "values", *place), "A quote cannot be 0. Send null for no quote.")
    return ImpliedSurface(times, np.array(levels), quotes.moneyness is not None, values, Carry(1.0), location)


def with_fitted_surface(asset: Underlying, spot: float, rate: Rate, has_jumps: bool) -> Underlying:
    if not isinstance(quotes := asset.volatility, ImpliedSurface):
        return asset
    if has_jumps or not replace(asset, quanto=asset.quanto and asset.quanto._replace(fx_covariance=0)).has_known_carry(
        rate
    ):
        message = "A surface is fitted with no jumps, and with rates and yields that are numbers or curves. Use those."
        raise Refusal(quotes.location, message, "unsupported")
    surface = replace(quotes, carry=asset.quoted_carry(spot, rate))
    if (report := surface.report).worst > MISTYPED_MISS:
        place = surface.worst_quote
        quoted = surface.values[place]
        raise Refusal(
            (*surface.location, "values", *place),
            f"The quote {quoted:g} at {report.time:.4g} years and strike {report.strike:g} looks mistyped: its "
            f"neighbours allow about {quoted + surface.misses[place]:.3f}. Correct it, or send null.",
        )
    return replace(asset, volatility=surface)

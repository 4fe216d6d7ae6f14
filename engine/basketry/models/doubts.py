"""What is priced as given, but looks like a slip or fits poorly."""

import datetime
from collections.abc import Iterator, Mapping
from itertools import pairwise

from basketry.market.curves import Curve, VolatilityCurve
from basketry.market.implied import ImpliedSurface
from basketry.models.model import Model

# Outside these, a percentage that was typed as a decimal, or divided twice, is likelier than the number meant.
_HIGHEST_RATE = 0.5
_USUAL_VOLATILITIES = (0.01, 2.5)
_NOTABLE_MISS = 0.005
# Strikes that are all this many times from the spot are likelier in another unit than left behind by a move.
_FAR = 4.0
# From one close to the next. Pence for pounds make 100, and a split often 10.
_LARGEST_LEAP = 8.0


def doubt_of_fixings(name: str, fixings: Mapping[datetime.date, float], spot: float) -> str | None:
    for (date, close), (later, following) in pairwise([*sorted(fixings.items()), (None, spot)]):
        if not close / _LARGEST_LEAP <= following <= close * _LARGEST_LEAP:
            then = f"at {following:g} on {later}" if later else f"has a spot of {following:g}"
            return f"'{name}' fixed at {close:g} on {date}, and then {then}. Check their units, and for a split."
    return None


def doubts(model: Model) -> Iterator[str]:
    yield from (asset.fixings_doubt for asset in model.assets if asset.fixings_doubt)
    for owner, rate in ((None, model.rate), *zip(model.names, model.yields, strict=True)):
        if isinstance(rate, Curve) and abs(rate.values[0]) > _HIGHEST_RATE and min(map(abs, rate.values)) > 0.25:
            level, what = rate.values[0], f"The dividend yield of '{owner}'" if owner else "The rate"
            yield f"{what} is {level:.0%} a year. If {level:g}% was meant, send {level / 100:g}."
    for name, volatility in zip(model.names, model.volatilities, strict=True):
        if isinstance(volatility, VolatilityCurve):
            level, (low, high) = max(volatility.implied), _USUAL_VOLATILITIES
            if 0 < level < low or level > high:
                yield f"The volatility of '{name}' is {100 * level:.4g}% a year. Volatilities are decimals: 0.2 is 20%."
        elif isinstance(volatility, ImpliedSurface) and (fit := volatility.report).worst > _NOTABLE_MISS:
            yield (
                f"The surface of '{name}' misses its quote at {fit.time:.4g} years and strike {fit.strike:g} by "
                f"{fit.worst:.4f} in volatility. The quotes hold an arbitrage there, which no model can reprice."
            )
        if isinstance(volatility, ImpliedSurface) and not volatility.by_moneyness:
            spot, first, last = volatility.carry.spot, volatility.levels.min(), volatility.levels.max()
            if not first / _FAR <= spot <= last * _FAR:
                yield (
                    f"The strikes of '{name}' run from {first:g} to {last:g}, far from its spot of {spot:g}. "
                    "If they are shares of the spot, send them as `moneyness`."
                )

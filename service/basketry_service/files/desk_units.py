"""Greeks in the units of a trading desk, and numbers rounded to what their errors support."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from basketry_service.files.csv_output import leaves

_MOST_DECIMALS = 8
_POINT, _BASIS_POINT = 0.01, 0.0001
_UNITS = {
    "vega": (_POINT, "per volatility point"),
    "vega_buckets": (_POINT, "per volatility point"),
    "rho": (_BASIS_POINT, "per basis point"),
    "rho_buckets": (_BASIS_POINT, "per basis point"),
    "dividend": (_BASIS_POINT, "per basis point of yield"),
    "correlation": (_POINT, "per correlation point"),
}


class Rounded(NamedTuple):
    value: float
    error: float | None
    decimals: int


def rounded(value: float, error: float | None, most_decimals: int = _MOST_DECIMALS) -> Rounded:
    """The error to two digits, rounded up so that it still holds for the rounded value."""
    if not error:
        value = round(value, most_decimals) + 0.0
        return Rounded(value, error, len(f"{value:.{most_decimals}f}".rstrip("0").partition(".")[2]))
    decimals = min(max(1 - math.floor(math.log10(error)), 0), most_decimals)
    shown = math.ceil((error + abs(value - round(value, decimals))) * 10**decimals) / 10**decimals
    return Rounded(round(value, decimals) + 0.0, shown, decimals)


class Risk(NamedTuple):
    greek: str
    of: tuple[str, ...]
    """Its assets, then a bucket's maturity and strike."""
    unit: str
    value: float
    error: float | None


def _pillar(curve: Any, axes: tuple[str, ...], index: int) -> str:
    for axis in axes:
        if isinstance(curve, Mapping) and axis in curve:
            point = curve[axis][index]
            if isinstance(point, str):
                return point
            return f"{100 * point:g}%" if axis == "moneyness" else f"{point:g}Y" if axis == "times" else f"{point:g}"
    return str(index + 1)


def _labels(greek: str, path: list[Any], market: Mapping[str, Any], assets: Mapping[str, Any]) -> tuple[str, ...]:
    names, places = [key for key in path if isinstance(key, str)], [key for key in path if isinstance(key, int)]
    curve = assets[names[0]]["volatility"] if greek == "vega_buckets" else market["rate"]
    if isinstance(curve, Mapping):
        curve = curve.get("curve", curve)
    axes = (("times",), ("strikes", "moneyness", "spots"))
    return (*names, *(_pillar(curve, axis, index) for axis, index in zip(axes, places, strict=False)))


def risks_of(
    greeks: Mapping[str, Any], errors: Mapping[str, Any], market: Mapping[str, Any], quantity: float = 1.0
) -> Iterator[Risk]:
    """Each pair of assets comes once. Gamma is the change in cash delta for a move of 1%, which is symmetric."""
    assets = {asset["name"]: asset for asset in market["assets"]}
    error_at, values = dict(leaves(errors)), dict(leaves(greeks))
    order = {name: index for index, name in enumerate(assets)}
    for key, value in values.items():
        greek, *path = key
        if greek in ("gamma", "correlation"):
            is_mirror = order[path[0]] > order[path[1]] and (greek, *path[::-1]) in values
            if is_mirror or (greek == "correlation" and path[0] == path[1]):
                continue
            path.sort(key=order.__getitem__)
        if greek == "delta":
            forms = [("delta", 1.0, "shares"), ("cash delta", assets[path[0]]["spot"], "cash")]
        elif greek == "gamma":
            forms = [(greek, _POINT * math.prod(assets[name]["spot"] for name in path), "cash delta per 1%")]
        elif greek == "theta":
            forms = [(greek, 1 / (360 if "360" in market.get("day_count", "") else 365), "per day")]
        else:
            forms = [(greek, *_UNITS.get(greek, (1.0, "per 1.00")))]
        labels, error = _labels(greek, path, market, assets), error_at.get(key)
        for name, scale, unit in forms:
            yield Risk(name, labels, unit, quantity * scale * value, error and abs(quantity) * scale * error)

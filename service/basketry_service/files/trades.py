"""Turns a row of a trades sheet into a portfolio's trade: an option, a formula, a script or a note."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from basketry.schema.refusal import Location
from basketry_service.files.findings import Findings
from basketry_service.files.names import AssetNames
from basketry_service.files.table import Origins, Record
from basketry_service.files.values import Every, OfSpot, items_of

Json = dict[str, Any]

_SAME_NAME = (
    *("right", "on", "weights", "strike", "maturity", "exercise", "digital", "average", "payment", "payoff"),
    *("notional", "observations", "payments", "payment_lag", "autocall", "coupon", "coupon_barrier", "memory"),
    *("put_strike", "issuer_call", "funding_spread"),
)
_FIELDS: dict[str, tuple[str, ...]] = {
    **{column: (column,) for column in _SAME_NAME},
    **{f"barrier_{name}": ("barrier", name) for name in ("asset", "level", "times", "hit")},
    "barrier": ("barrier", "kind"),
    "rebate": ("barrier", "rebate"),
    "script": ("source",),
    "initial_levels": ("initial",),
    "knock_in": ("knock_in", "level"),
    "knock_in_times": ("knock_in", "times"),
    "knocked_in": ("knock_in", "hit"),
}
"""Where each column goes in the contract. One that does not suit its type goes there too, for the engine to refuse."""

_NOTES = ("autocallable", "autocall", "note", "phoenix", "athena", "reverse_convertible", "barrier_reverse_convertible")
_SYNONYMS = {
    "right": {"c": "call", "p": "put"},
    "exercise": {"a": "american", "e": "european"},
    "on": {"worst": "min", "worst_of": "min", "best": "max", "best_of": "max"},
    "knock_in_times": {"e": "maturity", "european": "maturity", "a": "continuous", "american": "continuous"},
}


def _quantity(record: Record) -> Json:
    values = record.values
    if "quantity" in record.cells and "quantity" not in values:
        raise record.error("quantity", "This cell is empty. Fill it in, or remove the row.")
    if not record.pick("quantity", "side", "multiplier") and "side" not in record.cells:
        return {}
    quantity, multiplier = values.get("quantity", 1.0), values.get("multiplier", 1.0)
    if multiplier <= 0:
        raise record.error("multiplier", "A multiplier is above 0. Correct it, or clear it.")
    if "side" in record.cells and "side" not in values and quantity > 0:
        raise record.error("side", "This cell is empty. Write Buy or Sell.")
    if values.get("side") == 1 and quantity < 0:
        raise record.error("side", f"This is a purchase, but the quantity is {quantity:g}. Correct one of them.")
    return {"quantity": multiplier * (-abs(quantity) if values.get("side") == -1 else quantity) + 0.0}


def _type(record: Record, terms: Json) -> str:
    stated = terms.get("type")
    if (right := _SYNONYMS["right"].get(stated or "", stated)) in ("call", "put"):
        if terms.setdefault("right", right) != right:
            raise record.error("type", f"This says {right}, but the column 'right' says {terms['right']}. Keep one.")
        return "option"
    if stated in _NOTES or (stated is None and "observations" in terms):
        return "autocallable"
    if stated not in (None, "option", "formula", "script"):
        raise record.error("type", f"{stated!r} is no type of trade. Write option, note, formula or script.")
    return stated or ("script" if "script" in terms else "formula" if "payoff" in terms else "option")


def _level_today(record: Record, column: str, terms: Json, spots: Sequence[float]) -> float:
    on = terms.get("on", "basket")
    is_rainbow = on in ("max", "min")
    if is_rainbow and len(spots) > 1 and "weights" not in terms:
        cure = "For performances, give weights of 100 / spot; or write the amount."
        raise record.error(column, f"Without weights, '{on}' compares the spots themselves. {cure}")
    weights = terms.get("weights") or [1.0 if is_rainbow else 1 / len(spots)] * len(spots)
    if len(weights) != len(spots) or min(weights) < 0:
        raise record.error(column, "A percentage of spot needs a weight of 0 or more for each asset. Write the amount.")
    pairs = list(zip(weights, spots, strict=True))
    if on == "geometric":
        return math.exp(min(math.fsum(weight * math.log(spot) for weight, spot in pairs), 700))
    weighted = [weight * spot for weight, spot in pairs]
    return max(weighted) if on == "max" else min(weighted) if on == "min" else math.fsum(weighted)


def _settle_prices(record: Record, terms: Json, used: Sequence[str], spots: Mapping[str, Any]) -> None:
    """A percentage is of today's level of the underlying, or of the asset that a barrier watches."""
    for column in record.pick("strike", "barrier_level"):
        level = 1.0
        if any(isinstance(price, OfSpot) for price in terms[column]):
            watched = terms.get("barrier_asset") if column == "barrier_level" else None
            known = [spots.get(name) for name in ([watched] if watched else used)]
            valid = [spot for spot in known if isinstance(spot, int | float) and spot > 0]
            if not valid or len(valid) < len(known):
                raise record.error(column, "A percentage needs the spot of each asset. Check their names and spots.")
            if "strike_date" in terms:
                raise record.error(column, "A percentage is of today's spot, not the strike date's. Write the amount.")
            level = valid[0] if watched else _level_today(record, column, terms, valid)
        prices = [float(f"{each.ratio * level:.15g}") if isinstance(each, OfSpot) else each for each in terms[column]]
        terms[column] = prices[0] if len(prices) == 1 else prices


def _settle_schedules(record: Record, terms: Json) -> None:
    """A frequency runs from the strike date, or else from today, to maturity."""
    frequencies = {column: value for column, value in terms.items() if isinstance(value, Every)}
    for column, every in frequencies.items():
        if "maturity" not in terms:
            raise record.error(column, "A frequency needs an end. Fill in 'maturity'.")
        if "initial_levels" in terms and "strike_date" not in terms:
            raise record.error(column, "A frequency needs the day that it counts from. Fill in 'strike_date'.")
        start = {"start": terms["strike_date"]} if "strike_date" in terms else {}
        terms[column] = {**start, "end": terms["maturity"], "every": every.tenor, **record.pick("roll")}
        if "calendar" in terms:
            codes = ["weekends" if code.lower() == "weekends" else code.upper() for code in items_of(terms["calendar"])]
            terms[column]["calendar"] = codes[0] if len(codes) == 1 else codes
    for column in () if frequencies else record.pick("calendar", "roll"):
        raise record.error(column, "This applies only to a frequency, such as 'every 3M'. Clear it, or give one.")


def _settle_note(record: Record, terms: Json, used: Sequence[str]) -> None:
    maturity, observations = terms.pop("maturity", None), terms.get("observations")
    if observations is None and maturity is not None:
        raise record.error("observations", "A note needs observations. Write 'every 3M', or list their dates.")
    if isinstance(observations, list) and maturity not in (None, observations[-1]):
        raise record.error("maturity", "A note ends at its last observation. Make them equal, or clear this.")
    if terms.get("issuer_call") in ("all", "yes"):
        terms["issuer_call"] = observations
    elif terms.get("issuer_call") in ("no", "none"):
        del terms["issuer_call"]
    if isinstance(terms.get("coupon"), list):
        terms["coupon"] = [coupon or 0.0 for coupon in terms["coupon"]]
    if "payment_lag" in terms and terms["payment_lag"].is_integer():
        terms["payment_lag"] = int(terms["payment_lag"])
    if levels := terms.get("initial_levels"):
        if len(levels) != len(used) or any(isinstance(level, OfSpot) for level in levels):
            raise record.error("initial_levels", f"Give an amount for each of {', '.join(used)}, parted by |.")
        terms["initial_levels"] = dict(zip(used, levels, strict=True))
    elif "strike_date" in terms:
        terms["initial_levels"] = terms["strike_date"]


def _contract(record: Record, used: Sequence[str], assets: AssetNames, spots: Mapping[str, Any]) -> Json:
    terms = dict(record.values)
    for column, synonyms in _SYNONYMS.items():
        if isinstance(terms.get(column), str):
            terms[column] = synonyms.get(terms[column], terms[column])
    contract: Json = {"type": (kind := _type(record, terms))}
    if kind != "autocallable" and terms.get("on") != record.values.get("on") and "weights" not in terms:
        raise record.error("on", "An option compares weight x spot. For performances, give weights of 100 / spot.")
    if "barrier" in terms:
        terms["barrier"] = terms["barrier"].replace("_and_", "_").replace("knock_", "")
    if "barrier_asset" in terms:
        terms["barrier_asset"] = assets.spelt(terms["barrier_asset"])
    elif record.pick("barrier", "barrier_level") and len(used) == 1 and "average" not in terms:
        terms["barrier_asset"] = used[0]
    if terms.get("barrier_times") == "continuous":
        del terms["barrier_times"]
    observations = terms.get("observations")
    # Beside a later maturity, a lone tenor can only be the note's frequency.
    if isinstance(observations, list) and len(observations) == 1 and str(observations[0])[-1].isalpha():
        terms["observations"] = Every(observations[0]) if "maturity" in terms else observations
    _settle_prices(record, terms, used, spots)
    _settle_schedules(record, terms)
    if kind == "autocallable":
        _settle_note(record, terms, used)
    elif kind == "script" and "strike_date" in terms:
        contract["start"] = terms["strike_date"]
    elif isinstance(terms.get("strike_date"), float | str) and "strike" not in terms:
        raise record.error("strike_date", "Only a note fixes its levels on a strike date. Fill in 'strike'.")
    for column, (*outer, name) in _FIELDS.items():
        if column in terms:
            (contract.setdefault(outer[0], {}) if outer else contract)[name] = terms[column]
    return contract


def trade_of(
    record: Record,
    location: Location,
    assets: AssetNames,
    spots: Mapping[str, Any],
    origins: Origins,
    findings: Findings,
) -> Json:
    values = record.values
    trade = record.pick("id", "tolerance")
    if "assets" in values:
        trade["assets"] = assets.listed(values["assets"])
    if "method" in values:
        trade["method"] = {"name": values["method"]}
    with findings.collecting():
        trade |= _quantity(record)
    with findings.collecting():
        trade["contract"] = _contract(record, trade.get("assets") or assets.names, assets, spots)
    source = values.get("payoff") or values.get("script")
    if (
        "assets" in record.cells
        and "assets" not in values
        and len(assets.names) > 1
        and "assets" in (source or "assets")
    ):
        listed = ", ".join(assets.names[:12]) + (f" and {len(assets.names) - 12} more" if assets.names[12:] else "")
        findings.warnings.append(
            f"{record.cells['assets'].place}: This cell is empty, so trade {values['id']} is on every asset: {listed}."
        )
    origins[location] = record.place
    origins |= record.origins(location, "id", "quantity", "tolerance", "assets", "method")
    for column in _FIELDS.keys() & record.cells.keys():
        origins[*location, "contract", *_FIELDS[column]] = record.cells[column].place
    return trade

"""Checks a contract and resolves it into a product."""

import numpy as np

from basketry.market.day_count import DayCounter
from basketry.models.correlation import position_of
from basketry.models.resolve import require_count
from basketry.numerics.arrays import Array
from basketry.products import Product
from basketry.products.claims import Barrier, FormulaClaim, Option
from basketry.products.script import Script
from basketry.schema.contract import BarrierTerms, Contract, FormulaContract, OptionContract, ScriptContract
from basketry.schema.fields import MAX_YEARS
from basketry.schema.refusal import Location, Refusal
from basketry.scripting import lower_script, parse_formula

# Times this close (about 30 ms) are one date that rounding has split.
_SAME_TIME = 1e-9


def _require_within_horizon(maturity: float, location: Location) -> None:
    if maturity > MAX_YEARS:
        message = f"The maturity is at most {MAX_YEARS:g} years away. Give years, not days, or an ISO date."
        raise Refusal(location, message)


def _exercise_times(contract: OptionContract | FormulaContract, day_counter: DayCounter) -> tuple[float, ...]:
    maturity = day_counter.years(contract.maturity)
    if maturity < 0:
        raise Refusal(("contract", "maturity"), "The maturity is in the past. Send today (0) or a later time.")
    _require_within_horizon(maturity, ("contract", "maturity"))
    listed = [day_counter.years(time) for time in contract.exercise] if isinstance(contract.exercise, list) else []
    for index, time in enumerate(listed):
        if time > maturity + _SAME_TIME:
            message = "This exercise time is after maturity. Remove it, or extend the maturity."
            raise Refusal(("contract", "exercise", index), message)
    kept = [maturity]
    for time in sorted(listed, reverse=True):
        if 0 <= time < kept[-1] - _SAME_TIME:
            kept.append(time)
    return tuple(0.0 if time < _SAME_TIME else time for time in reversed(kept))


def _weights(contract: OptionContract, names: tuple[str, ...]) -> Array:
    weights, location = contract.weights, ("contract", "weights")
    if weights is None:
        return np.full(len(names), 1.0 if contract.on in ("max", "min") else 1 / len(names))
    if isinstance(weights, list):
        require_count(weights, len(names), "asset", location)
        return np.array(weights)
    for name in weights:
        position_of(name, names, (*location, name))
    for name in names:
        if name not in weights:
            raise Refusal(location, f"The weights leave out '{name}'. Name every asset, with 0 for one not in use.")
    return np.array([weights[name] for name in names])


def _barrier(terms: BarrierTerms | None, names: tuple[str, ...]) -> Barrier | None:
    if terms is None:
        return None
    asset = position_of(terms.asset, names, ("contract", "barrier", "asset"))
    return Barrier(asset, terms.level, terms.kind.startswith("up"), terms.kind.endswith("in"), terms.rebate)


def resolve_contract(contract: Contract, names: tuple[str, ...], day_counter: DayCounter) -> Product:
    if isinstance(contract, ScriptContract):
        location = ("contract", "source")
        timeline = lower_script(contract.source, location=location, assets=names, years_until=day_counter.years)
        _require_within_horizon(timeline.maturity, location)
        return Script(timeline)
    times, american = _exercise_times(contract, day_counter), contract.exercise == "american"
    if isinstance(contract, FormulaContract):
        payoff = parse_formula(contract.payoff, location=("contract", "payoff"), variables=("t",), assets=names)
        return FormulaClaim(times, american, payoff)
    return Option(
        exercise_times=times,
        american=american,
        on=contract.on,
        weights=_weights(contract, names),
        strike=contract.strike,
        sign=1.0 if contract.right == "call" else -1.0,
        digital=contract.digital,
        barrier=_barrier(contract.barrier, names),
    )

"""Resolves an option. One with an average, a late payment or any but a plain barrier lowers to a timeline."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from basketry.market.day_count import SAME_TIME, Instant
from basketry.market.schedules import require_within_horizon
from basketry.models.correlation import position_of
from basketry.models.model import Model
from basketry.products.builder import DatedAction, Flows, State
from basketry.products.claims import Barrier, Option
from basketry.products.script import Script, Watch
from basketry.products.symbols import level_of, payoff_of
from basketry.products.terms import ResolvedTrade, TermReader
from basketry.schema.contract import BarrierTerms, FormulaContract, OptionContract
from basketry.schema.fields import MAX_DATES
from basketry.schema.refusal import Refusal
from basketry.schema.result import Observation, TradeState
from basketry.scripting.graph import ExpressionGraph

_LARGEST_LOG_LEVEL = 100.0
_BARRIER = ("contract", "barrier")


def option_notional(option: Option, model: Model) -> float:
    if option.digital is not None:
        return abs(option.digital)
    return float(np.abs(option.weights) @ model.spots if option.on == "basket" else abs(option.underlying(model.spots)))


def maturity_of(contract: OptionContract | FormulaContract, terms: TermReader) -> Instant:
    """It may be past while its payment is to come, or where a scenario has moved the date beyond it."""
    day_counter = terms.day_counter
    maturity, payment = day_counter.instant(contract.maturity), getattr(contract, "payment", None)
    require_within_horizon(maturity.years, ("contract", "maturity"))
    if (maturity.years if payment is None else day_counter.years(payment)) + day_counter.elapsed < -SAME_TIME:
        field = "maturity" if payment is None else "payment"
        raise Refusal(("contract", field), f"The {field} is in the past. Send today (0) or a later time.")
    return maturity


def exercise_times(
    contract: OptionContract | FormulaContract, maturity: Instant, terms: TermReader
) -> tuple[float, ...]:
    location, kept = ("contract", "exercise"), [maturity.years]
    if not isinstance(contract.exercise, str):
        for time, _ in reversed(terms.times(contract.exercise, location, maturity, "maturity")):
            if 0 <= time < kept[-1] - SAME_TIME:
                kept.append(time)
    if len(kept) > MAX_DATES + 1:
        raise Refusal(location, f"There are more than the limit of {MAX_DATES:,} exercise dates. Send fewer.")
    return tuple(0.0 if time < SAME_TIME else time for time in reversed(kept))


def _plain_option(contract: OptionContract, maturity: Instant, terms: TermReader) -> Option:
    size, location = terms.model.size, ("contract", "weights")
    weights = np.array([1.0 if contract.on in ("max", "min") else 1 / size] * size)
    if contract.weights is not None:
        weights = terms.by_asset(contract.weights, location, ", with 0 for one not in use")
    if contract.on == "geometric" and abs(weights @ np.log(terms.model.spots)) > _LARGEST_LOG_LEVEL:
        message = "The product of spot^weight is out of range. A geometric average's weights are powers, such as 1/d."
        raise Refusal(location, message)
    times, sign = exercise_times(contract, maturity, terms), 1.0 if contract.right == "call" else -1.0
    return Option(
        times, contract.exercise == "american", contract.on, weights, contract.strike, sign, contract.digital, None
    )


def _levels(barrier: BarrierTerms) -> tuple[float, float]:
    level, location = barrier.level, (*_BARRIER, "level")
    if isinstance(level, tuple) != barrier.kind.startswith("double"):
        raise Refusal(location, "Send [lower, upper] for a double barrier, and one level for any other.")
    if not isinstance(level, tuple):
        return (-math.inf, level) if barrier.kind.startswith("up") else (level, math.inf)
    if level[0] >= level[1]:
        raise Refusal(location, "The lower level is not below the upper. Send [lower, upper].")
    return level


def _watched(barrier: BarrierTerms, option: Option, model: Model) -> Option:
    """An option whose underlying is what the barrier watches."""
    if barrier.asset is None:
        return option
    asset = position_of(barrier.asset, model.names, (*_BARRIER, "asset"))
    return replace(option, on="basket", weights=np.eye(model.size)[asset])


def _on_one_asset(barrier: BarrierTerms, watched: Option) -> Barrier | None:
    """Where the barrier is a continuous one on a single spot."""
    weight, (lower, upper) = float(watched.weights.max()), _levels(barrier)
    is_multiple = watched.on == "basket" or (weight == 1 if watched.on == "geometric" else not watched.is_rainbow)
    if barrier.times is not None or len(watched.assets) != 1 or weight <= 0 or not is_multiple:
        return None
    is_up, knocks_in = math.isinf(lower), barrier.kind.endswith("in")
    level, second = (upper, math.inf) if is_up else (lower, upper)
    return Barrier(watched.assets[0], level / weight, is_up, knocks_in, barrier.rebate, second / weight)


def resolve_option(contract: OptionContract, terms: TermReader) -> ResolvedTrade:
    maturity = maturity_of(contract, terms)
    option, barrier = _plain_option(contract, maturity, terms), contract.barrier
    payment = maturity if contract.payment is None else terms.day_counter.instant(contract.payment)
    require_within_horizon(payment.years, ("contract", "payment"))
    if payment.years < maturity.years - SAME_TIME:
        raise Refusal(("contract", "payment"), "The payment is before maturity. Send maturity or a later time.")
    for field in ("average", "payment"):
        if getattr(contract, field) is not None and contract.exercise != "european":
            raise Refusal(("contract", field), f"`{field}` needs European exercise. Remove one of the two.")
    plain = _on_one_asset(barrier, _watched(barrier, option, terms.model)) if barrier else None
    if barrier and barrier.hit and not barrier.kind.endswith("in"):
        return ResolvedTrade(terms.worthless(option_notional(option, terms.model)), TradeState(status="knocked_out"))
    is_in, is_late = bool(barrier and barrier.hit), payment.years > maturity.years + SAME_TIME
    has_fixing = maturity.years == 0 and any(map(terms.fixings.today, option.assets))
    is_fixed = maturity.years < 0 or has_fixing
    if contract.average is None and not (is_late or is_fixed) and (barrier is None or is_in or plain):
        state = TradeState(status="alive", knocked_in=True) if is_in else None
        return ResolvedTrade(option if is_in or not plain else replace(option, barrier=plain), state)
    if option.american and maturity.years > 0:
        message = "American exercise takes only a continuous barrier on one asset. Send a schedule as `exercise`."
        raise Refusal(_BARRIER, message, "unsupported")
    return _lowered(contract, option, maturity, payment, terms)


def _lowered(
    contract: OptionContract, option: Option, maturity: Instant, payment: Instant, terms: TermReader
) -> ResolvedTrade:
    barrier, steps, watch, dated = contract.barrier, [], None, []
    knocks_in = barrier is not None and barrier.kind.endswith("in")
    if barrier and not barrier.hit:
        watched, times = _watched(barrier, option, terms.model), [Instant(0.0)] * (maturity.years >= 0)
        if barrier.times is None:
            flag, span = "hit" if knocks_in else None, (0.0, maturity.years)
            divisors = (None,) * len(watched.assets)
            watch = Watch(
                watched.on, watched.weights, watched.assets, divisors, *_levels(barrier), *span, flag, barrier.rebate
            )
        else:
            times = dated = terms.times(barrier.times, (*_BARRIER, "times"), maturity, "maturity")
        look = partial(_look, barrier, watched)
        steps += [
            DatedAction(each, look) for each in times if barrier.hit is None or not terms.day_counter.is_past(each)
        ]
    averaged = (
        [] if contract.average is None else terms.times(contract.average, ("contract", "average"), maturity, "maturity")
    )
    add, offer = partial(_add_to_sum, option), partial(_offer, option)
    steps += [DatedAction(each, add) for each in averaged]
    steps += [DatedAction(Instant(time), offer) for time in option.exercise_times[:-1]]
    steps.append(
        DatedAction(maturity, partial(_expire, option, len(averaged), barrier.rebate if barrier else 0.0), payment)
    )
    built = terms.builder(steps, sum=0.0, hit=float(not knocks_in or bool(barrier and barrier.hit)))
    settlement, seen = built.settlement(), sum(map(terms.day_counter.is_past, averaged))
    times = sorted({*(averaged or dated), maturity}, key=lambda instant: instant.years)
    is_out = built.has_ended and built.history[-1].step.payment is None
    state = TradeState(
        status="knocked_out" if is_out else "matured" if built.has_ended else "alive",
        knocked_in=bool(built.state["hit"]) if knocks_in else None,
        average_so_far=built.state["sum"] / seen if seen and not is_out else None,  # type: ignore[operator]
        unpaid=sum(amount for _, amount in built.unpaid),
        next_observation=None
        if built.has_ended
        else terms.next_of(sorted([*times, *dated], key=lambda each: each.years)),
    )
    product = Script.settled_by(settlement, watch, option_notional(option, terms.model))
    return ResolvedTrade(product, state, tuple(Observation(time=each.years, date=each.date) for each in times))


def _look(barrier: BarrierTerms, watched: Option, graph: ExpressionGraph, state: State) -> Flows | None:
    level, touched = level_of(watched, graph, live=barrier.times is None), []
    for comparison, bound in zip(("<=", ">="), _levels(barrier), strict=True):
        touched += [graph.call(comparison, [level, bound])] if math.isfinite(bound) else []
    is_hit = graph.call("or", touched) if len(touched) > 1 else touched[0]
    if barrier.kind.endswith("in"):
        state["hit"] = graph.select(is_hit, 1.0, state["hit"])
        return None
    return Flows(graph.select(is_hit, barrier.rebate, 0.0), is_hit)


def _add_to_sum(option: Option, graph: ExpressionGraph, state: State) -> None:
    state["sum"] = graph.call("+", [state["sum"], level_of(option, graph)])


def _offer(option: Option, graph: ExpressionGraph, state: State) -> Flows:
    return Flows(exercise=(state["hit"], payoff_of(option, graph, level_of(option, graph))))


def _expire(option: Option, fixings: int, rebate: float, graph: ExpressionGraph, state: State) -> Flows:
    level = graph.call("/", [state["sum"], float(fixings)]) if fixings else level_of(option, graph)
    return Flows(graph.select(state["hit"], payoff_of(option, graph, level), rebate), 1.0)

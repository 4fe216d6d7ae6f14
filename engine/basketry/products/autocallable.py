"""Resolves an autocallable's term sheet, and lowers it to a timeline."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from basketry.market.day_count import SAME_TIME, Instant, require_rising
from basketry.market.schedules import calendar_of, instants, require_within_horizon
from basketry.numerics.arrays import Array
from basketry.products.builder import DatedAction, Flows, State, TimelineBuilder
from basketry.products.script import Recording, Script, Watch
from basketry.products.terms import ResolvedTrade, TermReader
from basketry.schema.contract import AutocallableContract
from basketry.schema.fields import MAX_DATES
from basketry.schema.refusal import Refusal
from basketry.schema.result import Observation, TradeState
from basketry.schema.schedule import Schedule
from basketry.schema.validation import require_count
from basketry.scripting.graph import ExpressionGraph, Node, Term

OBSERVED = ("performance", "paid", "called", "lost", "hit", "owed")
"""What the statistics read of each observation, beside its outcome."""
_LAST = "the last observation"


@dataclass(frozen=True, eq=False)
class _Note:
    contract: AutocallableContract
    weights: Array
    assets: tuple[int, ...]

    def performance(self, graph: ExpressionGraph, state: State, spots: Sequence[Term] | None = None) -> Term:
        spots = spots or [graph.observed(asset) for asset in self.assets]
        ratios = [
            graph.call("/", [spot, state[_initial(asset)]]) for asset, spot in zip(self.assets, spots, strict=True)
        ]
        if self.contract.on != "basket":
            return graph.call(self.contract.on, ratios)
        weights = self.weights[list(self.assets)].tolist()
        return graph.call("sum", [graph.call("*", pair) for pair in zip(weights, ratios, strict=True)])

    def strike(self, graph: ExpressionGraph, state: State) -> None:
        state.update({_initial(asset): graph.observed(asset) for asset in self.assets})

    def look(self, graph: ExpressionGraph, state: State, spots: Sequence[Term] | None = None) -> None:
        assert self.contract.knock_in is not None
        is_below = graph.call("<", [self.performance(graph, state, spots), self.contract.knock_in.level])
        state["hit"] = graph.select(is_below, 1.0, state["hit"])

    def start_watching(self, graph: ExpressionGraph, state: State) -> None:
        self.look(graph, state)
        self.look(graph, state, [graph.spot(asset) for asset in self.assets])

    def observe(self, index: int, is_last: bool, is_callable: bool, graph: ExpressionGraph, state: State) -> Flows:
        terms, level = self.contract, self.performance(graph, state)
        autocall, coupon, barrier = (
            each[index] if isinstance(each, list) else each
            for each in (terms.autocall, terms.coupon, terms.coupon_barrier)
        )

        def reaches(trigger: float | None) -> Term:
            if trigger is None or (trigger == 0 and self.weights.min() >= 0):
                return float(trigger is not None)
            return graph.call(">=", [level, trigger])

        owed, paid, called = (
            graph.call("+", [state["owed"], terms.notional * (coupon or 0.0)]),
            reaches(barrier),
            reaches(autocall),
        )
        redemption = graph.select(called, terms.notional, 0.0)
        lost: Term = 0.0
        if is_last:
            share = graph.call("min", [graph.call("/", [level, terms.put_strike]), 1.0])
            at_risk = graph.select(called, 0.0, state["hit"])
            redemption = graph.select(at_risk, graph.call("*", [terms.notional, share]), terms.notional)
            lost = graph.select(graph.call("<", [level, terms.put_strike]), at_risk, 0.0)
        state.update(
            performance=level, paid=graph.select(paid, graph.call("!=", [owed, 0.0]), 0.0), called=called, lost=lost
        )
        state["owed"] = graph.select(paid, 0.0, owed) if terms.memory else 0.0
        cash = graph.call("+", [graph.select(paid, owed, 0.0), redemption])
        return Flows(cash, 1.0 if is_last else called, terms.notional if is_callable and not is_last else None)


def _initial(asset: int) -> str:
    return f"initial{asset}"


def _observations(contract: AutocallableContract, terms: TermReader) -> list[Instant]:
    location = ("contract", "observations")
    observations = instants(contract.observations, terms.day_counter, location)
    if len(observations) > MAX_DATES:
        raise Refusal(location, f"There are more than the limit of {MAX_DATES:,} observations. Send fewer.")
    require_rising(np.array([round(each.years / SAME_TIME) for each in observations], float), location)
    for field in ("autocall", "coupon", "coupon_barrier"):
        if isinstance(values := getattr(contract, field), list):
            require_count(values, len(observations), "observation", ("contract", field))
    return observations


def _payments(contract: AutocallableContract, observations: list[Instant], terms: TermReader) -> list[Instant]:
    day_counter, location = terms.day_counter, ("contract", "payments")
    if contract.payments is None:
        calendar, lag = calendar_of(contract.observations, ("contract", "observations")), contract.payment_lag
        if not lag:
            return observations
        dates = (day_counter.date_of(each, "A payment lag in business days") for each in observations)
        return [day_counter.instant(calendar.after(date, lag)) for date in dates]
    if contract.payment_lag is not None:
        raise Refusal(("contract", "payment_lag"), "Give either `payments` or `payment_lag`. Remove one.")
    payments = instants(contract.payments, day_counter, location)
    require_count(payments, len(observations), "observation", location)
    for index, (payment, observation) in enumerate(zip(payments, observations, strict=True)):
        if payment.years < observation.years - SAME_TIME:
            raise Refusal((*location, index), "This payment is before its observation. Send that time or a later one.")
    return payments


def _callable(contract: AutocallableContract, observations: list[Instant], terms: TermReader) -> set[int]:
    location, times, found = ("contract", "issuer_call"), np.array([each.years for each in observations]), set()
    for place, instant in enumerate(instants(contract.issuer_call or [], terms.day_counter, location)):
        nearest = int(np.abs(times - instant.years).argmin())
        if abs(times[nearest] - instant.years) > 1e3 * SAME_TIME:
            shown = observations[nearest].date or f"{times[nearest]:.10g}"
            message = f"{instant.date or 'This time'} is no observation. The nearest is {shown}."
            raise Refusal((*location, "start" if isinstance(contract.issuer_call, Schedule) else place), message)
        found.add(nearest)
    return found


def _note(contract: AutocallableContract, terms: TermReader) -> _Note:
    size, location = terms.model.size, ("contract", "weights")
    if contract.weights is None:
        return _Note(contract, np.full(size, 1 / size if contract.on == "basket" else 1.0), tuple(range(size)))
    weights = terms.by_asset(contract.weights, location, ", with 0 for one not in use")
    if contract.on != "basket" or not weights.any():
        raise Refusal(location, 'Weights sum the performances: set `on` to "basket", with one weight that is not 0.')
    return _Note(contract, weights, tuple(np.flatnonzero(weights).tolist()))


def _knock_in_steps(note: _Note, struck: Instant | None, last: Instant, terms: TermReader) -> list[DatedAction]:
    knock_in, day_counter, location = note.contract.knock_in, terms.day_counter, ("contract", "knock_in", "times")
    if knock_in is None or knock_in.hit:
        return []
    if knock_in.times != "continuous":
        times = [last] if isinstance(knock_in.times, str) else terms.times(knock_in.times, location, last, _LAST)
        if struck and times[0].years < struck.years:
            raise Refusal(location, "The knock-in is watched before the initial levels are fixed. Start it then.")
        return [DatedAction(each, note.look) for each in times if knock_in.hit is None or not day_counter.is_past(each)]
    steps = [DatedAction(struck if struck and struck.years > 0 else Instant(0.0), note.start_watching)]
    observations = note.contract.observations
    since = struck or (day_counter.instant(observations.start) if isinstance(observations, Schedule) else None)
    for date in terms.fixings.dates(note.assets) if knock_in.hit is None and note.contract.initial is not None else ():
        # One asset's close can show that the worst is below the level. Any other performance needs them all.
        closes = [terms.fixings.known(asset, date) for asset in note.assets]
        if (all(closes) or note.contract.on == "min") and (since is None or day_counter.years(date) >= since.years):
            spots = [close or 1e300 for close in closes]
            steps.append(DatedAction(day_counter.instant(date), partial(note.look, spots=spots)))
    return steps


def _watch(note: _Note, built: TimelineBuilder, struck: Instant | None, last: Instant) -> Watch | None:
    if (knock_in := note.contract.knock_in) is None or knock_in.times != "continuous" or knock_in.hit:
        return None
    start, weights, divisors = max(struck.years, 0.0) if struck else 0.0, note.weights.copy(), []
    for asset in note.assets:
        level = built.state.get(_initial(asset), built.reader.today(asset) if start == 0 else None)
        weights[asset] /= level if isinstance(level, float) else 1.0
        divisors.append(None if level else _initial(asset))
    return Watch(
        note.contract.on, weights, note.assets, tuple(divisors), knock_in.level, math.inf, start, last.years, "hit"
    )


def resolve_autocallable(contract: AutocallableContract, terms: TermReader) -> ResolvedTrade:
    note, observations = _note(contract, terms), _observations(contract, terms)
    payments, callable_at = _payments(contract, observations, terms), _callable(contract, observations, terms)
    state, struck, last = (
        {"owed": 0.0, "hit": float(bool(contract.knock_in and contract.knock_in.hit))},
        None,
        observations[-1],
    )
    if contract.initial is None or isinstance(contract.initial, dict):
        levels = (
            terms.model.spots
            if contract.initial is None
            else terms.by_asset(contract.initial, ("contract", "initial"), "")
        )
        state |= {_initial(asset): float(levels[asset]) for asset in note.assets}
        if contract.initial is None and observations[0].years + terms.day_counter.elapsed < 0:
            message = "The note has past observations, so it needs its initial levels. Give them, or their date."
            raise Refusal(("contract", "initial"), message, "missing")
    else:
        struck = terms.day_counter.instant(contract.initial)
        require_within_horizon(struck.years, ("contract", "initial"))
        if struck.years >= observations[0].years:
            raise Refusal(
                ("contract", "initial"),
                "The initial levels are fixed at or after the first observation. Fix them earlier.",
            )
        if struck.years == 0:  # held in shifts, since the note's hedge starts from them
            state |= {_initial(a): terms.fixings.today(a) or float(terms.model.spots[a]) for a in note.assets}
    steps = [DatedAction(struck, note.strike)] if struck and struck.years else []
    steps += _knock_in_steps(note, struck, last, terms)
    for index, (observation, payment) in enumerate(zip(observations, payments, strict=True)):
        steps.append(
            DatedAction(observation, partial(note.observe, index, observation is last, index in callable_at), payment)
        )
    built = terms.builder(steps, contract.funding_spread, **state)
    watch, recording = _watch(note, built, struck, last), built.recording(OBSERVED)
    product = Script.settled_by(built.settlement(), watch, contract.notional)
    recorder = Script(recording, watch and watch.within(recording))
    past = tuple({name: entry.state[name] for name in OBSERVED} for entry in built.history if entry.step.payment)
    product = replace(product, recording=Recording(recorder, past, len(observations)))  # type: ignore[arg-type]
    return ResolvedTrade(product, *_report(note, built, observations, payments, terms))


def _report(
    note: _Note, built: TimelineBuilder, observations: list[Instant], payments: list[Instant], terms: TermReader
) -> tuple[TradeState, tuple[Observation, ...]]:
    fixed = [entry for entry in built.history if entry.step.payment]
    schedule = [
        Observation(
            time=observation.years, date=observation.date, payment_time=payment.years, payment_date=payment.date
        )
        for observation, payment in zip(observations, payments, strict=True)
    ]
    for index, (_, outcome, state) in enumerate(fixed):
        schedule[index] = schedule[index].model_copy(
            update={"performance": state["performance"], "amount": outcome.cash}
        )
    known = {name: term for name, term in built.state.items() if not isinstance(term, Node)}
    initial = {terms.model.names[asset]: known[name] for asset in note.assets if (name := _initial(asset)) in known}
    summary = TradeState(
        status="alive" if not built.has_ended else "called" if known["called"] else "matured",
        knocked_in=bool(known["hit"]) if note.contract.knock_in else None,
        coupons_owed=(0.0 if built.has_ended else known["owed"]) if note.contract.memory else None,
        initial=initial or None,
        unpaid=sum(amount for _, amount in built.unpaid),
        next_observation=None if built.has_ended else schedule[len(fixed)],
    )
    return summary, tuple(schedule)

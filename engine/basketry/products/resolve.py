"""Checks a contract and resolves it into a product."""

import datetime

from basketry.market.day_count import DayCounter, Instant
from basketry.market.schedules import require_within_horizon
from basketry.models.model import Model
from basketry.products.autocallable import resolve_autocallable
from basketry.products.claims import FormulaClaim
from basketry.products.options import exercise_times, maturity_of, resolve_option
from basketry.products.script import Script
from basketry.products.terms import ResolvedTrade, TermReader
from basketry.schema.contract import AutocallableContract, Contract, FormulaContract, OptionContract, ScriptContract
from basketry.schema.result import TradeState
from basketry.scripting import lower_script, parse_formula
from basketry.scripting.unrolling import Clock


def _script(contract: ScriptContract, terms: TermReader) -> ResolvedTrade:
    day_counter, reader = terms.day_counter, terms.fixings

    def fixing(time: float, date: datetime.date | None, asset: int) -> float | None:
        return reader.today(asset) if time == 0 else reader.past(asset, Instant(time, date))

    start = day_counter.instant(contract.start or 0.0)
    require_within_horizon(start.years, ("contract", "start"))
    clock = Clock(day_counter.years, *start, fixing, -day_counter.elapsed)
    timeline, ended = lower_script(
        contract.source, location=("contract", "source"), assets=terms.model.names, clock=clock
    )
    if ended and ended.date and all(date > ended.date for _, date in reader.missing):
        reader.missing.clear()
    reader.require_complete()
    coming = terms.next_of([Instant(time) for time in timeline.times[1:2]])
    state = TradeState(status="matured" if ended else "alive", next_observation=coming) if contract.start else None
    return ResolvedTrade(Script(timeline), state)


def _formula(contract: FormulaContract, terms: TermReader) -> ResolvedTrade:
    maturity = maturity_of(contract, terms)
    if maturity.years < 0:
        return ResolvedTrade(terms.worthless(0.0), TradeState(status="matured"))
    times, location = exercise_times(contract, maturity, terms), ("contract", "payoff")
    payoff = parse_formula(contract.payoff, location=location, variables=("t",), assets=terms.model.names)
    return ResolvedTrade(FormulaClaim(times, contract.exercise == "american", payoff))


def resolve_contract(contract: Contract, model: Model, day_counter: DayCounter) -> ResolvedTrade:
    terms = TermReader(model, day_counter)
    if isinstance(contract, OptionContract):
        return resolve_option(contract, terms)
    if isinstance(contract, AutocallableContract):
        return resolve_autocallable(contract, terms)
    return _script(contract, terms) if isinstance(contract, ScriptContract) else _formula(contract, terms)

"""Every product as a series of events, each of which updates a path's memory and maps the value that follows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from basketry.market.day_count import SAME_TIME
from basketry.market.dividends import JUST_BEFORE
from basketry.numerics.arrays import Array
from basketry.problem import FormulaClaim, Payoff, Product, Script
from basketry.scripting import Choice, Event, Terms

Memory = Sequence[Array]
RampWidths = tuple[float, ...]

_ZERO, _ONE = np.zeros(()), np.ones(())


class PathEvent(Protocol):
    """As `basketry.scripting.Event`, for a block of paths: `spots` has a row for each asset."""

    @property
    def time(self) -> float: ...

    @property
    def choice(self) -> Choice: ...

    def margins(self, spots: Array, memory: Memory) -> list[Array]: ...

    def advance(self, spots: Array, memory: Memory) -> Memory: ...

    def terms(self, spots: Array, memory: Memory, estimate: Array | float = 0.0) -> Terms: ...


@dataclass(frozen=True)
class ScriptEvent:
    event: Event
    widths: RampWidths = ()
    """One for each switch, to turn steps into ramps."""

    @property
    def time(self) -> float:
        return self.event.time

    @property
    def choice(self) -> Choice:
        return self.event.choice

    @property
    def steps(self) -> list[bool]:
        """For each switch, whether the value jumps there."""
        return [switch.is_step for switch in self.event.switches]

    def margins(self, spots: Array, memory: Memory) -> list[Array]:
        return self.event.margins(0.0, spots, memory)

    def advance(self, spots: Array, memory: Memory) -> Memory:
        return self.event.advance(spots, memory, self.widths) if self.event.state_out else ()

    def terms(self, spots: Array, memory: Memory, estimate: Array | float = 0.0) -> Terms:
        return self.event.terms(spots, memory, self.widths, estimate=estimate)


@dataclass(frozen=True)
class ClaimEvent:
    """An exercise date of an option or a formula, or a day on which it can only be held."""

    claim: Payoff
    time: float
    exercisable: bool = True
    widths: RampWidths = ()

    @property
    def choice(self) -> Choice:
        return Choice.HOLDER if self.exercisable and self.time < self.claim.maturity else Choice.NONE

    @property
    def steps(self) -> list[bool]:
        if isinstance(self.claim, FormulaClaim):
            return [switch.is_step for switch in self.claim.formula.switches]
        return [self.claim.digital is not None]

    def margins(self, spots: Array, memory: Memory) -> list[Array]:
        if isinstance(self.claim, FormulaClaim):
            return self.claim.formula.margins({"t": self.time}, spots)
        return [self.claim.gain(self.claim.underlying(spots))]

    def advance(self, spots: Array, memory: Memory) -> Memory:
        return ()

    def terms(self, spots: Array, memory: Memory, estimate: Array | float = 0.0) -> Terms:
        if not self.exercisable:
            return Terms(_ZERO, _ONE, _ZERO, _ZERO)
        payoff = self._payoff(spots)
        if self.choice is Choice.NONE:
            return Terms(payoff, _ZERO, _ZERO, _ZERO)
        # Ruling out exercise for nothing tightens both bounds, where holding on cannot cost anything.
        return Terms(_ZERO, _ONE, payoff, (payoff > 0).astype(float) if self.claim.is_nonnegative else _ONE)

    def _payoff(self, spots: Array) -> Array:
        if not any(self.widths):
            return self.claim.payoff(self.time, spots)
        if isinstance(self.claim, FormulaClaim):
            return self.claim.formula.evaluate({"t": self.time}, spots, self.widths)
        return (self.claim.digital or 0.0) * np.clip(0.5 + self.margins(spots, ())[0] / self.widths[0], 0.0, 1.0)


def events_of(
    product: Product, dates: int = 1, stride: int = 1, ex_times: Sequence[float] = ()
) -> list[ScriptEvent | ClaimEvent]:
    """The first is today's. An American claim gets every `stride`th of so many even `dates`, back from
    maturity, and a date on either side of each of `ex_times`.
    """
    if isinstance(product, Script):
        return [ScriptEvent(event) for event in product.timeline.events]
    times = list(product.event_times)
    if product.american:
        times = [product.maturity * (date / dates) for date in range(dates, 0, -stride)]
        around = [time for ex_time in ex_times for time in (ex_time - JUST_BEFORE, ex_time) if time > 0]
        times = sorted({*around, *(time for time in times if all(abs(time - each) > SAME_TIME for each in around))})
    waits = product.barrier is not None and product.barrier.knocks_in
    return [
        ClaimEvent(product, 0.0, product.exercisable_today and not waits),
        *(ClaimEvent(product, time) for time in times),
    ]


def value_before(event: PathEvent, spots: Array, memory: Memory, following: Array) -> Array:
    """The event's backward map."""
    terms = event.terms(spots, memory, following)
    held = terms.cash + terms.survival * following
    if event.choice in (Choice.NONE, Choice.GENERAL):
        return held
    better = np.maximum if event.choice is Choice.HOLDER else np.minimum
    return np.where(terms.allowed > 0.5, better(held, terms.exercise), held)

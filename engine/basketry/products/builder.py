"""Lowers a term sheet's steps to a timeline. The same steps run on fixings in the past, and on symbols after it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import groupby
from typing import NamedTuple

from basketry.execution import checkpoint
from basketry.market.curves import Curve
from basketry.market.day_count import SAME_TIME, DayCounter, Instant
from basketry.market.fixings import FixingReader
from basketry.models.model import Model
from basketry.products.script import SETTLED, UNPAID, Settlement
from basketry.schema.refusal import Refusal
from basketry.scripting import Timeline
from basketry.scripting.graph import ExpressionGraph, Node, Term, no_fixing
from basketry.scripting.lowering import EventTerms, timeline_of

_ALIVE = "@alive"


class Flows(NamedTuple):
    cash: Term = 0.0
    ends: Term = 0.0
    """1 where nothing follows."""
    call: Term | None = None
    """What the issuer may pay in place of what follows."""
    exercise: tuple[Term, Term] | None = None
    """Where the holder may take an amount in place of what follows, and that amount."""


State = dict[str, Term]
Action = Callable[[ExpressionGraph, State], Flows | None]


class DatedAction(NamedTuple):
    instant: Instant
    action: Action
    payment: Instant | None = None
    """Of its cash, if it settles later or at a spread."""


class Fixed(NamedTuple):
    """A past action, with what it came to."""

    step: DatedAction
    outcome: Flows
    state: Mapping[str, Term]


@dataclass
class TimelineBuilder:
    """Takes actions in the order in which they happen at one time."""

    model: Model
    day_counter: DayCounter
    reader: FixingReader
    steps: Sequence[DatedAction]
    state: State = field(default_factory=dict)
    spread: float = 0.0

    def __post_init__(self) -> None:
        self._graph = ExpressionGraph(("contract",))
        self.history: list[Fixed] = []
        self.unpaid: list[tuple[float, float]] = []
        self.has_ended = False
        past = [step for step in self.steps if self.day_counter.is_past(step.instant)]
        for step in sorted(past, key=lambda step: (round(step.instant.years / SAME_TIME), step.instant.date or 0)):
            # Behind a missing fixing nobody knows whether it has ended, so all later ones are listed too.
            if not self.has_ended or self.reader.missing:
                self._run_past(step)
        self.reader.require_complete()
        self._coming = [step for step in self.steps if not (self.has_ended or self.day_counter.is_past(step.instant))]

    def _run_past(self, step: DatedAction) -> None:
        checkpoint()
        self._graph.fixing = partial(self.reader.past, instant=step.instant)
        outcome = step.action(self._graph, self.state) or Flows()
        if step.payment and outcome.cash and not self.day_counter.is_past(step.payment):
            self.unpaid.append((step.payment.years, float(outcome.cash)))  # type: ignore[arg-type]
        self.history.append(Fixed(step, outcome, dict(self.state)))
        self.has_ended = bool(outcome.ends)

    def settlement(self) -> Settlement:
        """Under a random rate no factor carries cash to a later date, so each payment becomes an event of its own."""
        is_late = self.unpaid or any(step.payment and step.payment.years > step.instant.years for step in self._coming)
        if isinstance(self.model.rate, Curve) or not is_late:
            return Settlement(self._timeline(self._coming, bool(self.unpaid)), self.spread, tuple(self.unpaid))
        steps = [DatedAction(Instant(time), partial(_pay, amount), Instant(time)) for time, amount in self.unpaid]
        for number, step in enumerate(self._coming):
            payment, due = step.payment or step.instant, f"@due{number}"
            steps.append(DatedAction(step.instant, partial(_deferred, step.action, due)))
            steps.append(DatedAction(payment, partial(_pay, due), step.payment))
        return Settlement(self._timeline(steps), self.spread, ())

    def recording(self, observed: Sequence[str]) -> Timeline:
        """Pays nothing and never ends. After an action that pays, the state has @cash, @call and each @`observed`."""
        steps = [
            DatedAction(step.instant, partial(_recorded, step.action, observed)) if step.payment else step
            for step in self._coming
        ]
        return self._timeline(steps, kept=frozenset(f"@{name}" for name in ("cash", "call", *observed)))

    def _timeline(
        self, steps: Sequence[DatedAction], owes: bool = False, kept: frozenset[str] = frozenset()
    ) -> Timeline:
        graph, stages, state = self._graph, [], tuple(self.state.items())
        advance = cache(self._advance)

        def tick(step: DatedAction) -> int:
            return round(step.instant.years / SAME_TIME)

        today = DatedAction(Instant(0.0), partial(_pay, graph.variable(UNPAID) if owes else 0.0))
        for _, group in groupby(sorted([today, *steps], key=tick), tick):
            checkpoint()
            together = list(group)
            time = together[0].instant.years
            actions = tuple((step.action, step.payment is not None) for step in together)
            value, carried, state = advance(actions, state, time == 0)
            lag = max((step.payment.years - time for step in together if step.payment), default=0.0)
            stages.append(EventTerms(time, value, carried, lag if lag > SAME_TIME else 0.0))
        return timeline_of(graph, stages, kept)

    def _advance(
        self, actions: tuple[tuple[Action, bool], ...], before: tuple[tuple[str, Term], ...], is_today: bool
    ) -> tuple[Callable[[Term], Term], dict[str, Node], tuple[tuple[str, Term], ...]]:
        graph, state = self._graph, dict(before)
        graph.fixing = self.reader.today if is_today else no_fixing
        outcomes = [(action(graph, state), settles) for action, settles in actions]

        def value(following: Term) -> Term:
            for outcome, settles in reversed(outcomes):
                if outcome:
                    following = _value_before(graph, outcome, graph.variable(SETTLED) if settles else 1.0, following)
            return following

        carried = {name: term for name, term in state.items() if isinstance(term, Node)}
        after = state | {name: graph.variable(name, like=term) for name, term in carried.items()}
        return cache(value), carried, tuple(after.items())


def _value_before(graph: ExpressionGraph, outcome: Flows, settled: Term, following: Term) -> Term:
    if outcome.call is not None:
        following = graph.call("min", [following, graph.call("*", [settled, outcome.call])])
    if outcome.exercise is not None:
        allowed, amount = outcome.exercise
        following = graph.select(allowed, graph.call("max", [following, amount]), following)
    cash = graph.call("*", [settled, outcome.cash]) if outcome.cash else 0.0
    return graph.call("+", [cash, graph.select(outcome.ends, 0.0, following)])


def _pay(amount: Term | str, graph: ExpressionGraph, state: State) -> Flows:
    return Flows(state.pop(amount, 0.0) if isinstance(amount, str) else amount)


def _deferred(action: Action, due: str, graph: ExpressionGraph, state: State) -> None:
    if (outcome := action(graph, state)) is None:
        return
    if outcome.call is not None or outcome.exercise is not None:
        message = (
            "A call that is paid later cannot be priced under a random rate. Pay at the observation, or use a curve."
        )
        raise Refusal(("contract", "issuer_call"), message, "unsupported")
    alive = state.get(_ALIVE, 1.0)
    state[due] = graph.select(alive, outcome.cash, 0.0)
    state[_ALIVE] = graph.select(outcome.ends, 0.0, alive)


def _recorded(action: Action, observed: Sequence[str], graph: ExpressionGraph, state: State) -> None:
    outcome = action(graph, state) or Flows()
    # A constant would be folded out of the state, so each is tied to a spot.
    nothing = graph.call("*", [graph.spot(0), 0.0])
    for name, term in {
        "cash": outcome.cash,
        "call": outcome.call or 0.0,
        **{key: state[key] for key in observed},
    }.items():
        state[f"@{name}"] = graph.call("+", [term, nothing])

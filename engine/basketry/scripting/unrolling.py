"""Runs a script forward on symbols, cutting it at each wait."""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from basketry.execution import checkpoint
from basketry.schema.refusal import Refusal
from basketry.scripting.expressions import Expression, Name, Spot, names_in
from basketry.scripting.formula import TIME
from basketry.scripting.graph import ExpressionGraph, Node, Term, no_fixing
from basketry.scripting.program import Program
from basketry.scripting.statements import VALUE, AssignmentStatement, Block, Condition, Loop, Wait, WaitUntil
from basketry.scripting.tokens import Position, quoted, refusal_at

MAX_STATEMENTS = 1_000_000
MAX_TERMS = 5_000_000
MAX_WAITS = 50_000
MAX_YEARS = 100.0

# Twelve waits of 1/12 must end at t == 1, so times are rounded to about 30 microseconds.
_TIME_DECIMALS = 12


class ValueStep(NamedTuple):
    """An assignment to V, or a condition around some, kept until V is known from what follows."""

    expression: Expression
    bindings: Mapping[str, Term]
    """The variables as they were at the statement."""
    branches: tuple[list["ValueStep"], list["ValueStep"]] | None = None


@dataclass
class Segment:
    """What happens at one time."""

    time: float
    fixing: Callable[[int], float | None] = no_fixing
    date: datetime.date | None = None
    steps: list[ValueStep] = field(default_factory=list)
    carried: dict[str, Node] = field(default_factory=dict)
    """The variables that depend on the market, as they stand at the wait that ends it."""


class Clock(NamedTuple):
    """How a script's time meets the calendar. Times are in years from today."""

    years_until: Callable[[datetime.date], float]
    """May raise a refusal."""
    start: float = 0.0
    start_date: datetime.date | None = None
    fixing: Callable[[float, datetime.date | None, int], float | None] = lambda time, date, asset: None
    """An asset's close, for a time that is today or earlier."""
    undated_from: float = 0.0
    """A wait that ends before this must name its date."""


class _Size(NamedTuple):
    statements: float = 0
    terms: float = 0
    waits: float = 0

    def plus(self, other: "_Size", times: float = 1) -> "_Size":
        return _Size(*(mine + times * theirs for mine, theirs in zip(self, other, strict=True)))


_LIMITS = _Size(MAX_STATEMENTS, MAX_TERMS, MAX_WAITS)


class Unroller:
    """Unrolls loops, takes the conditions that are known and merges both sides of the others."""

    def __init__(self, graph: ExpressionGraph, calendar: Clock) -> None:
        self._graph, self._calendar = graph, calendar
        self._segments: list[Segment] = []
        self._variables: dict[str, Term] = {TIME: 0.0}
        self._clock = calendar.start
        self._open(round(calendar.start, _TIME_DECIMALS), calendar.start_date)
        self._statements = self._terms = 0

    def unroll(self, script: Block) -> list[Segment]:
        self._run(script, None)
        return self._segments

    def _run(self, block: Block, branch: list[ValueStep] | None) -> None:
        """`branch` collects the value steps inside a condition that depends on the market."""
        for statement in block:
            terms = 1 if isinstance(statement, WaitUntil) else len(statement.expression)
            self._count(statement.position, terms)
            if isinstance(statement, AssignmentStatement):
                if statement.name == VALUE:
                    self._steps(branch).append(self._deferred(statement.expression))
                else:
                    self._variables[statement.name] = self._build(statement.expression)
            elif isinstance(statement, Condition):
                self._condition(statement, branch)
            elif isinstance(statement, Loop):
                for _ in range(self._repeats(statement)):
                    self._run(statement.body, branch)
            elif branch is None:
                self._wait(statement)
            else:
                raise self._refusal(
                    statement.position,
                    "a wait may not stand inside a condition that depends on the market; "
                    "set a flag there, and wait after the 'end;'",
                )

    def _steps(self, branch: list[ValueStep] | None) -> list[ValueStep]:
        return self._segments[-1].steps if branch is None else branch

    def _condition(self, statement: Condition, branch: list[ValueStep] | None) -> None:
        step = self._deferred(statement.expression)
        # A condition on V assigns no variable, so there is nothing for it to merge.
        reads_value = any(name.text == VALUE for name in names_in(statement.expression))
        condition = None if reads_value else self._build(statement.expression)
        if condition is not None and not (isinstance(condition, Node) and condition.varies):
            taken = statement.if_true if self._number(condition) else statement.if_false
            self._run(taken, branch)
            return
        branches: tuple[list[ValueStep], list[ValueStep]] = ([], [])
        before = dict(self._variables)
        self._terms += len(before) // 10
        self._run(statement.if_true, branches[0])
        if_true, self._variables = self._variables, before
        self._run(statement.if_false, branches[1])
        if condition is not None:
            self._merge(condition, if_true)
        if any(branches):
            self._steps(branch).append(step._replace(branches=branches))

    def _merge(self, condition: Term, if_true: Mapping[str, Term]) -> None:
        """A variable that only one branch introduces is forgotten."""
        self._variables = {
            name: term if term is if_true[name] else self._graph.select(condition, if_true[name], term)
            for name, term in self._variables.items()
            if name in if_true
        }

    def _repeats(self, loop: Loop) -> int:
        count = self._known(loop, "a loop's count")
        if count < 0 or abs(count - round(count)) > 1e-9:
            message = f"a loop's count must be a whole number, 0 or more, but is {count:.12g}"
            raise self._refusal(loop.position, message)
        if count > MAX_STATEMENTS:
            message = f"a loop may run {MAX_STATEMENTS:,} times at most, not {count:,.7g}"
            raise self._refusal(loop.position, message)
        so_far = _Size(self._statements, self._terms, len(self._segments) - 1)
        body = self._least_size(loop.body, loop.assigned | {TIME})
        self._check(loop.position, so_far.plus(body, round(count)))
        return round(count) if loop.body else 0

    def _least_size(self, block: Block, changing: frozenset[str]) -> _Size:
        """A lower bound on the block's unrolled size, so that a limit is refused beforehand."""
        size = _Size()
        for statement in block:
            self._terms += 1
            terms = 1 if isinstance(statement, WaitUntil) else len(statement.expression)
            size = size.plus(_Size(1, terms, isinstance(statement, Wait)))
            if isinstance(statement, Loop):
                count = self._foreseen(statement.expression, changing)
                if count is not None and count >= 1:
                    body = self._least_size(statement.body, changing)
                    size = size.plus(body, min(count, MAX_STATEMENTS + 1))
            elif isinstance(statement, Condition):
                size = size.plus(self._least_size_of_branches(statement, changing))
        return size

    def _least_size_of_branches(self, statement: Condition, changing: frozenset[str]) -> _Size:
        if_true = self._least_size(statement.if_true, changing)
        if_false = self._least_size(statement.if_false, changing)
        if any(isinstance(step, Spot) for step in statement.expression):
            return if_true.plus(if_false)
        known = self._foreseen(statement.expression, changing)
        if known is None:
            return _Size(*map(min, if_true, if_false))
        return if_true if known else if_false

    def _foreseen(self, expression: Expression, changing: frozenset[str]) -> float | None:
        self._terms += len(expression)
        names = {name.text for name in names_in(expression)}
        if names & changing or not names <= self._variables.keys():
            return None
        term = self._build(expression)
        return None if isinstance(term, Node) else term

    def _wait(self, statement: Wait | WaitUntil) -> None:
        self._clock = self._end_of(statement)
        if self._clock > MAX_YEARS:
            message = f"this wait ends after {self._clock:.6g} years; the limit is {MAX_YEARS:g}"
            raise self._refusal(statement.position, message)
        time = round(self._clock, _TIME_DECIMALS)
        ending = self._segments[-1]
        if time <= ending.time:
            return
        self._terms += len(self._variables)
        for name, term in self._variables.items():
            if isinstance(term, Node) and term.varies:
                ending.carried[name] = term
                self._variables[name] = self._graph.variable(name, like=term)
        self._variables[TIME] = round(self._clock - self._calendar.start, _TIME_DECIMALS)
        self._open(time, statement.date if isinstance(statement, WaitUntil) else None)
        self._count(statement.position, 0, statements=0)

    def _open(self, time: float, date: datetime.date | None) -> None:
        self._graph.fixing = partial(self._calendar.fixing, time, date) if time <= 0 else no_fixing
        self._segments.append(Segment(time, self._graph.fixing, date))

    def _end_of(self, statement: Wait | WaitUntil) -> float:
        if isinstance(statement, Wait):
            years = self._known(statement, "a wait")
            if years < -(10.0**-_TIME_DECIMALS):
                message = f"a wait cannot be negative, but this one is {years:.6g} years"
                raise self._refusal(statement.position, message)
            if years > 0 and round(self._clock + years - self._calendar.undated_from, _TIME_DECIMALS) < 0:
                message = 'this wait ends in the past, where fixings go by date; write it like Theta until "2027-06-18"'
                raise self._refusal(statement.position, message)
            return self._clock + years
        try:
            end = float(self._calendar.years_until(statement.date))
        except Refusal as refusal:
            raise self._refusal(statement.position, refusal.message) from None
        if round(end, _TIME_DECIMALS) < self._segments[-1].time:
            raise self._refusal(
                statement.position,
                f"{statement.date} has passed: the script is already at t = {self._clock - self._calendar.start:.6g}; "
                "give the contract an earlier `start`, and keep the waits in order",
            )
        return end

    def _known(self, statement: Wait | Loop, what: str) -> float:
        term = self._build(statement.expression)
        if isinstance(term, Node) and term.varies:
            message = f"{what} may not depend on the market; use numbers and constants"
            raise self._refusal(statement.position, message)
        return self._number(term)

    def _number(self, term: Term) -> float:
        if not isinstance(term, Node):
            return term
        program = Program.of([term], self._graph.location)
        return float(program.evaluate(program.outputs, {}, ())[0])

    def _build(self, expression: Expression) -> Term:
        return self._graph.build(expression, self._look_up)

    def _deferred(self, expression: Expression) -> ValueStep:
        names = (name for name in names_in(expression) if name.text != VALUE)
        return ValueStep(expression, {name.text: self._look_up(name) for name in names})

    def _look_up(self, name: Name) -> Term:
        if name.text not in self._variables:
            raise self._refusal(
                name.position,
                f"{quoted(name.text)} may have no value yet; assign it earlier, outside any condition",
            )
        return self._variables[name.text]

    def _count(self, position: Position, terms: int, statements: int = 1) -> None:
        checkpoint()
        self._statements += statements
        self._terms += terms
        waits = len(self._segments) - 1
        if self._statements > MAX_STATEMENTS or self._terms > MAX_TERMS or waits > MAX_WAITS:
            self._check(position, _Size(self._statements, self._terms, waits))

    def _check(self, position: Position, size: _Size) -> None:
        for what, amount, limit in zip(_Size._fields, size, _LIMITS, strict=True):
            if amount > limit:
                message = f"unrolled, the script has more than the limit of {limit:,} {what}"
                raise self._refusal(position, message)

    def _refusal(self, position: Position, message: str) -> Refusal:
        return refusal_at(self._graph.location, position, message)

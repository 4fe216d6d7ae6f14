"""Lowers a script to a timeline: composes each event's value and keeps only the live state."""

import datetime
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from basketry.schema.refusal import Location
from basketry.scripting.choices import Form, form_of
from basketry.scripting.expressions import Name
from basketry.scripting.graph import ExpressionGraph, Node, Term
from basketry.scripting.program import Program
from basketry.scripting.statements import VALUE, parse_script
from basketry.scripting.timeline import Event, State, Timeline
from basketry.scripting.unrolling import Segment, Unroller, ValueStep


class _Draft(NamedTuple):
    """An event whose incoming state is not described yet."""

    time: float
    outgoing: dict[str, Node]
    form: Form
    program: Program


def lower_script(
    source: str,
    *,
    location: Location,
    assets: Sequence[str],
    years_until: Callable[[datetime.date], float],
) -> Timeline:
    """Parses, checks and lowers a script on the named assets.

    `years_until` resolves the dates of `Theta until`, or raises a refusal. Every refusal from here
    carries `location`, the script's place in the request, with a line and a column.
    """
    graph = ExpressionGraph(location)
    segments = Unroller(graph, years_until).unroll(parse_script(source, location, assets))
    return Timeline(_events(_drafts(graph, segments)))


def _drafts(graph: ExpressionGraph, segments: list[Segment]) -> list[_Draft]:
    """Walks backward, since only what follows says which variables are live."""
    following = graph.variable(VALUE)
    drafts: list[_Draft] = []
    live: frozenset[str] = frozenset()
    # The rounds of a loop mostly give the same nodes, and so share one program.
    compiled: dict[tuple[Term, ...], tuple[Form, Program]] = {}
    for segment in reversed(segments):
        value = _composed(graph, segment.steps, following if drafts else 0.0)
        outgoing = {name: term for name, term in segment.carried.items() if name in live}
        unchanged = all(term.source == name for name, term in outgoing.items())
        if segment.time > 0.0 and unchanged and value == (following if drafts else 0.0):
            continue
        key = (*outgoing.values(), value)
        if key not in compiled:
            compiled[key] = _compiled(graph, list(outgoing.values()), value)
        form, program = compiled[key]
        if drafts and VALUE not in program.variables_in(program.outputs[-1:]):
            # The contract ends here on every path.
            drafts, outgoing = [], {}
            form, program = _compiled(graph, [], value)
        drafts.append(_Draft(segment.time, outgoing, form, program))
        live = program.variables_in(program.outputs)
    return drafts[::-1]


def _compiled(graph: ExpressionGraph, outgoing: list[Node], value: Term) -> tuple[Form, Program]:
    form = form_of(graph, value, graph.variable(VALUE))
    return form, Program.of([*outgoing, *form[1:], value], graph.location)


def _composed(graph: ExpressionGraph, steps: list[ValueStep], value: Term) -> Term:
    """The value before `steps`, given the value after them."""
    for step in reversed(steps):
        term = graph.build(step.expression, partial(_look_up, step, value))
        if step.branches is not None:
            if_true = _composed(graph, step.branches[0], value)
            if_false = _composed(graph, step.branches[1], value)
            term = graph.select(term, if_true, if_false)
        value = term
    return value


def _look_up(step: ValueStep, value: Term, name: Name) -> Term:
    return value if name.text == VALUE else step.bindings[name.text]


def _events(drafts: list[_Draft]) -> tuple[Event, ...]:
    events = []
    state_in: tuple[State, ...] = ()
    for time, outgoing, form, program in drafts:
        fixed = {variable.name for variable in state_in if variable.fixed_today}
        state_out = tuple(
            State(name, term.levels, time == 0.0 or _reads_only(program, output, fixed))
            for (name, term), output in zip(outgoing.items(), program.outputs, strict=False)
        )
        events.append(Event(time, state_in, state_out, form.choice, program))
        state_in = state_out
    return tuple(events)


def _reads_only(program: Program, output: int, names: set[str]) -> bool:
    return bool(names) and not program.assets_in([output]) and program.variables_in([output]) <= names

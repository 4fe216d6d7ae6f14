"""Lowers a script to a timeline: composes each event's value and keeps only the live state."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from basketry.execution import checkpoint
from basketry.schema.refusal import Location
from basketry.scripting.choices import Form, form_of
from basketry.scripting.expressions import Name
from basketry.scripting.graph import ExpressionGraph, Node, Term
from basketry.scripting.operations import Operation
from basketry.scripting.program import Program
from basketry.scripting.statements import VALUE, parse_script
from basketry.scripting.timeline import Choice, Event, State, Timeline
from basketry.scripting.tokens import refusal_at
from basketry.scripting.unrolling import Clock, Segment, Unroller, ValueStep


class EventTerms(NamedTuple):
    """What happens at one time, today or later."""

    time: float
    value: Callable[[Term], Term]
    """From the value of what follows to the value before."""
    carried: Mapping[str, Node]
    lag: float = 0.0


class _Draft(NamedTuple):
    """An event whose incoming state is not described yet."""

    stage: EventTerms
    outgoing: dict[str, Node]
    form: Form
    program: Program


def lower_script(
    source: str, *, location: Location, assets: Sequence[str], clock: Clock
) -> tuple[Timeline, Segment | None]:
    """Parses, checks and lowers a script on the named assets. Also gives the past segment that ended it, if one did.

    Every refusal from here carries `location`, the script's place in the request, with a line and a column.
    """
    graph = ExpressionGraph(location)
    segments = Unroller(graph, clock).unroll(parse_script(source, location, assets))
    share = 1.0
    for segment in (segment for segment in segments if segment.time < 0):
        share *= _survival(graph, segment) * (segment is not segments[-1])
        if share == 0:
            return timeline_of(graph, [EventTerms(0.0, lambda _: 0.0, {})]), segment
    coming = [segment for segment in segments if segment.time >= 0]
    first, *later = coming if coming[0].time == 0 else [Segment(0.0), *coming]
    today = EventTerms(
        0.0, lambda after: graph.apply(Operation.MULTIPLY, share, _value(graph, first, after)), first.carried
    )
    stages = (EventTerms(segment.time, partial(_value, graph, segment), segment.carried) for segment in later)
    return timeline_of(graph, [today, *stages]), None


def _value(graph: ExpressionGraph, segment: Segment, following: Term) -> Term:
    graph.fixing = segment.fixing
    return _composed(graph, segment.steps, following)


def _survival(graph: ExpressionGraph, segment: Segment) -> float:
    """The share of what follows that a past segment left. Its cash is gone, and its rights were not used."""
    form = form_of(graph, _value(graph, segment, graph.variable(VALUE)), graph.variable(VALUE))
    if form.choice is Choice.GENERAL or isinstance(form.survival, Node):
        message = f"on {segment.date} the outcome turns on V, which no fixing tells; write a right as max(V, x)"
        raise refusal_at(graph.location, graph.position, message)
    return form.survival


def timeline_of(graph: ExpressionGraph, stages: Sequence[EventTerms], kept: frozenset[str] = frozenset()) -> Timeline:
    """Walks backward, since only what follows says which variables are live. Those in `kept` are where they change."""
    following = graph.variable(VALUE)
    drafts: list[_Draft] = []
    live: frozenset[str] = frozenset()
    # The rounds of a loop mostly give the same nodes, and so share one program.
    compiled: dict[tuple[Term, ...], tuple[Form, Program]] = {}
    for stage in reversed(stages):
        checkpoint()
        value = stage.value(following if drafts else 0.0)
        outgoing = {
            name: term for name, term in stage.carried.items() if name in live or (name in kept and term.source != name)
        }
        unchanged = all(term.source == name for name, term in outgoing.items())
        if stage.time > 0.0 and unchanged and value == (following if drafts else 0.0):
            continue
        key = (*outgoing.values(), value)
        if key not in compiled:
            compiled[key] = _compiled(graph, list(outgoing.values()), value)
        form, program = compiled[key]
        if drafts and VALUE not in program.variables_in(program.outputs[-1:]):
            # The contract ends here on every path.
            drafts, outgoing = [], {}
            form, program = _compiled(graph, [], value)
        drafts.append(_Draft(stage, outgoing, form, program))
        live = program.variables_in(program.outputs)
    return Timeline(_events(drafts[::-1]))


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
    for (time, _, _, lag), outgoing, form, program in drafts:
        fixed = {variable.name for variable in state_in if variable.fixed_today}
        state_out = tuple(
            State(name, term.levels, time == 0.0 or _reads_only(program, output, fixed))
            for (name, term), output in zip(outgoing.items(), program.outputs, strict=False)
        )
        events.append(Event(time, state_in, state_out, form.choice, program, lag))
        state_in = state_out
    return tuple(events)


def _reads_only(program: Program, output: int, names: set[str]) -> bool:
    return bool(names) and not program.assets_in([output]) and program.variables_in([output]) <= names

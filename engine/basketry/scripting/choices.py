"""Works out how V enters an event's backward map: linearly, as a right, or otherwise."""

from collections.abc import Callable
from typing import NamedTuple

from basketry.execution import checkpoint
from basketry.scripting.graph import ExpressionGraph, Node, Term, levels_of, nodes_under
from basketry.scripting.operations import COMPARISONS, Operation
from basketry.scripting.timeline import Choice

_OPPOSITE = {Choice.NONE: Choice.NONE, Choice.HOLDER: Choice.ISSUER, Choice.ISSUER: Choice.HOLDER}


class Form(NamedTuple):
    """The symbolic counterpart of `Terms`."""

    choice: Choice
    cash: Term
    survival: Term = 0.0
    exercise: Term = 0.0
    allowed: Term = 0.0


def form_of(graph: ExpressionGraph, value: Term, following: Node) -> Form:
    """Takes `value` apart as a function of the node `following`."""
    forms = {following: Form(Choice.NONE, 0.0, 1.0)}

    def known(term: Term) -> Form:
        return forms[term] if isinstance(term, Node) and term in forms else Form(Choice.NONE, term)

    for node in nodes_under([value]):
        checkpoint()
        if any(operand in forms for operand in node.operands):
            graph.position = node.position
            form = _combined(graph, node.operation, [known(term) for term in node.operands])
            if form is None:
                slope = _slope(graph, value, following)
                cash = graph.apply(Operation.SUBTRACT, value, _times(graph, slope, following))
                return Form(Choice.GENERAL, cash, slope)
            forms[node] = form
    return known(value)


def _is_plain(form: Form) -> bool:
    """Whether it is free of V."""
    return form.choice is Choice.NONE and form.survival == 0.0


def _times(graph: ExpressionGraph, left: Term, right: Term) -> Term:
    return 0.0 if 0.0 in (left, right) else graph.apply(Operation.MULTIPLY, left, right)


def _combined(graph: ExpressionGraph, operation: Operation, forms: list[Form]) -> Form | None:
    first, last = forms[0], forms[-1]
    if operation is Operation.SELECT:
        return _selected(graph, first.cash, forms[1], last) if _is_plain(first) else None
    if operation is Operation.SUBTRACT:
        negated = _scaled(graph, last, -1.0)
        return _added(graph, first, negated) if negated else None
    if operation is Operation.ADD:
        return _added(graph, first, last)
    if operation is Operation.DIVIDE and _is_plain(last):
        return _scaled(graph, first, graph.apply(operation, 1.0, last.cash))
    plain, other = (first, last) if _is_plain(first) else (last, first)
    if _is_plain(plain) and operation is Operation.MULTIPLY:
        return _scaled(graph, other, plain.cash)
    if _is_plain(plain) and operation in (Operation.MAX, Operation.MIN):
        return _with_right(graph, operation, other, plain.cash)
    return None


def _added(graph: ExpressionGraph, left: Form, right: Form) -> Form | None:
    if right.choice is not Choice.NONE:
        left, right = right, left
    cash = graph.apply(Operation.ADD, left.cash, right.cash)
    if left.choice is Choice.NONE:
        return Form(Choice.NONE, cash, graph.apply(Operation.ADD, left.survival, right.survival))
    if not _is_plain(right):
        return None
    return left._replace(cash=cash, exercise=graph.apply(Operation.ADD, left.exercise, right.cash))


def _scaled(graph: ExpressionGraph, form: Form, factor: Term) -> Form | None:
    choice = form.choice
    if choice is not Choice.NONE:
        # Whose right it is depends on the factor's sign.
        levels = levels_of(factor)
        if levels is None or levels[0] < 0.0 < levels[-1]:
            return None
        choice = _OPPOSITE[choice] if levels[0] < 0.0 else choice
    parts = (_times(graph, part, factor) for part in (form.cash, form.survival, form.exercise))
    cash, survival, exercise = parts
    return Form(choice, cash, survival, exercise, form.allowed)


def _with_right(graph: ExpressionGraph, operation: Operation, form: Form, exercise: Term) -> Form | None:
    choice = Choice.HOLDER if operation is Operation.MAX else Choice.ISSUER
    if form.choice is _OPPOSITE[choice]:
        return None
    if form.choice is choice:
        better = graph.apply(operation, form.exercise, exercise)
        exercise = graph.select(form.allowed, better, exercise)
    return Form(choice, form.cash, form.survival, exercise, 1.0)


def _selected(graph: ExpressionGraph, condition: Term, if_true: Form, if_false: Form) -> Form | None:
    choices = {if_true.choice, if_false.choice} - {Choice.NONE}
    if len(choices) > 1:
        return None
    return Form(
        choices.pop() if choices else Choice.NONE,
        *(graph.select(condition, *pair) for pair in zip(if_true[1:], if_false[1:], strict=True)),
    )


def _slope(graph: ExpressionGraph, value: Term, following: Node) -> Term:
    """The derivative of `value` by `following`, with every comparison held as it falls."""
    slopes: dict[Term, Term] = {following: 1.0}
    for node in nodes_under([value]):
        if node.operation not in COMPARISONS and any(term in slopes for term in node.operands):
            graph.position = node.position
            slopes[node] = _chain_rule(graph, node, [slopes.get(x, 0.0) for x in node.operands])
    return slopes.get(value, 0.0)


def _chain_rule(graph: ExpressionGraph, node: Node, slopes: list[Term]) -> Term:
    apply, operation = graph.apply, node.operation
    left, right = node.operands[0], node.operands[-1]
    if operation is Operation.SELECT:
        return graph.select(left, slopes[1], slopes[2])
    if operation in (Operation.MAX, Operation.MIN):
        larger, smaller = slopes if operation is Operation.MAX else slopes[::-1]
        return graph.select(apply(Operation.AT_LEAST, left, right), larger, smaller)
    partials: dict[Operation, Callable[[], tuple[Term, ...]]] = {
        Operation.ADD: lambda: (1.0, 1.0),
        Operation.SUBTRACT: lambda: (1.0, -1.0),
        Operation.MULTIPLY: lambda: (right, left),
        Operation.DIVIDE: lambda: (
            apply(Operation.DIVIDE, 1.0, right),
            apply(Operation.DIVIDE, _times(graph, -1.0, node), right),
        ),
        Operation.POWER: lambda: (
            _times(graph, right, apply(operation, left, apply(Operation.SUBTRACT, right, 1.0))),
            _times(graph, node, apply(Operation.LOG, left)),
        ),
        Operation.EXP: lambda: (node,),
        Operation.LOG: lambda: (apply(Operation.DIVIDE, 1.0, left),),
        Operation.SQRT: lambda: (apply(Operation.DIVIDE, 0.5, node),),
    }
    total: Term = 0.0
    for partial, slope in zip(partials[operation](), slopes, strict=True):
        # Selected, since a flat operand must silence an infinite partial, as in sqrt(max(V, 0)).
        product = graph.select(slope, _times(graph, partial, slope), 0.0)
        total = apply(Operation.ADD, total, product)
    return total

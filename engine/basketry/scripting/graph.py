"""Builds expressions as a graph, folding constants and sharing repeated parts."""

import math
import operator
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from basketry.execution import checkpoint
from basketry.schema.refusal import Location
from basketry.scripting.expressions import Apply, Expression, Name, Number, Spot
from basketry.scripting.operations import COMPARISONS, ON_ARRAYS, STEPS, Operation
from basketry.scripting.tokens import Position, refusal_at

MAX_OPERATIONS = 1_000_000
_MAX_LEVELS = 64
_MAX_MULTIPLIED_POWER = 8
_TRUTH_VALUES = (0.0, 1.0)

_DIRECT = {
    "+": Operation.ADD,
    "-": Operation.SUBTRACT,
    "*": Operation.MULTIPLY,
    "/": Operation.DIVIDE,
    "exp": Operation.EXP,
    "log": Operation.LOG,
    "sqrt": Operation.SQRT,
    ">": Operation.ABOVE,
    ">=": Operation.AT_LEAST,
    "==": Operation.EQUAL,
}
_REDUCTIONS = {"min": Operation.MIN, "max": Operation.MAX, "sum": Operation.ADD}
_ON_FLOATS: dict[Operation, Callable[..., float]] = {
    Operation.ADD: operator.add,
    Operation.SUBTRACT: operator.sub,
    Operation.MULTIPLY: operator.mul,
    Operation.MIN: min,
    Operation.MAX: max,
    Operation.ABOVE: operator.gt,
    Operation.AT_LEAST: operator.ge,
    Operation.EQUAL: operator.eq,
}
# These are not shared between lines, so that a NaN is blamed on the line that was run.
_FALLIBLE = frozenset({Operation.DIVIDE, Operation.POWER, Operation.EXP, Operation.LOG, Operation.SQRT})


@dataclass(eq=False, slots=True)
class Node:
    """A value that is not a finite constant. Its operands all have a lower `order`."""

    order: int
    operation: Operation
    operands: tuple["Term", ...]
    position: Position
    source: str | int = 0
    """The name of a variable or the index of an asset."""
    varies: bool = True
    """False for arithmetic on constants that went through NaN or infinity."""
    discrete: bool = False
    """True if the value only ever jumps, like a flag or a count."""
    levels: tuple[float, ...] | None = None
    """Every value that a discrete node can take, when those are few."""


Term = float | Node


def levels_of(term: Term) -> tuple[float, ...] | None:
    return term.levels if isinstance(term, Node) else (term,)


def is_discrete(term: Term) -> bool:
    return not isinstance(term, Node) or term.discrete


def nodes_under(terms: Iterable[Term]) -> list[Node]:
    """The nodes that these terms need, operands first."""
    found: set[Node] = set()
    unvisited = list(terms)
    while unvisited:
        term = unvisited.pop()
        if isinstance(term, Node) and term not in found:
            checkpoint()
            found.add(term)
            unvisited.extend(term.operands)
    return sorted(found, key=operator.attrgetter("order"))


def no_fixing(asset: int) -> None:
    """For a time in the future."""


class ExpressionGraph:
    """Makes terms. New nodes take `position`, which follows the expression being built."""

    def __init__(self, location: Location) -> None:
        self.location = location
        self.position = Position(1, 1)
        self.fixing: Callable[[int], float | None] = no_fixing
        """An asset's close, where the time being built has one."""
        self._nodes: dict[Hashable, Node] = {}

    def build(self, expression: Expression, look_up: Callable[[Name], Term]) -> Term:
        stack: list[Term] = []
        for step in expression:
            if isinstance(step, Apply):
                self.position = step.position
                stack[-step.arity :] = [self.call(step.function, stack[-step.arity :])]
            elif isinstance(step, Number):
                stack.append(step.value)
            elif isinstance(step, Spot):
                stack.append(self.observed(step.asset))
            else:
                stack.append(look_up(step))
        return stack[0]

    def spot(self, asset: int) -> Node:
        return self._input(Operation.SPOT, asset, False, None)

    def observed(self, asset: int) -> Term:
        return self.fixing(asset) or self.spot(asset)

    def variable(self, name: str, like: Node | None = None) -> Node:
        """An input, which can take the values that `like` can, or any."""
        discrete, levels = (like.discrete, like.levels) if like else (False, None)
        return self._input(Operation.VARIABLE, name, discrete, levels)

    def apply(self, operation: Operation, *operands: Term) -> Term:
        shortcut: Term | None = _folded(operation, operands)
        if shortcut is None:
            shortcut = self._simplified(operation, operands)
        if shortcut is not None:
            return shortcut
        key = (operation, operands, self.position.line if operation in _FALLIBLE else 0)
        if key not in self._nodes:
            node = self._add(key, operation, operands)
            node.varies = any(isinstance(term, Node) and term.varies for term in operands)
            node.discrete, node.levels = _discreteness(operation, operands)
        return self._nodes[key]

    def truth(self, term: Term) -> Term:
        """1 where the term is not 0, else 0."""
        if levels_of(term) == _TRUTH_VALUES:
            return term
        return self._not(self.apply(Operation.EQUAL, term, 0.0))

    def select(self, condition: Term, if_true: Term, if_false: Term) -> Term:
        return self.apply(Operation.SELECT, self.truth(condition), if_true, if_false)

    def _not(self, truth: Term) -> Term:
        return self.apply(Operation.SUBTRACT, 1.0, truth)

    def call(self, function: str, arguments: Sequence[Term]) -> Term:
        """Writes an operator or function of the language in primitive operations."""
        if function in _DIRECT:
            return self.apply(_DIRECT[function], *arguments)
        if function in _REDUCTIONS:
            return reduce(lambda a, b: self.apply(_REDUCTIONS[function], a, b), arguments)
        first, last = arguments[0], arguments[-1]
        match function:
            case "mean":
                result = self.call("/", [self.call("sum", arguments), float(len(arguments))])
            case "negate":
                result = self.call("-", [0.0, first])
            case "abs":
                result = self.call("max", [first, self.call("negate", arguments)])
            case "^":
                result = self._power(first, last)
            case "<" | "<=":
                result = self.call(function.replace("<", ">"), [last, first])
            case "!=":
                result = self._not(self.call("==", arguments))
            case "and":
                result = self.select(first, self.truth(last), 0.0)
            case "or":
                result = self.select(first, 1.0, self.truth(last))
            case _:
                result = self._not(self.truth(first))
        return result

    def _power(self, base: Term, exponent: Term) -> Term:
        if isinstance(exponent, float) and isinstance(base, Node):
            if exponent == 0.5:
                return self.apply(Operation.SQRT, base)
            if exponent.is_integer() and 1 <= exponent <= _MAX_MULTIPLIED_POWER:
                factors: list[Term] = [base] * int(exponent)
                return reduce(lambda a, b: self.apply(Operation.MULTIPLY, a, b), factors)
        return self.apply(Operation.POWER, base, exponent)

    def _simplified(self, operation: Operation, operands: tuple[Term, ...]) -> Term | None:
        match operation, operands:
            case (Operation.ADD, (0.0, term)) | (Operation.MULTIPLY, (1.0, term)):
                return term
            case Operation.ADD | Operation.SUBTRACT, (term, 0.0):
                return term
            case Operation.MULTIPLY | Operation.DIVIDE, (term, 1.0):
                return term
            case Operation.SELECT, (condition, if_true, if_false):
                return self._simplified_select(condition, if_true, if_false)
            case _, (left, right) if operation in COMPARISONS:
                return self._compared_flag(operation, left, right)
        return None

    def _simplified_select(self, condition: Term, if_true: Term, if_false: Term) -> Term | None:
        if not isinstance(condition, Node):
            return if_true if condition else if_false
        if (if_true, if_false) == (1.0, 0.0):
            return condition
        if if_true == if_false:
            return if_true
        # A spelled-out maximum is continuous, and on V it is an exercise right.
        if condition.operation in STEPS and condition.operands == (if_true, if_false):
            return self.apply(Operation.MAX, if_true, if_false)
        if condition.operation in STEPS and condition.operands == (if_false, if_true):
            return self.apply(Operation.MIN, if_true, if_false)
        return None

    def _compared_flag(self, operation: Operation, left: Term, right: Term) -> Term | None:
        """Turns `flag == 1` into `flag`, so that a smoothed flag stays smooth when it is read."""
        if levels_of(left) == _TRUTH_VALUES and isinstance(right, float):
            return self.select(left, *(self.apply(operation, x, right) for x in (1.0, 0.0)))
        if levels_of(right) == _TRUTH_VALUES and isinstance(left, float):
            return self.select(right, *(self.apply(operation, left, x) for x in (1.0, 0.0)))
        return None

    def _input(
        self,
        operation: Operation,
        source: str | int,
        discrete: bool,
        levels: tuple[float, ...] | None,
    ) -> Node:
        key = (operation, source, discrete, levels)
        if key not in self._nodes:
            node = self._add(key, operation, ())
            node.source, node.discrete, node.levels = source, discrete, levels
        return self._nodes[key]

    def _add(self, key: Hashable, operation: Operation, operands: tuple[Term, ...]) -> Node:
        checkpoint()
        if len(self._nodes) >= MAX_OPERATIONS:
            message = f"this needs more than the limit of {MAX_OPERATIONS:,} operations"
            raise refusal_at(self.location, self.position, message)
        node = self._nodes[key] = Node(len(self._nodes), operation, operands, self.position)
        return node


def _folded(operation: Operation, operands: tuple[Term, ...]) -> float | None:
    """The result on constants. NaN and infinity stay in the graph, which knows their line."""
    if Node in map(type, operands):
        return None
    if operation in _ON_FLOATS:
        value = float(_ON_FLOATS[operation](*operands))
    else:
        with np.errstate(all="ignore"):
            value = float(ON_ARRAYS[operation](*operands))
    return value if math.isfinite(value) else None


def _discreteness(operation: Operation, operands: tuple[Term, ...]) -> tuple[bool, tuple[float, ...] | None]:
    if operation in COMPARISONS:
        return True, _TRUTH_VALUES
    if not all(map(is_discrete, operands)):
        return False, None
    choices = [levels for term in operands if (levels := levels_of(term)) is not None]
    if len(choices) < len(operands):
        return True, None
    if operation is Operation.SELECT:
        reached = {*choices[1], *choices[2]}
    else:
        with np.errstate(all="ignore"):
            reached = set(ON_ARRAYS[operation](*np.ix_(*choices)).ravel().tolist())
    few = len(reached) <= _MAX_LEVELS and all(map(math.isfinite, reached))
    return True, tuple(sorted(reached)) if few else None

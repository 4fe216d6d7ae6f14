"""Parses one expression into postfix steps, by the shunting-yard algorithm.

Nothing here recurses, so neither deep nesting nor a long sum can exhaust Python's stack.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from basketry.scripting.commas import Arguments
from basketry.scripting.tokens import MAX_NESTING, Position, Token, Tokens, quoted, suggestion

UNARY_FUNCTIONS = ("exp", "log", "sqrt", "abs")
AGGREGATES = ("min", "max", "sum", "mean")

_COMPARISON = 4
_INFIX = {
    "or": 1,
    "and": 2,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), _COMPARISON),
    **dict.fromkeys("+-", 5),
    **dict.fromkeys("*/", 6),
    "^": 8,
}
_PREFIX = {"not": ("not", 3), "-": ("negate", 7)}
_BRACKET = 0


class Number(NamedTuple):
    value: float


class Name(NamedTuple):
    text: str
    position: Position


class Spot(NamedTuple):
    asset: int


class Apply(NamedTuple):
    """Replaces the last `arity` values by an operator's or function's result."""

    function: str
    arity: int
    position: Position


Expression = tuple[Number | Name | Spot | Apply, ...]

MAX_STEPS = 1_000_000


def names_in(expression: Expression) -> list[Name]:
    return [step for step in expression if isinstance(step, Name)]


@dataclass
class _Pending:
    """An operator that awaits its right operand, or a bracket that awaits its closing."""

    function: str
    precedence: int
    arity: int
    position: Position
    arguments: Arguments = field(default_factory=Arguments)


class ExpressionParser:
    """Reads expressions from `tokens`; each ends at the first token that cannot continue it.

    `assets` maps names to indices. A `reserved` name is never taken for an asset, and a
    `keyword` is no name at all.
    """

    def __init__(
        self,
        tokens: Tokens,
        assets: Mapping[str, int],
        reserved: frozenset[str],
        keywords: frozenset[str] = frozenset(),
    ) -> None:
        self._tokens = tokens
        self._assets = assets
        self._reserved = reserved
        self._keywords = keywords | {"and", "or"}
        self._steps: list[Number | Name | Spot | Apply] = []
        self._pending: list[_Pending] = []
        self._brackets = 0

    def parse(self) -> Expression:
        start = len(self._steps)
        self._read_operand()
        while self._read_operator():
            self._read_operand()
        self._apply_pending(_BRACKET + 1)
        if self._pending:
            line, column = self._pending[-1].position
            raise self._tokens.unexpected(f"')' for the bracket at line {line}, column {column}")
        return tuple(self._steps[start:])

    def _read_operand(self) -> None:
        """Reads prefixes and opening brackets up to and including one value."""
        tokens = self._tokens
        while True:
            if tokens.next.word in _PREFIX:
                token = tokens.take()
                self._pending.append(_Pending(*_PREFIX[token.word], 1, token.position))
            elif tokens.next.word == "(":
                self._open("", tokens.take())
            elif tokens.next.kind == "number":
                return self._read_number(tokens.take())
            elif tokens.next.kind == "name" and tokens.next.word not in self._keywords:
                token = tokens.take()
                if not tokens.accept("("):
                    return self._read_name(token)
                if token.word == "spot":
                    return self._read_spot()
                self._open(self._function(token), token)
            elif not tokens.accept("+"):
                raise tokens.unexpected("a number, a name or '('")

    def _read_operator(self) -> bool:
        """Reads closing brackets and then a comma or an infix operator, if there is one."""
        tokens = self._tokens
        while self._brackets and tokens.accept(")"):
            self._close()
        if self._brackets and tokens.next.word == ",":
            self._apply_pending(_BRACKET + 1)
            call = self._pending[-1]
            if not call.function:
                raise tokens.unexpected("')' (decimals take a point)")
            before = tokens.last
            tokens.take()
            call.arguments.add(isinstance(self._steps[-1], Number))
            call.arguments.note_comma(before, tokens.next)
            call.arity += 1
            return True
        if tokens.next.word not in _INFIX:
            return False
        self._push_infix(tokens.take())
        return True

    def _push_infix(self, token: Token) -> None:
        precedence = _INFIX[token.word]
        self._apply_pending(precedence + 1)
        if precedence == _COMPARISON and self._pending and self._pending[-1].precedence == precedence:
            raise self._tokens.refusal(token.position, "comparisons do not chain; write a < b and b < c")
        if token.word != "^":  # Powers group from the right.
            self._apply_pending(precedence)
        self._pending.append(_Pending(token.word, precedence, 2, token.position))

    def _apply_pending(self, precedence: int) -> None:
        while self._pending and self._pending[-1].precedence >= precedence:
            operator = self._pending.pop()
            self._steps.append(Apply(operator.function, operator.arity, operator.position))

    def _open(self, function: str, token: Token) -> None:
        self._brackets += 1
        if self._brackets > MAX_NESTING:
            raise self._tokens.refusal(token.position, f"brackets nest deeper than the limit of {MAX_NESTING} levels")
        self._pending.append(_Pending(function, _BRACKET, 1, token.position))

    def _close(self) -> None:
        self._apply_pending(_BRACKET + 1)
        self._brackets -= 1
        call = self._pending.pop()
        call.arguments.add(isinstance(self._steps[-1], Number))
        if cut := call.arguments.cut_number(call.function):
            cure = "write one like 1250.5, or put a space after the comma"
            raise self._tokens.refusal(cut.position, f"{quoted(cut.text)} may be one number or two; {cure}")
        if call.function in UNARY_FUNCTIONS and call.arity != 1:
            raise self._tokens.refusal(call.position, f"{call.function} takes one argument, not {call.arity}")
        if call.function:
            self._steps.append(Apply(call.function, call.arity, call.position))

    def _function(self, token: Token) -> str:
        if token.word not in UNARY_FUNCTIONS + AGGREGATES:
            known = (*UNARY_FUNCTIONS, *AGGREGATES, "spot")
            hint = suggestion("log" if token.word == "ln" else token.text, known)
            raise self._tokens.refusal(token.position, f"unknown function {token}{hint}")
        return token.word

    def _read_number(self, token: Token) -> None:
        value = float(token.text)
        if math.isinf(value):
            raise self._tokens.refusal(token.position, f"the number {token} is too large")
        self._steps.append(Number(value))

    def _read_name(self, token: Token) -> None:
        if token.word == "assets":
            self._read_all_assets(token)
        elif token.text in self._assets and token.text not in self._reserved:
            self._steps.append(Spot(self._assets[token.text]))
        else:
            self._steps.append(Name(token.text, token.position))

    def _read_all_assets(self, token: Token) -> None:
        tokens = self._tokens
        self._require_assets(token)
        in_aggregate = self._pending and self._pending[-1].function in AGGREGATES
        if not in_aggregate or tokens.next.word not in (",", ")"):
            raise tokens.refusal(token.position, "'assets' stands only as a whole argument of min, max, sum or mean")
        self._steps.extend(Spot(index) for index in self._assets.values())
        self._pending[-1].arity += len(self._assets) - 1
        if len(self._steps) > MAX_STEPS:
            raise tokens.refusal(
                token.position,
                f"with 'assets' written out the text has more than {MAX_STEPS:,} terms",
            )

    def _read_spot(self) -> None:
        tokens = self._tokens
        if tokens.next.kind != "text":
            raise tokens.unexpected("an asset's name in double quotes")
        token = tokens.take()
        self._require_assets(token)
        name = token.text[1:-1]
        if name not in self._assets:
            hint = suggestion(name, self._assets)
            raise tokens.refusal(token.position, f"unknown asset {quoted(name)}{hint}")
        tokens.expect(")", "after the asset's name")
        self._steps.append(Spot(self._assets[name]))

    def _require_assets(self, token: Token) -> None:
        if not self._assets:
            hint = f"; it may use {', '.join(sorted(self._reserved))}" if self._reserved else ""
            raise self._tokens.refusal(token.position, f"this formula cannot name assets{hint}")

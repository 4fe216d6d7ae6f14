"""Parses a script into statements, and makes the checks that need no values."""

import datetime
from collections.abc import Sequence
from typing import NamedTuple

from basketry.schema.refusal import Location
from basketry.scripting.expressions import Expression, ExpressionParser, Name, names_in
from basketry.scripting.formula import TIME
from basketry.scripting.tokens import MAX_NESTING, Position, Token, Tokens, quoted, suggestion

VALUE = "V"
_KEYWORDS = frozenset({"theta", "until", "loop", "if", "else", "end"})
_OPERATOR_WORDS = frozenset({"and", "or", "not", "assets"})


class AssignmentStatement(NamedTuple):
    position: Position
    name: str
    expression: Expression


class Wait(NamedTuple):
    position: Position
    expression: Expression


class WaitUntil(NamedTuple):
    position: Position
    date: datetime.date


class Loop(NamedTuple):
    position: Position
    expression: Expression
    body: "Block"
    assigned: frozenset[str]
    """The variables that the body may change."""


class Condition(NamedTuple):
    position: Position
    expression: Expression
    if_true: "Block"
    if_false: "Block"


Statement = AssignmentStatement | Wait | WaitUntil | Loop | Condition
Block = tuple[Statement, ...]


def value_in(expression: Expression) -> Name | None:
    """The first mention of V."""
    return next((name for name in names_in(expression) if name.text == VALUE), None)


def parse_script(source: str, location: Location, assets: Sequence[str]) -> Block:
    return _ScriptParser(Tokens(source, location), assets).parse()


class _ScriptParser:
    def __init__(self, tokens: Tokens, assets: Sequence[str]) -> None:
        self._tokens = tokens
        self._assets = {name: index for index, name in enumerate(assets)}
        self._expressions = ExpressionParser(tokens, self._assets, frozenset({TIME, VALUE}), _KEYWORDS)
        self._read: list[Name] = []
        self._assigned: list[str] = []
        self._depth = 0

    def parse(self) -> Block:
        tokens = self._tokens
        script = self._block(under_value=False)
        if tokens.next.kind != "end":
            raise tokens.refusal(tokens.next.position, f"{tokens.next} has no open block to close")
        known = dict.fromkeys([*self._assigned, VALUE, TIME])
        for name in self._read:
            if name.text not in known:
                hint = suggestion(name.text, [*known, *self._assets])
                raise tokens.refusal(name.position, f"unknown name {quoted(name.text)}{hint}")
        if VALUE not in self._assigned:
            message = "the script never assigns V, so it pays nothing; end it with V = payoff;"
            raise tokens.refusal(tokens.next.position, message)
        return script

    def _block(self, under_value: bool) -> Block:
        """`under_value` says that an enclosing condition reads V."""
        tokens = self._tokens
        statements: list[Statement] = []
        while tokens.next.kind != "end" and tokens.next.word not in ("else", "end"):
            if tokens.accept(";"):
                continue
            if tokens.next.kind != "name":
                raise tokens.unexpected("a statement")
            first = tokens.take()
            if tokens.next.word == "=" or first.word not in ("loop", "if", "theta"):
                statements.append(self._assignment(first, under_value))
            elif first.word == "theta":
                statements.append(self._wait(first, under_value))
            else:
                statements.append(self._compound(first, under_value))
        return tuple(statements)

    def _compound(self, keyword: Token, under_value: bool) -> Loop | Condition:
        tokens = self._tokens
        self._depth += 1
        if self._depth > MAX_NESTING:
            message = f"blocks nest deeper than the limit of {MAX_NESTING} levels"
            raise tokens.refusal(keyword.position, message)
        tokens.expect("(", f"after {keyword}")
        expression = self._expression("a loop's count" if keyword.word == "loop" else None)
        tokens.expect(")", f"to close the bracket of {keyword}")
        under_value = under_value or value_in(expression) is not None
        assigned_before = len(self._assigned)
        body = self._block(under_value)
        statement: Loop | Condition
        if keyword.word == "loop":
            assigned = frozenset(self._assigned[assigned_before:])
            statement = Loop(keyword.position, expression, body, assigned)
        else:
            otherwise = self._block(under_value) if tokens.accept("else") else ()
            statement = Condition(keyword.position, expression, body, otherwise)
        if tokens.next.kind == "end":
            raise tokens.refusal(keyword.position, f"this {keyword} is never closed; add 'end;'")
        tokens.expect("end", f"for the {keyword} of line {keyword.position.line}")
        self._depth -= 1
        return statement

    def _wait(self, keyword: Token, under_value: bool) -> Wait | WaitUntil:
        if under_value:
            message = "a wait may not stand inside a condition on V; move it after the 'end;'"
            raise self._tokens.refusal(keyword.position, message)
        wait: Wait | WaitUntil
        if self._tokens.accept("until"):
            wait = WaitUntil(keyword.position, self._date())
        else:
            wait = Wait(keyword.position, self._expression("a wait"))
        self._finish_statement()
        return wait

    def _date(self) -> datetime.date:
        if self._tokens.next.kind != "text":
            raise self._tokens.unexpected('a date in double quotes, like "2027-06-18"')
        token = self._tokens.take()
        try:
            return datetime.date.fromisoformat(token.text[1:-1])
        except ValueError:
            message = f'{quoted(token.text[1:-1])} is not a date; write it like "2027-06-18"'
            raise self._tokens.refusal(token.position, message) from None

    def _assignment(self, target: Token, under_value: bool) -> AssignmentStatement:
        tokens, name = self._tokens, target.text
        if not tokens.accept("="):
            hint = suggestion(name, ("Theta", "loop", "if", "else", "end"))
            hint = hint if hint.endswith("?") else ""
            message = f"expected '=' after {target}, but found {tokens.next}{hint}"
            raise tokens.refusal(target.position, message)
        if name != VALUE and (problem := self._why_not_assignable(target, under_value)):
            raise tokens.refusal(target.position, problem)
        expression = self._expression(None if name == VALUE else f"the variable {target}")
        self._finish_statement()
        self._assigned.append(name)
        return AssignmentStatement(target.position, name, expression)

    def _why_not_assignable(self, target: Token, under_value: bool) -> str | None:
        if target.text == TIME or target.word in _KEYWORDS | _OPERATOR_WORDS:
            return f"{target} is a reserved word and cannot be assigned to; choose another name"
        if target.text in self._assets:
            return f"{target} is an asset and cannot be assigned to; choose another name"
        if under_value:
            return f"a condition on V may assign only V, but this one assigns {target}"
        return None

    def _expression(self, free_of_value: str | None) -> Expression:
        """`free_of_value` names what is being read, if it may not depend on V."""
        expression = self._expressions.parse()
        self._read += names_in(expression)
        if free_of_value and (value := value_in(expression)):
            message = f"{free_of_value} may not depend on V, the value of what follows"
            raise self._tokens.refusal(value.position, message)
        return expression

    def _finish_statement(self) -> None:
        if self._tokens.next.kind != "end":
            self._tokens.expect(";", "to end the statement")

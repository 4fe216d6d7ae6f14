"""Spots a number that a comma has cut into two arguments, as in `max(S - 1,250, 0)`."""

import re
from typing import NamedTuple

from basketry.scripting.tokens import Position, Token

_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}(?![0-9]).*")
_LEADING_ZERO = re.compile(r"[0-9]+,0[0-9].*")
_DECIMALS = re.compile(r"[0-9]+,[1-9][0-9]*")


class Join(NamedTuple):
    """Two numbers with only a comma between them."""

    text: str
    position: Position
    argument: int
    """The index of the argument that the comma ends."""


class Arguments:
    """What one call's arguments look like."""

    def __init__(self) -> None:
        self._is_number: list[bool] = []
        self._joins: list[Join] = []

    def add(self, is_number: bool) -> None:
        self._is_number.append(is_number)

    def note_comma(self, before: Token, after: Token) -> None:
        line, column = before.position
        if before.kind == after.kind == "number" and after.position == (line, column + len(before.text) + 1):
            self._joins.append(Join(f"{before.text},{after.text}", before.position, len(self._is_number) - 1))

    def cut_number(self, function: str) -> Join | None:
        """Only where nobody would mean the arguments as they stand, so that `max(S-100,100)` still passes."""
        one_is_idle = function in ("min", "max") and 2 <= sum(self._is_number) < len(self._is_number)
        for join in self._joins:
            is_list = all(self._is_number[join.argument : join.argument + 2])
            looks_whole = _THOUSANDS.fullmatch(join.text) or (_DECIMALS.fullmatch(join.text) and not is_list)
            if _LEADING_ZERO.fullmatch(join.text) or (one_is_idle and looks_whole):
                return join
        return None

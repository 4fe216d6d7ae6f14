"""Splits source text into tokens that remember where they stood."""

import difflib
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from basketry.schema.refusal import Location, Refusal

MAX_CHARACTERS = 200_000
MAX_NESTING = 200

_TOKEN = re.compile(
    r"""
      (?P<newline> \r\n | \r | \n )
    | (?P<blank>   [^\S\r\n]+ | \ufeff | //[^\r\n]* )
    | (?P<number>  (?: [0-9]+ \.? [0-9]* | \.[0-9]+ ) (?: [eE] [+-]? [0-9]+ )? )
    | (?P<name>    [^\W\d] \w* )
    | (?P<text>    "[^"\r\n]*" )
    | (?P<symbol>  <= | >= | == | != | \*(?!\*) | [-+/^<>=(),;] )
    """,
    re.VERBOSE,
)

_CURES = {
    "*": "write powers with ^",
    "%": "write 5% as 0.05",
    "&": "write 'and'",
    "|": "write 'or'",
    "!": "write 'not'",
    "#": "comments start with //",
    '"': "close the quotation on the same line",
    "'": "use double quotes",
    "{": "a block has no braces and closes with 'end;'",
    "[": "use round brackets",
    **dict.fromkeys("\u2212\u2013\u2014", "write a plain -"),
    **dict.fromkeys("\u00d7\u00b7", "write *"),
    **dict.fromkeys("\u201c\u201d\u201e", 'use straight quotes, "'),
    "\u00f7": "write /",
    "\u2264": "write <=",
    "\u2265": "write >=",
}


class Position(NamedTuple):
    """A place in the source, counted from 1."""

    line: int
    column: int


class Token(NamedTuple):
    """`kind` is number, name, text, symbol, or end for the end of the source."""

    kind: str
    text: str
    position: Position

    @property
    def word(self) -> str:
        """The spelling by which symbols and keywords are recognised."""
        return self.text.lower()

    def __str__(self) -> str:
        return "the end of the text" if self.kind == "end" else quoted(self.text)


def refusal_at(location: Location, position: Position, message: str) -> Refusal:
    """A refusal that gives its line and column both in words and as fields."""
    line, column = position
    return Refusal(location, f"line {line}, column {column}: {message}", line=line, column=column)


def quoted(text: str) -> str:
    """The user's text, short and printable enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def suggestion(name: str, known: Iterable[str]) -> str:
    """The nearest known name, or else the first few, as the tail of a message."""
    by_lower_case = {candidate.lower()[:60]: candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower()[:60], by_lower_case, n=1, cutoff=0.5)
    if nearest:
        return f"; did you mean {quoted(by_lower_case[nearest[0]])}?"
    names = [quoted(candidate) for candidate in list(by_lower_case.values())[:12]]
    return f"; known here: {', '.join(names)}" if names else ""


class Tokens:
    """A cursor over the tokens of one formula or script."""

    def __init__(self, source: str, location: Location) -> None:
        self.location = location
        if len(source) > MAX_CHARACTERS:
            raise self.refusal(
                Position(1, 1),
                f"the text has {len(source):,} characters; the limit is {MAX_CHARACTERS:,}",
            )
        self._rest = self._scan(source)
        self.next = self.last = next(self._rest)

    def take(self) -> Token:
        self.last = self.next
        self.next = next(self._rest, self.last)
        return self.last

    def accept(self, word: str) -> bool:
        """Steps over the next token if it is this symbol or keyword."""
        found = self.next.word == word
        if found:
            self.take()
        return found

    def expect(self, word: str, purpose: str) -> None:
        if not self.accept(word):
            raise self.unexpected(f"'{word}' {purpose}")

    def unexpected(self, wanted: str) -> Refusal:
        cure = "; compare with ==" if self.next.text == "=" else ""
        return self.refusal(self.next.position, f"expected {wanted}, but found {self.next}{cure}")

    def refusal(self, position: Position, message: str) -> Refusal:
        return refusal_at(self.location, position, message)

    def _scan(self, source: str) -> Iterator[Token]:
        line, line_start, offset = 1, 0, 0
        while offset < len(source):
            position = Position(line, offset - line_start + 1)
            match = _TOKEN.match(source, offset)
            if match is None:
                character = source[offset]
                cure = _CURES.get(character, "remove it")
                raise self.refusal(position, f"unexpected character {character!r}; {cure}")
            offset = match.end()
            if match.lastgroup == "newline":
                line, line_start = line + 1, offset
            elif match.lastgroup != "blank":
                yield Token(str(match.lastgroup), match.group(), position)
        yield Token("end", "", Position(line, offset - line_start + 1))

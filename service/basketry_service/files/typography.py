"""Undoes the marks that word processors and spreadsheets put in place of typed ones."""

import re

_OPERATORS = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
    | {"\u00d7": "*", "\u00b7": "*", "\u00f7": "/", "\u2264": "<=", "\u2265": ">=", "\u2260": "!="}
)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_NAMES = str.maketrans("\u2018\u2019\u2010\u2011\u2013\u2014\u00a0", "''---- ")
_NAME_OR_CODE = re.compile(
    r'"[^"\r\n]*"|//[^\r\n]*'
    r'|[\u201c\u201d\u201e]([^"\u201c\u201d\u201e\r\n]*)["\u201c\u201d]|\u2018([^\u2018\u2019\r\n]*)\u2019|([^\x00-\x7f])'
)


def plain_formula(source: str) -> str:
    """A quoted name keeps its own dashes and apostrophes."""

    def plain(match: re.Match[str]) -> str:
        name = match[1] or match[2]
        return f'"{name}"' if name else match[3].translate(_OPERATORS) if match[3] else match[0]

    return _NAME_OR_CODE.sub(plain, source)


def half_width(text: str) -> str:
    """East Asian keyboards type digits and letters in a full-width form."""
    return text.translate(_FULL_WIDTH)


def folded_name(name: str) -> str:
    return half_width(name).translate(_NAMES).casefold()

"""Reads JSON as people type it: with comments, trailing commas and capitalised keywords."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

from basketry_service.files.findings import FileError
from basketry_service.files.typography import plain_formula

_STRING = r'"(?:[^"\\\n]|\\.)*+"?'
_COMMENT_OR_LITERAL = re.compile(
    rf"{_STRING}|(//[^\r\n]*|#[^\r\n]*|/\*(?s:.*?)(?:\*/|\Z))|\b(?i:(true|false|null|none))\b"
)
_TRAILING_COMMA = re.compile(rf"{_STRING}|[\[{{,]\s*+,|(,)(?=\s*+[\]}}])")
_KEYWORD_FIELDS = ("type", "right", "on", "exercise", "kind", "roll", "dividend_model", "solver", "scheme", "grid")


def is_json(path: Path, text: str) -> bool:
    return path.suffix.lower() in (".json", ".jsonc") or text.lstrip().startswith("{")


def _strict(text: str) -> str:
    """Every character keeps its line and column."""

    def mended(match: re.Match[str]) -> str:
        if match[1] and (not match[1].startswith("/*") or match[1].endswith("*/")):
            return re.sub(r"[^\r\n]", " ", match[1])
        return match[2].lower().replace("none", "null") if match[2] else match[0]

    return _TRAILING_COMMA.sub(lambda match: " " if match[1] else match[0], _COMMENT_OR_LITERAL.sub(mended, text))


def _mended(name: str, value: Any) -> Any:
    if name == "greeks" and isinstance(value, list):
        return [each.lower() if isinstance(each, str) else each for each in value]
    if name == "method" and isinstance(value, dict) and isinstance(value.get("name"), str):
        return value | {"name": value["name"].lower()}
    if not isinstance(value, str):
        return value
    if name in ("payoff", "source"):
        return plain_formula(value)
    return value.lower() if name in _KEYWORD_FIELDS else value.upper() if name == "day_count" else value


def parse_json(path: Path, text: str) -> dict[str, Any]:
    def members_of(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members = {name: _mended(name, value) for name, value in pairs}
        if len(members) < len(pairs):
            name = Counter(name for name, _ in pairs).most_common(1)[0][0]
            raise FileError(f"{path}: The field {name!r} appears twice in one object. Keep one.")
        return members

    try:
        document = json.loads(_strict(text), object_pairs_hook=members_of)
    except json.JSONDecodeError as error:
        raise FileError(f"{path}, line {error.lineno}, column {error.colno}: Not JSON: {error.msg}.") from None
    except (RecursionError, ValueError):
        raise FileError(f"{path}: The JSON nests too deeply, or holds a number with too many digits.") from None
    if not isinstance(document, dict):
        raise FileError(f"{path}: The file must hold one JSON object, in braces.")
    return document

"""Turns a file's bytes into text, and text into JSON."""

import codecs
import json
import sys
import unicodedata
from collections import Counter
from pathlib import Path
from typing import Any

STANDARD_INPUT = Path("-")
MAX_BYTES = 256_000_000

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class FileError(Exception):
    """A file cannot be read as it is. The message says where, why, and what to change."""


def _bytes_of(path: Path) -> bytes:
    try:
        if path == STANDARD_INPUT:
            data = sys.stdin.buffer.read(MAX_BYTES + 1)
        else:
            with path.open("rb") as file:
                data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise FileError(f"{path}: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise FileError(f"{path}: The file is larger than {MAX_BYTES // 10**6} MB. Split it.")
    if data.startswith(_WORKBOOKS):
        raise FileError(f"{path}: This is a workbook or an archive. Save the sheet as 'CSV UTF-8'.")
    return data


def _unicode_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each ASCII character.
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if data[start::2].count(0) > len(data) // 4:
            return encoding
    return None


def read_text(path: Path, encoding: str | None) -> str:
    """`encoding` serves only files that are not Unicode, so one option suits a mixed set of files."""
    data = _bytes_of(path)
    marked = _unicode_encoding(data)
    try:
        try:
            text = data.decode(marked or "utf-8")
        except UnicodeDecodeError:
            if marked or not encoding:
                raise
            text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise FileError(
            f"{path}, line {line}: The byte 0x{data[error.start]:02x} is not {marked or encoding or 'UTF-8'} text. "
            "Save the file as UTF-8, or name its code page, as in --encoding cp1252."
        ) from None
    except LookupError:
        raise FileError(f"--encoding {encoding}: This is no text encoding. Try cp1252.") from None
    # Joined files carry marks in the middle, and old tools end a file with Ctrl-Z or zeros.
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if not text.strip():
        raise FileError(f"{path}: The file is empty.")
    return unicodedata.normalize("NFC", text)


def is_json(path: Path, text: str) -> bool:
    return path.suffix.lower() == ".json" or text.lstrip().startswith("{")


def parse_json(path: Path, text: str) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members = dict(pairs)
        if len(members) < len(pairs):
            name = Counter(name for name, _ in pairs).most_common(1)[0][0]
            raise FileError(f"{path}: The field {name!r} appears twice in one object. Keep one.")
        return members

    try:
        document = json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise FileError(f"{path}, line {error.lineno}, column {error.colno}: Not JSON: {error.msg}.") from None
    except (RecursionError, ValueError):
        raise FileError(f"{path}: The JSON nests too deeply, or holds a number with too many digits.") from None
    if not isinstance(document, dict):
        raise FileError(f"{path}: The file must hold one JSON object, in braces.")
    return document

"""Turns a file's bytes into text."""

import codecs
import sys
import unicodedata
from pathlib import Path

from basketry_service.files.findings import FileError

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
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


def read_bytes(path: Path) -> bytes:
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
    if data.startswith(_OLD_WORKBOOK):
        raise FileError(f"{path}: This is an .xls workbook, or has a password. Save it as a plain .xlsx.")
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


def decoded(path: Path, data: bytes, encoding: str | None) -> str:
    """`encoding` serves only files that are not Unicode, so one option suits a mixed set of files."""
    marked = _unicode_encoding(data)
    try:
        try:
            text = data.decode(marked or "utf-8")
        except UnicodeDecodeError:
            # A file that is partly UTF-8 is damaged, and no code page would read it right.
            if marked or not (encoding or data.decode(errors="ignore").isascii()):
                raise
            text = data.decode(encoding or "cp1252")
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

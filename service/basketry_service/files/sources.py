"""Finds the sheets of a book in a workbook, a folder of CSV files, or single files."""

from pathlib import Path
from typing import Any

from basketry_service.files.findings import FileError, Findings
from basketry_service.files.json_input import is_json, parse_json
from basketry_service.files.layouts import TRADES
from basketry_service.files.sheet import Source
from basketry_service.files.table import squeezed
from basketry_service.files.text import decoded, read_bytes
from basketry_service.files.workbook import read_workbook

Document = dict[str, Any]

PARTS = {
    "trades": ("trades", "positions", "portfolio", "book", "options", "notes", "autocallables"),
    "market": ("market", "marketdata", "assets", "underlyings"),
    "correlation": ("correlation", "correlations", "correlationmatrix", "corr"),
    "surfaces": ("surfaces", "surface", "volsurface", "volsurfaces", "vols", "volatilities"),
    "dividends": ("dividends", "dividend", "divs"),
    "fixings": ("fixings", "fixing", "closes"),
    "scenarios": ("scenarios", "scenario", "stresses"),
}
"""The parts of a book, and the titles that their sheets or files may have."""
_PART_OF = {title: part for part, titles in PARTS.items() for title in titles}
_PROSE = ("readme", "help", "about", "cover")


def part_in(title: str) -> str | None:
    return _PART_OF.get(squeezed(title))


def files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.suffix.lower() == ".csv")


def _open(path: Path, encoding: str | None) -> Document | Source | list[tuple[str, Source]]:
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        sheets = list(read_workbook(path, data).items())
        return sheets[0][1] if len(sheets) == 1 else sheets
    text = decoded(path, data, encoding)
    return parse_json(path, text) if is_json(path, text) else Source(str(path), text)


def open_part(path: Path, part: str, encoding: str | None) -> Document | Source:
    """A file named for one part of a book. Of a workbook's several sheets, the one with the part's title counts."""
    opened = _open(path, encoding)
    if isinstance(opened, dict) and part != "market":
        raise FileError(f"{path}: --{part} takes a CSV file or a workbook. In JSON, make it part of the request.")
    if not isinstance(opened, list):
        return opened
    sheets = [source for title, source in opened if part_in(title) == part]
    if len(sheets) != 1:
        raise FileError(f"{path}: Exactly one sheet must be called '{part}'. Rename the one that is meant.")
    return sheets[0]


def open_book(
    path: Path, encoding: str | None, findings: Findings, needed: str = "trades"
) -> Document | list[tuple[str, Source]]:
    """A JSON document, or each sheet with the part of the book that it holds. A lone sheet is the `needed`."""
    if path.is_dir():
        ranks = {title: rank for rank, title in enumerate(_PART_OF)}
        files = sorted(files_in(path), key=lambda file: ranks.get(squeezed(file.stem), len(ranks)))
        opened: Any = [(file.stem, file) for file in files]
    elif not isinstance(opened := _open(path, encoding), list):
        return opened if isinstance(opened, dict) else [(needed, opened)]
    sheets: list[tuple[str, Source]] = []
    for title, source in opened:
        part = part_in(title)
        if part and isinstance(source, Path):
            source = Source(str(source), decoded(source, read_bytes(source), encoding))
        # "Notes" holds either structured notes or remarks.
        if squeezed(title) == "notes" and max(map(TRADES.score, source.split(TRADES.score).rows), default=0) < 2:
            part = None
        if part is None:
            if squeezed(title) not in _PROSE:
                findings.warnings.append(f"{path}: {title!r} is not read. A book's sheets are {', '.join(PARTS)}.")
        elif part != "trades" and part in dict(sheets):
            raise FileError(f"{source.name}: Another sheet already holds the {part}. Keep one.")
        else:
            sheets.append((part, source))
    if needed == "trades" and needed not in dict(sheets):
        raise FileError(f"{path}: There are no trades. Call their sheet 'trades', or their file trades.csv.")
    if needed not in dict(sheets):
        raise FileError(f"{path}: There is no {needed}. Call its sheet '{needed}', or its file {needed}.csv.")
    return sheets

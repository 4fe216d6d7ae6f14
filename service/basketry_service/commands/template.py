"""Write an example book to start from.

Its figures are invented. Replace them with yours, then run `basketry price` on it.
"""

import argparse
import csv
import datetime
import re
import shlex
from decimal import Decimal
from importlib.resources import files
from pathlib import Path
from typing import Any

from basketry_service.commands.inputs import FAILED, REFUSED, complain
from basketry_service.files.sources import PARTS
from basketry_service.files.workbook_output import Percentage, workbook_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    explanation = "a workbook, by default book.xlsx; or a name with no ending, for a folder of CSV files"
    parser.add_argument("file", type=Path, nargs="?", default=Path("book.xlsx"), metavar="FILE", help=explanation)


def _typed(text: str) -> Any:
    """As a spreadsheet would store it if it were typed in."""
    if re.fullmatch(r"-?[0-9.]+%?", text):
        return Percentage(float(Decimal(text[:-1]) / 100)) if text.endswith("%") else float(text)
    return datetime.date.fromisoformat(text) if re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", text) else text


def _write(path: Path) -> None:
    examples = {
        file.name.removesuffix(".csv"): file for file in (files("basketry_service.files") / "template").iterdir()
    }
    texts = {
        title: examples[title].read_text("utf-8") for titles in PARTS.values() for title in titles if title in examples
    }
    if not path.suffix:
        path.mkdir()
        for title, text in texts.items():
            (path / f"{title}.csv").write_text(text, "utf-8")
        return
    tables = []
    for title, text in texts.items():
        headings, *rows = csv.reader(text.splitlines())
        tables.append((title, headings, [list(map(_typed, row)) for row in rows]))
    with path.open("xb") as file:
        file.write(workbook_of(tables))


def run(arguments: argparse.Namespace) -> int:
    path: Path = arguments.file
    if path.suffix.lower() not in (".xlsx", ""):
        return complain(REFUSED, f"{path}: Name an .xlsx workbook, or a folder for CSV files.")
    try:
        _write(path)
    except FileExistsError:
        return complain(REFUSED, f"{path}: This exists already. Name a new one.")
    except OSError as error:
        return complain(FAILED, f"{path}: {error.strerror}.")
    print(f"Wrote {path}. Next: basketry price {shlex.quote(str(path))} --greeks all --output risk.xlsx")
    return 0

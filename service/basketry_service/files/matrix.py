"""Reads a correlation matrix: with or without labels, whole or as one triangle."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations

from basketry_service.files.findings import FileError, Findings
from basketry_service.files.names import AssetNames
from basketry_service.files.notation import Notation, is_dash, is_number
from basketry_service.files.sheet import Cell, Row, Source

Entry = tuple[str, str, Cell]

_ROUNDING = 1e-10


def _filled(row: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in row if cell.text and not is_dash(cell.text)]


def _labelled(header: Row, body: Sequence[Row], assets: AssetNames) -> Iterator[Entry]:
    """Rows and columns may come in any order, and may cover more assets than the market has."""
    labels = {cell.column: assets.spelt(cell.text) for cell in _filled(header)}
    seen: set[str] = set()
    for cell in _filled(header):
        if labels[cell.column] in seen:
            raise cell.error(f"{cell.text[:60]!r} heads two columns. Keep one.")
        seen.add(labels[cell.column])
    names_at = Counter(cell.column for row in body for cell in row if assets.find(cell.text))
    if names_at:
        margin = names_at.most_common(1)[0][0]
        names = [assets.spelt(row[margin].text) if margin < len(row) else "" for row in body]
    elif len(body) == len(labels):
        margin, names = -1, list(labels.values())
    else:
        raise header[0].error(f"{len(labels)} columns have {len(body)} rows. Start each row with its asset's name.")
    # R writes no corner cell, so its headings stand one column early.
    shift = int(margin in labels and labels[margin] in names)
    for row, name in zip(body, names, strict=True):
        for cell in row:
            if cell.column == margin or not cell.text or (is_dash(cell.text) and cell.column - shift not in labels):
                continue
            if (other := labels.get(cell.column - shift)) is None:
                raise cell.error("This cell has no asset above it. Put quotes around a decimal comma.")
            yield name, other, cell._replace(heading=other)


def _unlabelled(path: str, rows: Sequence[Row], assets: AssetNames) -> Iterator[Entry]:
    """In the market's order; the rows alone may have names."""
    names = assets.names
    body = [row for row in rows if any(is_number(cell.text) for cell in row)]
    if len(body) != len(names):
        raise FileError(
            f"{path}: No row names the assets, and {len(body)} rows hold numbers where the market has {len(names)} "
            f"assets. Head the columns with {', '.join(names[:12])}."
        )
    margin = min(cell.column for row in body for cell in row if is_number(cell.text))
    for name, row in zip(names, body, strict=True):
        for cell in row:
            if not cell.text or (is_dash(cell.text) and not margin <= cell.column < margin + len(names)):
                continue
            if cell.column < margin and assets.find(cell.text) != name:
                raise cell.error(f"Without headings the rows follow the market, so {name!r} belongs here.")
            if cell.column >= margin + len(names):
                raise cell.error(f"The market has only {len(names)} assets. Put quotes around a decimal comma.")
            if cell.column >= margin:
                yield name, names[cell.column - margin], cell


def _correlation(first: str, second: str, cell: Cell) -> float:
    # No correlation reaches the thousands, so a lone mark is a decimal one.
    value = cell.read(Notation("," if "," in cell.text else ".", None).number)
    if abs(value) > 1 + _ROUNDING:
        raise cell.error(f"A correlation lies between -1 and 1, but this is {value:g}. Write 0.25 or 25%.")
    if first == second and abs(value - 1) > _ROUNDING:
        raise cell.error(f"This is {first!r} with itself, so it must be 1. Check that the columns line up.")
    return value


def _pairs(entries: Sequence[Entry], findings: Findings) -> dict[frozenset[str], float]:
    """A dash is zero, unless the other triangle holds a number."""
    found: dict[frozenset[str], tuple[float, Cell]] = {}
    for first, second, cell in (entry for entry in entries if not is_dash(entry[2].text)):
        with findings.collecting():
            value = _correlation(first, second, cell)
            earlier, where = found.setdefault(frozenset((first, second)), (value, cell))
            if not math.isclose(earlier, value, abs_tol=_ROUNDING):
                raise cell.error(
                    f"This is {value:g}, but {earlier:g} in row {where.row}. Make them equal, or clear one."
                )
    zeros = {frozenset((first, second)): 0.0 for first, second, _ in entries if first != second}
    return zeros | {pair: value for pair, (value, _) in found.items()}


def read_matrix(source: Source, assets: AssetNames, findings: Findings) -> list[list[float]]:
    """The whole matrix, in the market's order."""

    def named(row: Sequence[Cell]) -> int:
        return sum(assets.find(cell.text) is not None for cell in row)

    def score(row: Sequence[Cell]) -> int:
        # Splitting at the wrong delimiter cuts decimal commas into more numbers, but leaves scraps like "5;0".
        scraps = any(re.search(r"[;\t|]", cell.text) for cell in row)
        return 0 if scraps else 1000 * named(row) + sum(is_number(cell.text) for cell in row)

    rows = [row for row in source.split(score).rows if _filled(row)]
    header = max(rows, key=named, default=[])
    if named(header) >= min(2, len(assets.names)):
        entries = list(_labelled(header, [row for row in rows if row[0].row > header[0].row], assets))
    else:
        entries = list(_unlabelled(source.name, rows, assets))
    pairs = _pairs([entry for entry in entries if assets.find(entry[0]) and assets.find(entry[1])], findings)
    if missing := [pair for pair in combinations(assets.names, 2) if frozenset(pair) not in pairs]:
        cure = "Fill it in, and check that both names are spelt as in the market."
        raise FileError(*(f"{source.name}: The correlation of {a!r} and {b!r} is missing. {cure}" for a, b in missing))
    return [[pairs.get(frozenset((first, second)), 1.0) for second in assets.names] for first in assets.names]

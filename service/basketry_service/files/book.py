"""Puts a request together from a JSON file, a workbook, or a book's CSV files."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from basketry.portfolio import Portfolio
from basketry.schema.contract import Contract
from basketry.schema.refusal import Location
from basketry.schema.validation import refusal_from
from basketry_service.files.conventions import Conventions
from basketry_service.files.findings import FileError, Findings
from basketry_service.files.layouts import DIVIDENDS, FIXINGS, MARKET, SCENARIOS, SURFACES, TRADES
from basketry_service.files.market import AssetData, market_of
from basketry_service.files.matrix import read_matrix
from basketry_service.files.names import AssetNames
from basketry_service.files.notation import Notation, Unreadable, is_number
from basketry_service.files.scenarios import scenarios_of
from basketry_service.files.sheet import Source
from basketry_service.files.sources import Document, open_book, open_part
from basketry_service.files.table import Layout, Origins, Record, read_table
from basketry_service.files.trades import trade_of
from basketry_service.files.values import Kind

_GAPS = {
    "rate": "There is no interest rate. Pass --rate, as in --rate 3%, or add 'rate' to this file.",
    "date": "Trades with dates need today's. Pass --date, as in --date 2027-01-04, or add 'date' to this file.",
    "correlation": "Two or more assets need a correlation. "
    "Pass --correlation with a file of the matrix, or with one number for all pairs, as in --correlation 0.5; "
    "or add a sheet called 'correlation'.",
}

StoredMarkets = Callable[[Document], tuple[Document, Document] | None]
"""Takes a body. If it is to be priced on a stored market, gives the reference to that market, and a copy of it."""


@dataclass
class Book:
    """The body of a price request or a portfolio, which remembers where its parts came from."""

    body: dict[str, Any]
    origins: Origins = field(default_factory=dict)
    gaps: dict[Location, str] = field(default_factory=dict)
    """What to say of a part that the files lack, since the engine's own advice is about JSON."""
    books: dict[str, str] = field(default_factory=dict)
    """The `book` column, by trade."""
    warnings: list[str] = field(default_factory=list)
    reference: Document | None = None
    """What is sent in place of the body's market, if that is a copy of a stored one."""

    @property
    def is_portfolio(self) -> bool:
        return "trades" in self.body

    def explain(self, location: Location, message: str) -> str:
        return self.gaps.get(location) or f"{self.place_of(location)}: {message}"

    def place_of(self, location: Location) -> str:
        """A refusal's location, as a file's row and column where it has them."""
        for length in range(len(location), -1, -1):
            if place := self.origins.get(location[:length]):
                rest = ".".join(map(str, location[length:]))
                return f"{place}, {rest}" if rest and ", column " not in place else place
        return ".".join(map(str, location))


def _option(flag: str, text: str, is_date: bool, conventions: Conventions) -> float | str:
    # A rate or a correlation never reaches the thousands, so a lone mark is a decimal one.
    notation = Notation("," if "," in text else ".", conventions.dates)
    try:
        return notation.date(text) if is_date else notation.number(text)
    except Unreadable as problem:
        raise FileError(f"{flag}: {text!r} {problem}") from None


def _assets_in(market: Document) -> list[Document]:
    """A malformed market has none, and is refused when it is validated."""
    assets = market.get("assets")
    listed = assets if isinstance(assets, list) else []
    return [each for each in listed if isinstance(each, dict) and isinstance(each.get("name"), str)]


def _schema_problems(book: Book) -> Iterator[str]:
    """What the engine would say of the cells that could be read, so that one run reports those too."""
    checks: list[tuple[Location, TypeAdapter[Any], Any]] = [((), TypeAdapter(Portfolio), book.body)]
    contract: TypeAdapter[Any] = TypeAdapter(Contract)
    for index, trade in enumerate(book.body.get("trades", []) if ("trades", 0) in book.origins else []):
        checks.append((("trades", index, "contract"), contract, trade.get("contract")))
    for location, adapter, value in checks:
        try:
            adapter.validate_python(value)
        except ValidationError as failure:
            for refusal in map(refusal_from, failure.errors()):
                place = book.place_of((*location, *refusal.location))
                if refusal.kind != "missing" and ", column " in place:
                    yield f"{place}: {refusal.message}"


class _Reading:
    """Reads on past each problem, as far as later parts still make sense."""

    def __init__(self, path: Path, conventions: Conventions) -> None:
        self.path, self.conventions, self.findings = path, conventions, Findings()
        self.book = Book({}, {(): str(path)}, warnings=self.findings.warnings)

    def records(self, source: Document | Source | None, layout: Layout, needed: bool = False) -> list[Record]:
        with self.findings.collecting():
            if isinstance(source, Source):
                known = len(self.findings.problems)
                records = read_table(source, layout, self.conventions, self.findings)
                if needed and not records and known == len(self.findings.problems):
                    raise FileError(f"{source.name}: Nothing follows the header. Add at least one row.")
                return records
        return []

    def market(self, source: Document | Source, name: str, parts: dict[str, Document | Source]) -> None:
        self.book.origins["market",] = name
        if isinstance(source, dict):
            self.book.body["market"] = source.get("market", source)
            return
        records = self.records(source, MARKET, needed=True)
        self.book.body["market"] = market_of(records, self.book.origins, self.findings)
        for record in records if "surfaces" not in parts else ():
            if record.is_whole and "volatility" not in record.values:
                problem = "This cell is empty" if "volatility" in record.cells else "The column 'volatility' is missing"
                self.findings.add(record.error("volatility", f"{problem}. Fill it in, or give the asset a surface."))

    def asset_data(self, assets: AssetNames, parts: dict[str, Document | Source]) -> None:
        market, origins = self.book.body["market"], self.book.origins
        if isinstance(matrix := parts.get("correlation"), Source):
            with self.findings.collecting():
                market["correlation"] = read_matrix(matrix, assets, self.findings)
                origins["market", "correlation"] = matrix.name
        data = AssetData(market, assets, origins, self.findings)
        data.add_surfaces(self.records(parts.get("surfaces"), SURFACES))
        data.add_dividends(self.records(parts.get("dividends"), DIVIDENDS))
        by_name = replace(
            FIXINGS, grid=lambda heading: Kind.AMOUNT if assets.find(heading) else None, grid_headings=assets.names
        )
        data.add_fixings(self.records(parts.get("fixings"), by_name))

    def trades(self, records: Sequence[Record], assets: AssetNames) -> None:
        book = self.book
        spots = {asset["name"]: asset.get("spot") for asset in _assets_in(book.body["market"])}
        book.body["trades"] = [
            trade_of(record, ("trades", number), assets, spots, book.origins, self.findings)
            for number, record in enumerate(records)
        ]
        if any("book" in record.values for record in records):
            book.books = {record.values["id"]: record.values.get("book", "") for record in records}


def read_book(
    path: Path,
    *,
    market: Path | None = None,
    correlation: str | None = None,
    scenarios: Path | None = None,
    surfaces: Path | None = None,
    dividends: Path | None = None,
    fixings: Path | None = None,
    rate: str | None = None,
    date: str | None = None,
    conventions: Conventions | None = None,
    market_only: bool = False,
    stored: StoredMarkets | None = None,
) -> Book:
    """Reads JSON, a workbook, a folder of CSV files, or trades in CSV. The other arguments replace those parts of it.

    `correlation` is a number or a file's path. Raises `FileError`, with every problem found.
    """
    reading = _Reading(path, conventions or Conventions())
    book, findings, encoding = reading.book, reading.findings, reading.conventions.encoding
    opened = open_book(path, encoding, findings, "market" if market_only else "trades")
    book.body, sheets = (opened, []) if isinstance(opened, dict) else ({}, opened)
    parts: dict[str, Document | Source] = dict(sheets)
    if market_only:
        book.body, sheets = {}, []
        parts.pop("scenarios", None)
        if isinstance(opened, dict):
            parts["market"], market = opened, path
    if stored and (fetched := stored(book.body)):
        book.reference, book.body["market"] = fetched
        parts = {part: source for part, source in parts.items() if part == "scenarios"}
    options = {"rate": rate, "date": date}
    files = {"market": market, "scenarios": scenarios, "surfaces": surfaces, "dividends": dividends, "fixings": fixings}
    if correlation is not None and is_number(correlation):
        options["correlation"] = correlation
        parts.pop("correlation", None)
    elif correlation is not None:
        files["correlation"] = Path(correlation)
    for part, file in files.items():
        with findings.collecting():
            if file is not None:
                parts[part] = open_part(file, part, encoding)
    trades = [each for part, source in sheets if part == "trades" for each in reading.records(source, TRADES, True)]
    if source := parts.get("market"):
        reading.market(source, source.name if isinstance(source, Source) else str(market), parts)
    if not isinstance(book.body.get("market"), dict):
        lack = (
            "Trades need a market. Add a sheet called 'market',"
            if sheets
            else 'There is no market. Add a "market" object,'
        )
        if market is None or not findings.problems:
            findings.add(FileError(f"{path}: {lack} or name its file with --market."))
        findings.raise_problems()
    for name, given in options.items():
        with findings.collecting():
            if given is not None:
                book.body["market"][name] = _option(f"--{name}", given, name == "date", reading.conventions)
                book.origins["market", name] = f"--{name}"
    assets = AssetNames([asset["name"] for asset in _assets_in(book.body["market"])])
    if assets.names:
        reading.asset_data(assets, parts)
    if source:
        place = book.origins["market",]
        book.gaps = {
            ("market", name): f"{place}: {gap}" for name, gap in _GAPS.items() if name not in book.body["market"]
        }
    if sheets:
        reading.trades([record for record in trades if record.is_whole], assets)
    if "scenarios" in parts:
        if not book.is_portfolio:
            raise FileError(f'{path}: Scenarios need a portfolio. Put the contract into a list of "trades".')
        records = reading.records(parts["scenarios"], SCENARIOS)
        book.body["scenarios"] = scenarios_of(records, assets, book.origins, findings)
    if findings.problems:
        findings.problems += _schema_problems(book)
    findings.raise_problems()
    return book

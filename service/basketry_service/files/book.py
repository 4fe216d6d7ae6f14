"""Puts a request together from one JSON file, or from a book's CSV files."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from basketry.schema.refusal import Location
from basketry_service.files.conventions import Conventions
from basketry_service.files.layouts import MARKET, SCENARIOS, TRADES, market_of, scenarios_of, trade_of
from basketry_service.files.matrix import read_matrix
from basketry_service.files.names import AssetNames
from basketry_service.files.notation import Notation, Unreadable, is_number
from basketry_service.files.table import Origins, read_table
from basketry_service.files.text import FileError, is_json, parse_json, read_text

_GAPS = {
    "rate": "There is no interest rate. Pass --rate, as in --rate 3%, or add 'rate' to this file.",
    "date": "Trades with dates need today's. Pass --date, as in --date 2027-01-04, or add 'date' to this file.",
    "correlation": "Two or more assets need a correlation. "
    "Pass --correlation with a CSV file of the matrix, or with one number for all pairs, as in --correlation 0.5.",
}


@dataclass
class Book:
    """The body of a price request or a portfolio, which remembers where its parts came from."""

    body: dict[str, Any]
    origins: Origins = field(default_factory=dict)
    gaps: dict[Location, str] = field(default_factory=dict)
    """What to say of a part that the files lack, since the engine's own advice is about JSON."""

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


def _read_market(path: Path, conventions: Conventions, origins: Origins) -> Any:
    text = read_text(path, conventions.encoding)
    origins[("market",)] = str(path)
    if not is_json(path, text):
        return market_of(read_table(path, text, MARKET, conventions), origins)
    document = parse_json(path, text)
    return document.get("market", document)


def _names_in(market: Any) -> AssetNames:
    """A malformed market has none, and is refused when it is validated."""
    assets = market.get("assets")
    listed = assets if isinstance(assets, list) else []
    return AssetNames([each["name"] for each in listed if isinstance(each, dict) and isinstance(each.get("name"), str)])


def read_book(
    path: Path,
    *,
    market: Path | None = None,
    correlation: str | None = None,
    scenarios: Path | None = None,
    rate: str | None = None,
    date: str | None = None,
    conventions: Conventions | None = None,
) -> Book:
    """Reads a request or a portfolio in JSON, or trades in CSV. The other arguments replace those parts of it.

    `correlation` is a number or a file's path. Raises `FileError`; the body's own rules are not checked here.
    """
    conventions = conventions or Conventions()
    text = read_text(path, conventions.encoding)
    trades = None if is_json(path, text) else read_table(path, text, TRADES, conventions)
    book = Book(parse_json(path, text) if trades is None else {}, {(): str(path)})
    body, origins = book.body, book.origins
    if market is not None:
        body["market"] = _read_market(market, conventions, origins)
    elif trades is not None:
        raise FileError(f"{path}: Trades need a market. Name a file of the assets with --market.")
    if not isinstance(body.get("market"), dict):
        raise FileError(f'{path}: There is no market. Add a "market" object, or name its file with --market.')
    assets = _names_in(body["market"])
    for name, given in (("rate", rate), ("date", date), ("correlation", correlation)):
        if given is None:
            continue
        if name == "correlation" and not is_number(given):
            body["market"][name] = read_matrix(Path(given), read_text(Path(given), conventions.encoding), assets)
            origins["market", name] = given
        else:
            body["market"][name] = _option(f"--{name}", given, name == "date", conventions)
            origins["market", name] = f"--{name}"
    if market is not None:
        book.gaps = {("market", name): f"{market}: {gap}" for name, gap in _GAPS.items() if name not in body["market"]}
    if trades is not None:
        body["trades"] = [trade_of(record, number, assets, origins) for number, record in enumerate(trades)]
    if scenarios is not None:
        if not book.is_portfolio:
            raise FileError(f'{path}: Scenarios need a portfolio. Put the contract into a list of "trades".')
        records = read_table(scenarios, read_text(scenarios, conventions.encoding), SCENARIOS, conventions)
        body["scenarios"] = scenarios_of(records, assets, origins)
    return book

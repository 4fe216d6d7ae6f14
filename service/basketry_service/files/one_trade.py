"""Makes a book into a request for one of its trades."""

from typing import Any

from basketry.portfolio import Portfolio
from basketry.schema.refusal import Location
from basketry_service.files.book import Book
from basketry_service.files.findings import FileError


def _market_on(market: dict[str, Any], names: list[str]) -> dict[str, Any]:
    known = [asset["name"] for asset in market["assets"]]
    if unknown := [name for name in names if name not in known]:
        raise FileError(f"--trade: The market has no asset {unknown[0]!r}.")
    if names != known and market.get("jumps"):
        raise FileError("--trade: With jumps, the trade must use all the assets, in order. Send it as a request.")
    places, correlation = [known.index(name) for name in names], market.get("correlation")
    if isinstance(correlation, list) and correlation and correlation[0] and isinstance(correlation[0][0], str):
        correlation = [pair for pair in correlation if pair[0] in names and pair[1] in names]
    elif isinstance(correlation, list):
        if {len(correlation), *map(len, correlation)} != {len(known)}:
            raise FileError("The correlation matrix needs a row and a column for each asset.")
        correlation = [[correlation[row][column] for column in places] for row in places]
    assets = [market["assets"][place] for place in places]
    return market | {"assets": assets, "correlation": correlation if len(names) > 1 else None}


def narrow_to_trade(book: Book, name: str | None) -> None:
    """`name` may be left out of a book of one. Raises `ValidationError` if the book is no portfolio."""
    trades = Portfolio.model_validate({key: book.body.get(key) for key in ("market", "trades")}).trades
    ids = [trade.id for trade in trades]
    if name not in ids and (name is not None or len(ids) > 1):
        raise FileError(f"--trade: Name one of the book's trades: {', '.join(ids[:20])}.")
    index = ids.index(name) if name else 0
    trade, known = book.body["trades"][index], [asset["name"] for asset in book.body["market"]["assets"]]
    named = (list(each) for field in ("weights", "initial") if isinstance(each := trade["contract"].get(field), dict))
    names = trade.get("assets") or next(named, None) or known
    shared = {key: value for key, value in book.body.items() if key not in ("trades", "scenarios")}
    own = {key: trade[key] for key in ("contract", "tolerance", "method") if trade.get(key) is not None}
    book.body = shared | own | {"market": _market_on(book.body["market"], names)}
    book.reference = book.reference and book.reference | {"assets": names}
    moves: dict[Location, Location] = {
        ("market", "assets", known.index(each)): ("market", "assets", at) for at, each in enumerate(names)
    }
    moves["trades", index, "contract"] = ("contract",)
    kept = {place: origin for place, origin in book.origins.items() if place[:2] != ("market", "assets")}
    book.origins = kept | {
        (*moves[place[:3]], *place[3:]): origin for place, origin in book.origins.items() if place[:3] in moves
    }

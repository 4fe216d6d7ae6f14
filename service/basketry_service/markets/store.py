"""Each key's markets in SQLite, the copies that unfinished jobs hold on to, and the latest few in memory."""

import json
import threading
from collections import OrderedDict
from datetime import UTC, datetime
from http import HTTPStatus
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from basketry.execution import Cancelled, checkpoint
from basketry.execution.threads import serial_blas
from basketry.schema.market import Market
from basketry.schema.refusal import Location, Refusal
from basketry.schema.validation import suggestion, validated
from basketry_service.database import Database
from basketry_service.failures import Failure
from basketry_service.markets.models import MarketSummary
from basketry_service.markets.resolved import ResolvedMarket

# Of JSON. Parsed and resolved, a market takes some ten times its text.
_BYTES_IN_MEMORY = 32e6
_MARKETS_IN_MEMORY = 64
_VERSION_DIGITS = 32


class Stored(NamedTuple):
    summary: MarketSummary
    is_new: bool


class MarketStore:
    """Safe to share among threads."""

    def __init__(self, database: Database, most_markets: int) -> None:
        self._execute, self._most_markets = database.execute, most_markets
        self._writing, self._remembering = threading.Lock(), threading.Lock()
        self._recent: OrderedDict[str, ResolvedMarket] = OrderedDict()
        self._loading: WeakValueDictionary[str, threading.Lock] = WeakValueDictionary()

    def put(self, owner: str, name: str, market: Market, digest: str, text: bytes) -> Stored:
        """A market that is refused leaves the earlier one in place."""
        self._require_room(owner, name)
        try:
            with serial_blas():
                resolved = ResolvedMarket.of(digest[:_VERSION_DIGITS], text, market)
        except Refusal as refusal:
            location = refusal.location[1:] if refusal.location[:1] == ("market",) else refusal.location
            raise Refusal(location, refusal.message, refusal.kind, **refusal.extra) from None
        checkpoint()
        version, assets = resolved.version, [asset.name for asset in market.assets]
        summary = MarketSummary(name=name, version=version, stored=datetime.now(UTC), date=market.date, assets=assets)
        with self._writing:
            is_new = self._require_room(owner, name)
            self._execute(
                "REPLACE INTO markets VALUES (:owner, :name, :version, :summary, :text)",
                owner=owner,
                name=name,
                version=version,
                summary=summary.model_dump_json(),
                text=text,
            )
        self._remember(resolved)
        return Stored(summary, is_new)

    def summaries(self, owner: str) -> list[MarketSummary]:
        rows = self._execute("SELECT summary FROM markets WHERE owner = :owner ORDER BY name", owner=owner)
        return [MarketSummary.model_validate_json(summary) for (summary,) in rows]

    def document(self, owner: str, name: str) -> bytes:
        """A `MarketDocument`, as JSON."""
        summary, text = self._row("summary, text", owner, name)
        return b'%b,"market":%b}' % (summary.encode().removesuffix(b"}"), text)

    def delete(self, owner: str, name: str) -> MarketSummary:
        with self._writing:
            [summary] = self._row("summary", owner, name)
            self._execute("DELETE FROM markets WHERE owner = :owner AND name = :name", owner=owner, name=name)
        return MarketSummary.model_validate_json(summary)

    def current(self, owner: str, name: str) -> ResolvedMarket:
        """The market that a body names."""
        fault = HTTPStatus.UNPROCESSABLE_ENTITY, ("body", "market")
        [version] = self._row("version", owner, name, *fault)
        return self._recalled(version) or self._loaded(*self._row("version, text", owner, name, *fault))

    def hold(self, market: ResolvedMarket) -> None:
        """Keeps this version for a job, whatever becomes of its name. Add the job before the next `let_go`."""
        self._execute(
            "INSERT OR IGNORE INTO held_markets VALUES (:version, :text)", version=market.version, text=market.text
        )

    def held(self, version: str) -> ResolvedMarket:
        if market := self._recalled(version):
            return market
        if rows := self._execute("SELECT text FROM held_markets WHERE version = :version", version=version):
            return self._loaded(version, rows[0][0])
        raise Cancelled("The job that held this market is over.")

    def let_go(self) -> None:
        """Drops the versions that no unfinished job needs."""
        needed = "SELECT market_version FROM jobs WHERE market_version IS NOT NULL"
        self._execute(f"DELETE FROM held_markets WHERE version NOT IN ({needed})")

    def _row(
        self,
        columns: str,
        owner: str,
        name: str,
        status: int = HTTPStatus.NOT_FOUND,
        place: Location = ("path", "name"),
    ) -> tuple[Any, ...]:
        query = f"SELECT {columns} FROM markets WHERE owner = :owner AND name = :name"
        if rows := self._execute(query, owner=owner, name=name):
            return rows[0]
        cure = suggestion(name, self._names(owner)) or f" Store it with PUT /v1/markets/{name}."
        raise Failure.saying(status, "unknown_market", f"There is no market '{name}' under this key.{cure}", place)

    def _names(self, owner: str) -> list[str]:
        return [name for (name,) in self._execute("SELECT name FROM markets WHERE owner = :owner", owner=owner)]

    def _require_room(self, owner: str, name: str) -> bool:
        """Returns whether the name is new."""
        names = self._names(owner)
        if name not in names and len(names) >= self._most_markets:
            message = f"This key has its limit of {self._most_markets} markets. Delete one, or raise --max-markets."
            raise Failure.saying(HTTPStatus.CONFLICT, "too_many_markets", message, ("path", "name"))
        return name not in names

    def _loaded(self, version: str, text: bytes) -> ResolvedMarket:
        """After a restart many quotes may want one market at once, and only the first fits it."""
        with self._remembering:
            loading = self._loading.setdefault(version, threading.Lock())
        while not loading.acquire(timeout=0.05):
            checkpoint()
        try:
            if (market := self._recalled(version)) is None:
                with serial_blas():
                    market = ResolvedMarket.of(version, text, validated(Market, json.loads(text)))
                self._remember(market)
            return market
        finally:
            loading.release()

    def _recalled(self, version: str) -> ResolvedMarket | None:
        with self._remembering:
            if version in self._recent:
                self._recent.move_to_end(version)
            return self._recent.get(version)

    def _remember(self, market: ResolvedMarket) -> None:
        with self._remembering:
            recent = self._recent
            recent[market.version] = market
            recent.move_to_end(market.version)
            while len(recent) > 1 and (
                len(recent) > _MARKETS_IN_MEMORY or sum(len(each.text) for each in recent.values()) > _BYTES_IN_MEMORY
            ):
                recent.popitem(last=False)

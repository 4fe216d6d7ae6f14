"""`basketry price` on a stored market. A copy is fetched, since trades in CSV and reports need its names and spots."""

import argparse
from dataclasses import dataclass

from basketry.schema.refusal import Refusal
from basketry.schema.validation import validated
from basketry_service.client import ServiceError
from basketry_service.commands.inputs import FILE_FLAGS, Outcome, client_for
from basketry_service.files import FileError
from basketry_service.files.sources import Document
from basketry_service.markets.models import TradeMarketReference, names_a_market

_MARKET_FLAGS = (*(flag for flag in FILE_FLAGS if flag != "scenarios"), "rate", "date")


def add_stored_market_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--stored-market", metavar="NAME", help="with --url, in place of the file's own; see `basketry market`")
    add("--spot", type=_spot, action="append", metavar="ASSET=NUMBER", help="a fresh spot in a stored market")


def _spot(text: str) -> tuple[str, float]:
    asset, _, number = text.rpartition("=")
    try:
        if asset:
            return asset, float(number)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not an asset and its spot, such as DBK=14.2")


@dataclass
class StoredMarket:
    arguments: argparse.Namespace
    version: str | None = None

    def fetch(self, body: Document) -> tuple[Document, Document] | None:
        if (reference := self._reference_in(body)) is None:
            return None
        with client_for(self.arguments.url) as client:
            stored = client.market(reference.name)
        self.version = stored["version"]
        for asset in stored["market"]["assets"]:
            asset["spot"] = reference.spots.get(asset["name"], asset["spot"])
        return reference.model_dump(exclude_defaults=True), stored["market"]

    def require_same_version(self, outcome: Outcome) -> None:
        if (priced_on := getattr(outcome, "market", None)) and priced_on.version != self.version:
            raise ServiceError(f"The market '{priced_on.name}' was replaced while the file was read. Run this again.")

    def _reference_in(self, body: Document) -> TradeMarketReference | None:
        arguments, given = self.arguments, [flag for flag in _MARKET_FLAGS if getattr(self.arguments, flag) is not None]
        in_file = names_a_market(body) and arguments.market is None
        if arguments.stored_market is None and not in_file:
            if arguments.spot:
                raise FileError("--spot changes a stored market. Name one with --stored-market.")
            return None
        if not arguments.url:
            raise FileError("A stored market is on a service. Name that with --url.")
        if given:
            raise FileError(
                f"--{given[0]} cannot change a stored market. Store it again, with `basketry market store`."
            )
        named = body["market"] if in_file else {}
        named = {"name": named} if isinstance(named, str) else dict(named)
        if arguments.stored_market is not None:
            named["name"] = arguments.stored_market
        if isinstance(spots := named.get("spots", {}), dict):
            named["spots"] = spots | dict(arguments.spot or ())
        try:
            return validated(TradeMarketReference, named)
        except Refusal as refusal:
            raise FileError(f"market.{refusal}") from None

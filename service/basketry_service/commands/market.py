"""Store a market on a service, or list, show or delete those stored there.

`basketry price FILE --url URL --stored-market NAME` then prices on one.
"""

import argparse
import json
from pathlib import Path

from basketry.schema.refusal import Refusal
from basketry_service.client import Client, ServiceError
from basketry_service.commands.inputs import (
    KEY_VARIABLE,
    REFUSED,
    add_market_arguments,
    client_for,
    complain,
    read_market_input,
    report_refusal,
    report_service_error,
)
from basketry_service.commands.tables import printable
from basketry_service.files import FileError
from basketry_service.markets.models import is_market_name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    for action in (_store, _list, _show, _delete):
        subparser = actions.add_parser(action.__name__[1:], help=action.__doc__, allow_abbrev=False)
        subparser.set_defaults(action=action)
        subparser.add_argument("--url", required=True, help=f"the service; a key is read from {KEY_VARIABLE}")
        if action is not _list:
            subparser.add_argument("name", metavar="NAME")
        if action is _store:
            explanation = "a workbook, a folder of CSV files, the assets in CSV, or JSON; any trades are left out"
            subparser.add_argument("file", type=Path, metavar="FILE", help=explanation)
            add_market_arguments(subparser, subparser.add_argument_group("the rest of a market"))


def _store(client: Client, arguments: argparse.Namespace) -> int:
    """check, fit and store a market, and print its version"""
    book = read_market_input(arguments)
    try:
        print(client.store_market(arguments.name, book.body["market"]))
    except Refusal as refusal:
        if not is_market_name(arguments.name):
            raise
        return report_refusal(Refusal(("market", *refusal.location), refusal.message), book)
    return 0


def _list(client: Client, arguments: argparse.Namespace) -> int:
    """print each market's name, version, time of storing and number of assets"""
    for market in client.markets():
        print(printable(f"{market['name']}  {market['version']}  {market['stored']}  assets: {len(market['assets'])}"))
    return 0


def _show(client: Client, arguments: argparse.Namespace) -> int:
    """print a market as JSON, which `store` and --market can read"""
    print(json.dumps(client.market(arguments.name), indent=2))
    return 0


def _delete(client: Client, arguments: argparse.Namespace) -> int:
    """delete a market; jobs already accepted keep theirs"""
    client.delete_market(arguments.name)
    return 0


def run(arguments: argparse.Namespace) -> int:
    try:
        with client_for(arguments.url) as client:
            return int(arguments.action(client, arguments))
    except FileError as error:
        return complain(REFUSED, *error.args)
    except Refusal as refusal:
        return complain(REFUSED, refusal.message)
    except ServiceError as error:
        return report_service_error(error)

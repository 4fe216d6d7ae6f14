"""The `basketry` command."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module, metadata

COMMANDS = {
    "serve": "Start the REST API and the console, on a Dask cluster.",
    "price": "Price a request, a portfolio or a book of trades from a file.",
    "solve": "Find the coupon, volatility, strike or barrier that gives a price.",
    "market": "Store a market on a service, or list, show or delete those stored there.",
    "template": "Write an example book to start from.",
    "warm": "Compile the kernels ahead of time.",
    "mpi": "Price a file on the ranks of an MPI job.",
}
"""Modules of `commands`, with their summaries. Each has a docstring, `add_arguments(parser)` and `run(arguments)`."""

INTERRUPTED = 130


def main(words: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if words is None else words
    parser = argparse.ArgumentParser(
        prog="basketry", description="Price options on many assets, each with an error bar."
    )
    parser.add_argument("--version", action="version", version=metadata.version("basketry"))
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        # A script that shortened a flag would break when a later release added a similar one.
        subparser = subparsers.add_parser(name, help=summary, allow_abbrev=False)
        # Only the command asked for is loaded, since the web server and the kernels take seconds to import.
        if name in words[:1]:
            command = import_module(f"basketry_service.commands.{name}")
            subparser.description = command.__doc__
            subparser.set_defaults(run=command.run)
            command.add_arguments(subparser)
    arguments = parser.parse_args(words)
    try:
        return int(arguments.run(arguments))
    except KeyboardInterrupt:
        return INTERRUPTED

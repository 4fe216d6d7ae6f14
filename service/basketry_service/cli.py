"""The `basketry` command."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module, metadata

COMMANDS = ("serve", "price", "warm", "mpi")
"""Modules of `commands`. Each has a docstring, `add_arguments(parser)` and `run(arguments)`."""

INTERRUPTED = 130


def main(words: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if words is None else words
    parser = argparse.ArgumentParser(
        prog="basketry", description="Price options on many assets, each with an error bar."
    )
    parser.add_argument("--version", action="version", version=metadata.version("basketry"))
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    # Loading only the command asked for spares `price` the import of the web server.
    for name in [name for name in COMMANDS if name in words[:1]] or COMMANDS:
        command = import_module(f"basketry_service.commands.{name}")
        summary = (command.__doc__ or "").partition("\n")[0]
        # A script that shortened a flag would break when a later release added a similar one.
        subparser = subparsers.add_parser(name, help=summary, description=command.__doc__, allow_abbrev=False)
        subparser.set_defaults(run=command.run)
        command.add_arguments(subparser)
    arguments = parser.parse_args(words)
    try:
        return int(arguments.run(arguments))
    except KeyboardInterrupt:
        return INTERRUPTED

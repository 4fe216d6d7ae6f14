"""What programs may rely on. Add to these lists freely; taking away or renaming breaks a release's promise."""

import argparse
import inspect
import json
from importlib import import_module
from pathlib import Path

import pytest

import basketry
from basketry import portfolio
from basketry_service import client

PINNED = json.loads(Path(__file__).with_name("public_surface.json").read_text())
PROSE = ("description", "summary", "title", "examples", "info")


def without_prose(schema, names=False):
    """`names` is true where the keys are the names of fields, which may be any word."""
    if isinstance(schema, list):
        return [without_prose(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    kept = {key: value for key, value in schema.items() if names or key not in PROSE}
    return {key: without_prose(value, key == "properties" and not names) for key, value in kept.items()}


def flags_of(command):
    parser = argparse.ArgumentParser(add_help=False)
    import_module(f"basketry_service.commands.{command}").add_arguments(parser)
    return sorted(name for action in parser._actions for name in action.option_strings or [action.dest])


def python_signatures():
    methods = {name: member for name, member in vars(client.Client).items() if name[0] != "_" or name == "__init__"}
    functions = {"price": basketry.price, "price_portfolio": portfolio.price_portfolio}
    functions |= {f"Client.{name}": method for name, method in methods.items()}
    return {name: list(inspect.signature(function).parameters) for name, function in functions.items()}


def test_exported_names():
    assert basketry.__all__ == ["Refusal", "Request", "Result", "TimeLimitReached", "price", "solve"]
    assert portfolio.__all__ == ["Portfolio", "PortfolioResult", "price_portfolio"]
    assert client.__all__ == ["Client", "ServiceError"]


def test_python_signatures():
    assert python_signatures() == PINNED["python"]


@pytest.mark.parametrize("command", PINNED["commands"])
def test_command_line_flags(command):
    assert flags_of(command) == PINNED["commands"][command]


def test_openapi_schema(server):
    assert without_prose(server.http.get("/openapi.json").json()) == PINNED["openapi"]

"""Imports run one way."""

import ast
from collections import Counter
from pathlib import Path

import pytest

from basketry.methods import METHOD_NAMES

ROOT = Path(__file__).parents[1]
ENGINE = ROOT / "engine" / "basketry"
# A module may import from its own entry and from earlier ones.
LAYERS = [
    ["schema"],
    ["numerics"],
    ["execution"],
    ["scripting"],
    ["market"],
    ["models"],
    ["products"],
    ["problem"],
    ["simulation"],
    ["methods"],
    ["risk"],
    ["pricing"],
    ["inversion"],
    ["portfolio"],
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
MODULES = sorted(path.relative_to(ENGINE) for path in ENGINE.rglob("*.py") if path != ENGINE / "__init__.py")


def imports_of(module):
    for node in ast.walk(ast.parse((ENGINE / module).read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def offenders(is_wrong):
    return [
        f"{module}: {'.'.join(name)}" for module in MODULES for name in imports_of(module) if is_wrong(module, name)
    ]


def test_no_layer_imports_a_later_one():
    def upward(module, name):
        return name[0] == "basketry" and DEPTH.get("".join(name[1:2]), -1) > DEPTH[module.parts[0].removesuffix(".py")]

    assert offenders(upward) == []


@pytest.mark.parametrize("package", ["basketry_service", "fastapi", "starlette", "httpx", "QuantLib"])
def test_the_engine_knows_nothing_of_http_or_its_peers(package):
    assert offenders(lambda module, name: name[0] == package) == []


def test_methods_never_talk_to_dask():
    assert offenders(lambda module, name: module.parts[0] == "methods" and name[0] in ("dask", "distributed")) == []


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_every_method_has_the_same_entry_files(method):
    assert {"scope", "forecast", "solver"} <= {path.stem for path in (ENGINE / "methods" / method).glob("*.py")}


def test_no_two_classes_share_a_name():
    trees = [ast.parse((ENGINE / module).read_text()) for module in MODULES]
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []

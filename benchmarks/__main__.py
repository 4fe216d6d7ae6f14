"""python -m benchmarks speed [TOPIC ...] | coverage [METHOD ...]"""

import argparse
import pkgutil
from collections.abc import Iterator
from dataclasses import asdict
from importlib import import_module
from typing import Any

from benchmarks.coverage.study import Study, Trial, trial, verdict
from benchmarks.marks import store


def _modules(package: str, attribute: str, wanted: list[str]) -> Iterator[tuple[str, Any]]:
    found = [module.name for module in pkgutil.iter_modules(import_module(f"benchmarks.{package}").__path__)]
    for name in wanted or found:
        module = import_module(f"benchmarks.{package}.{name}")
        if hasattr(module, attribute):
            yield name, getattr(module, attribute)


def _speed(arguments: argparse.Namespace) -> None:
    for name, marks in _modules("speed", "marks", arguments.names):
        records = []
        for mark in marks():
            print(f"{'ok  ' if mark.met else 'MISS'} {mark.title}: {mark.measured:.4g} {mark.unit}. {mark.detail}")
            records.append({**asdict(mark), "met": mark.met})
        store(f"speed-{name}", records)


def _trials(study: Study, arguments: argparse.Namespace) -> Iterator[Trial]:
    for number in range(arguments.count or study.count):
        outcome = trial(study, study.request(number, arguments.seed))
        if outcome.bars_out > 1 or not outcome.converged:
            print(f"problem {number}: {outcome}", flush=True)
        yield outcome


def _coverage(arguments: argparse.Namespace) -> None:
    for name, study in _modules("coverage", "STUDY", arguments.names):
        record = verdict(study, _trials(study, arguments))
        print(name, record)
        if arguments.seed is None and arguments.count is None:
            store(f"coverage-{name}", record)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("command", choices=["speed", "coverage"])
    parser.add_argument("names", nargs="*", help="topics or methods; all by default")
    parser.add_argument("--seed", type=int, help="another seed for a coverage study; the verdict is not stored")
    parser.add_argument("--count", type=int, help="fewer problems for a coverage study; the verdict is not stored")
    arguments = parser.parse_args()
    {"speed": _speed, "coverage": _coverage}[arguments.command](arguments)


if __name__ == "__main__":
    main()

"""python -m benchmarks speed [TOPIC ...] | coverage or search [METHOD ...] | crosscheck | curves | papers | report"""

import argparse
import json
import pkgutil
from collections.abc import Iterator
from dataclasses import asdict
from importlib import import_module
from typing import Any

from benchmarks.coverage.search import search
from benchmarks.coverage.study import Study, Trial, trial, verdict
from benchmarks.crosscheck.agreement import COUNT, SEED, agreement
from benchmarks.curves import curves
from benchmarks.marks import store
from benchmarks.papers import papers
from benchmarks.report import machine, write_report


def _modules(package: str, attribute: str, wanted: list[str]) -> Iterator[tuple[str, Any]]:
    found = [module.name for module in pkgutil.iter_modules(import_module(f"benchmarks.{package}").__path__)]
    for name in wanted or found:
        module = import_module(f"benchmarks.{package}.{name}")
        if hasattr(module, attribute):
            yield name, getattr(module, attribute)


def _speed(arguments: argparse.Namespace) -> None:
    store("machine", machine())
    for name, marks in _modules("speed", "marks", arguments.names):
        records = []
        for mark in marks(arguments.count) if name == "book" and arguments.count else marks():
            print(f"{'ok  ' if mark.met else 'MISS'} {mark.title}: {mark.measured:.4g} {mark.unit}. {mark.detail}")
            records.append({**asdict(mark), "measured": float(mark.measured), "met": bool(mark.met)})
        store(f"speed-{name}", records)


def _trials(study: Study, arguments: argparse.Namespace) -> Iterator[Trial]:
    for number in range(arguments.count or study.count):
        outcome = trial(study, study.request(number, arguments.seed))
        bars, name = outcome.furthest
        if bars > 1 or not outcome.converged:
            worst = outcome.greeks.get(name, outcome.price)
            print(
                f"problem {number}: {name} is {bars:.2f} bars out, converged={outcome.converged}: {worst}", flush=True
            )
        yield outcome


def _coverage(arguments: argparse.Namespace) -> None:
    for name, study in _modules("coverage", "STUDY", arguments.names):
        record = verdict(study, _trials(study, arguments))
        print(name, record)
        if arguments.seed is None and arguments.count is None:
            store(f"coverage-{name}", record)


def _search(arguments: argparse.Namespace) -> None:
    for name, study in _modules("coverage", "STUDY", arguments.names):
        record = search(study, arguments.count or study.count, study.seed if arguments.seed is None else arguments.seed)
        print(name, json.dumps(record))
        if arguments.seed is None and arguments.count is None:
            store(f"search-{name}", record)


def _crosscheck(arguments: argparse.Namespace) -> None:
    record = agreement(SEED if arguments.seed is None else arguments.seed, arguments.count or COUNT)
    print(record)
    if arguments.seed is None and arguments.count is None:
        store("crosscheck", record)


COMMANDS = {
    "speed": _speed,
    "coverage": _coverage,
    "search": _search,
    "crosscheck": _crosscheck,
    "curves": lambda _: store("curves", curves()),
    "papers": lambda _: store("papers", papers()),
    "report": lambda _: write_report(),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("command", choices=COMMANDS)
    parser.add_argument("names", nargs="*", help="topics or methods; all by default")
    parser.add_argument("--seed", type=int, help="another seed for a study or search; the verdict is not stored")
    parser.add_argument("--count", type=int, help="the book's trades, or problems of a study that is not stored")
    arguments = parser.parse_args()
    COMMANDS[arguments.command](arguments)


if __name__ == "__main__":
    main()

"""What a speed benchmark reports, and how it times and stores it."""

import json
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any, TypeVar

import numpy as np

from basketry import Request, Result
from basketry.execution import Control
from basketry.execution.local_runner import LocalRunner
from basketry.pricing import run_request

Value = TypeVar("Value")

RESULTS = Path(__file__).parent / "results"


@dataclass(frozen=True)
class Mark:
    """One measured figure beside its target."""

    title: str
    measured: float
    unit: str
    """Follows the figure: "times faster", "s", "bytes a node"."""
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""
    """The times, prices and errors behind the figure."""

    @property
    def met(self) -> bool:
        too_low = self.at_least is not None and self.measured < self.at_least
        return not too_low and (self.at_most is None or self.measured <= self.at_most)


def timed(action: Callable[[], Value], seconds: float = 1.0, warm: bool = True) -> tuple[float, Value]:
    """The median wall time of as many runs as fit in `seconds`, and the last run's value."""
    if warm:
        action()
    times: list[float] = []
    while sum(times) < seconds:
        started = time.perf_counter()
        value = action()
        times.append(time.perf_counter() - started)
    return sorted(times)[len(times) // 2], value


def timed_in_turn(*actions: Callable[[], Any], seconds: float = 2.0) -> list[float]:
    """Each action's median time. Taking turns keeps a ratio fair while the machine's speed drifts."""
    turns, end = [], time.perf_counter() + seconds
    while time.perf_counter() < end:
        turns.append([timed(action, 0.02, warm=False)[0] for action in actions])
    return np.median(turns, axis=0).tolist()


@dataclass(frozen=True)
class Turns:
    """The wall times of two long actions that were run alternately."""

    pairs: list[tuple[float, float]]

    @property
    def first(self) -> float:
        return fmean(first for first, _ in self.pairs)

    @property
    def second(self) -> float:
        return fmean(second for _, second in self.pairs)

    @property
    def ratio(self) -> float:
        return self.first / self.second

    def spread(self, factor: float = 1.0) -> str:
        """`factor` turns the ratio into the mark's figure."""
        ratios = [factor * first / second for first, second in self.pairs]
        return f"Means of {len(ratios)} alternating pairs, which singly give {min(ratios):.3g} to {max(ratios):.3g}."


def in_turns(first: Callable[[], Any], second: Callable[[], Any], turns: int) -> Turns:
    """Every run counts, and the caller warms the actions."""
    return Turns([(timed(first, 1e-9, False)[0], timed(second, 1e-9, False)[0]) for _ in range(turns)])


def price_here(request: dict[str, Any], threads: int = 1) -> Result:
    """Validates and prices in this process, with no time limit but the request's own."""
    parsed = Request.model_validate(request)
    return run_request(parsed, LocalRunner(threads), Control.within(parsed.time_limit))


def store(name: str, record: Any) -> None:
    """Also notes the commit that was measured."""
    commit = subprocess.run(["git", "rev-parse", "--short", "HEAD"], cwd=RESULTS, capture_output=True, text=True).stdout
    for file, content in ((name, record), ("commits", load("commits") | {name: commit.strip()})):
        (RESULTS / f"{file}.json").write_text(json.dumps(content, indent=1) + "\n")


def load(name: str) -> Any:
    return json.loads((RESULTS / f"{name}.json").read_text())

"""Draws seeded random problems, compares each price with a reference, and judges the error bars."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import binom

from benchmarks.marks import price_here

Body = dict[str, Any]


@dataclass(frozen=True)
class Study:
    problems: str
    """What is drawn, in a sentence."""
    references: str
    """Where the reference values come from, in a sentence."""
    count: int
    seed: int
    draw: Callable[[np.random.Generator], Body]
    """A request that states its tolerance."""
    reference: Callable[[Body], tuple[float, float]]
    """An independent or far finer value, and its own accuracy."""

    def request(self, number: int, seed: int | None = None) -> Body:
        return self.draw(np.random.default_rng([self.seed if seed is None else seed, number]))


@dataclass(frozen=True)
class Trial:
    tolerance: float
    converged: bool
    bar: float | None
    distance: float
    """From the reference."""
    accuracy: float
    """Of the reference."""
    seconds: float

    @property
    def bars_out(self) -> float:
        """How many bars from the reference the price lies, after allowing for the reference's own error."""
        excess = max(self.distance - self.accuracy, 0.0)
        return 0.0 if self.bar is None or excess == 0 else excess / max(self.bar, 1e-300)


def trial(study: Study, request: Body) -> Trial:
    started = time.process_time()
    result = price_here(request)
    seconds = time.process_time() - started
    value, accuracy = map(float, study.reference(request))
    return Trial(request["tolerance"], result.converged, result.error, abs(result.price - value), accuracy, seconds)


def misses_allowed(count: int) -> int:
    """The most that a true miss rate of 1% explains: 3 of 100, 9 of 500."""
    return int(binom.ppf(0.95, count, 0.01))


def verdict(study: Study, trials: Iterable[Trial]) -> dict[str, Any]:
    done = list(trials)
    widths = [each.bar / max(each.distance, each.tolerance / 100) for each in done if each.bar is not None]
    record: dict[str, Any] = {
        "problems": study.problems,
        "references": study.references,
        "count": len(done),
        "converged": sum(each.converged for each in done),
        "outside": sum(each.bars_out > 1 for each in done),
        "allowed": misses_allowed(len(done)),
        "sharply_checked": sum(each.bar is not None and each.accuracy <= each.bar / 3 for each in done),
        "furthest": max(each.bars_out for each in done),
        "median_width": float(np.median(widths)),
        "median_seconds": float(np.median([each.seconds for each in done])),
    }
    record["passed"] = bool(
        record["converged"] >= 0.95 * len(done)
        and record["outside"] <= record["allowed"]
        and record["furthest"] <= 3
        and record["median_width"] <= 20
    )
    return record

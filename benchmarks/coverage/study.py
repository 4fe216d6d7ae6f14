"""Draws seeded random problems, compares each price and Greek with a reference, and judges the error bars."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.stats import binom

from benchmarks.marks import price_here

Body = dict[str, Any]
GreekReferences = Mapping[str, tuple[float, float]]
"""A value and its accuracy by path: `rho`, `delta/A`, `gamma/A/B`."""

# A Greek's error counts as padding only beyond this share of the Greek, as a price's does beyond its tolerance.
_GREEK_RESOLUTION = 1e-4


@dataclass(frozen=True)
class Study:
    problems: str
    """What is drawn, in a sentence."""
    references: str
    """Where the reference values come from, in a sentence."""
    count: int
    seed: int
    draw: Callable[[np.random.Generator], Body]
    """A request that states its tolerance, and the Greeks to be checked."""
    reference: Callable[[Body], tuple[float, float]]
    """An independent or far finer value, and its own accuracy."""
    greek_reference: Callable[[Body], GreekReferences] | None = None
    """For a request that asks for Greeks; those that it leaves out go unchecked. See `differences.py`."""

    def request(self, number: int, seed: int | None = None) -> Body:
        return self.draw(np.random.default_rng([self.seed if seed is None else seed, number]))


@dataclass(frozen=True)
class Comparison:
    bar: float | None
    distance: float
    """From the reference."""
    accuracy: float
    """Of the reference."""
    negligible: float
    """An error too small to matter."""

    @property
    def bars_out(self) -> float:
        """How many bars from the reference the value lies, after allowing for the reference's own error."""
        excess = max(self.distance - self.accuracy, 0.0)
        return 0.0 if self.bar is None or excess == 0 else excess / max(self.bar, 1e-300)


@dataclass(frozen=True)
class Trial:
    price: Comparison
    converged: bool
    seconds: float
    greeks: Mapping[str, Comparison] = field(default_factory=dict)

    @property
    def furthest(self) -> tuple[float, str]:
        """In bars, and whether that is the price or which Greek."""
        return max((each.bars_out, name) for name, each in {"price": self.price, **self.greeks}.items())


def _by_path(tree: Any, path: str = "") -> Iterator[tuple[str, float]]:
    if isinstance(tree, dict | list):
        for key, branch in tree.items() if isinstance(tree, dict) else enumerate(tree):
            yield from _by_path(branch, f"{path}/{key}")
    elif tree is not None:
        yield path[1:], tree


def trial(study: Study, request: Body) -> Trial:
    started = time.process_time()
    result = price_here(request)
    seconds = time.process_time() - started
    value, accuracy = map(float, study.reference({**request, "greeks": []}))
    price = Comparison(result.error, abs(result.price - value), accuracy, request["tolerance"] / 100)
    references = study.greek_reference(request) if study.greek_reference and result.greeks else {}
    values, errors = dict(_by_path(result.greeks)), dict(_by_path(result.greek_errors))
    greeks = {
        path: Comparison(
            errors[path], float(abs(values[path] - value)), float(accuracy), _GREEK_RESOLUTION * abs(value)
        )
        for path, (value, accuracy) in references.items()
        if path in values
    }
    return Trial(price, result.converged, seconds, greeks)


def misses_allowed(count: int) -> int:
    """The most that a true miss rate of 1% explains: 3 of 100, 9 of 500."""
    return int(binom.ppf(0.95, count, 0.01))


def _coverage(comparisons: list[Comparison]) -> dict[str, Any]:
    barred = [(each.bar, each) for each in comparisons if each.bar is not None]
    widths = [bar / max(each.distance, each.negligible, 1e-300) for bar, each in barred]
    record: dict[str, Any] = {
        "count": len(comparisons),
        "outside": sum(each.bars_out > 1 for each in comparisons),
        "allowed": misses_allowed(len(comparisons)),
        "sharply_checked": sum(each.accuracy <= bar / 3 for bar, each in barred),
        "furthest": max(each.bars_out for each in comparisons),
        "median_width": float(np.median(widths)),
    }
    holds = record["outside"] <= record["allowed"] and record["furthest"] <= 3 and record["median_width"] <= 20
    return {**record, "passed": bool(holds)}


def verdict(study: Study, trials: Iterable[Trial]) -> dict[str, Any]:
    """Of the prices, and under `greeks` of all the Greeks together, by the same rules."""
    done = list(trials)
    record: dict[str, Any] = {
        "problems": study.problems,
        "references": study.references,
        "converged": sum(each.converged for each in done),
        "median_seconds": float(np.median([each.seconds for each in done])),
        **_coverage([each.price for each in done]),
    }
    record["passed"] &= record["converged"] >= 0.95 * len(done)
    if greeks := [greek for each in done for greek in each.greeks.values()]:
        record["greeks"] = _coverage(greeks)
        record["passed"] &= record["greeks"]["passed"]
    return record

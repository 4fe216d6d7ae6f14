"""Time steps, backward from maturity: graded after every date on which the values are made rough."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from basketry.methods.finite_difference.dynamics import Dynamics
from basketry.numerics.arrays import Array
from basketry.problem import Problem


class TimeStep(NamedTuple):
    start: float
    end: float
    rannacher: bool
    """Fully implicit, to damp what a kink leaves in the shortest waves (Rannacher, 1984)."""


class GradedPeriod(NamedTuple):
    """From one date to the next. Its `marks` are square roots of the share of it that is left to run."""

    start: float
    end: float
    marks: tuple[float, ...]
    steps: tuple[int, ...]
    """Between each two marks."""

    def times(self, multiple: int) -> Array:
        """Falling. Time left grows as a square, so the first steps are short enough to resolve a kink."""
        times = self.end - (self.end - self.start) * _shares(self.marks, self.steps, multiple)
        times[-1] = self.start
        return times


_known: WeakKeyDictionary[Problem, dict[tuple[float, bool], list[GradedPeriod]]] = WeakKeyDictionary()


@lru_cache(maxsize=256)
def _shares(marks: tuple[float, ...], steps: tuple[int, ...], multiple: int) -> Array:
    counts = [0, *accumulate(multiple * count for count in steps)]
    return np.interp(np.arange(counts[-1] + 1), counts, marks) ** 2


def dates_of(problem: Problem, dynamics: Dynamics) -> list[float]:
    """Today, and every later time at which the contract acts or a spot falls."""
    return sorted({0.0, *problem.product.event_times, *dynamics.falls})


def periods_of(problem: Problem, dynamics: Dynamics, steps: float, shared: bool) -> list[GradedPeriod]:
    """`shared` splits `steps` among the periods; otherwise each gets what its length calls for."""
    if (steps, shared) not in (known := _known.setdefault(problem, {})):
        known[steps, shared] = _periods(problem, dynamics, steps, shared)
    return known[steps, shared]


def _periods(problem: Problem, dynamics: Dynamics, steps: float, shared: bool) -> list[GradedPeriod]:
    spans, pillars = list(pairwise(dates_of(problem, dynamics))), dynamics.breakpoints(problem.maturity)[::-1]
    whole = sum(math.sqrt(end - start) for start, end in spans) if shared else math.sqrt(problem.maturity)
    periods = []
    for start, end in spans:
        inside = [time for time in pillars if start + 1e-9 < time < end - 1e-9]
        marks = (0.0, *(math.sqrt((end - time) / (end - start)) for time in inside), 1.0)
        density = steps * math.sqrt(end - start) / whole
        periods.append(
            GradedPeriod(start, end, marks, tuple(max(1, round(density * (b - a))) for a, b in pairwise(marks)))
        )
    return periods


def steps_through(times: Array) -> Iterator[TimeStep]:
    return (
        TimeStep(earlier, later, later == times[0]) for later, earlier in pairwise(times.tolist()) if earlier < later
    )

"""Time steps, backward from maturity: graded after every date on which the values are made rough."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from basketry.methods.finite_difference.dynamics import Dynamics
from basketry.problem import Problem

# With more pillars than this, steps average the curves rather than stop at each.
_MOST_PILLARS = 24


class TimeStep(NamedTuple):
    start: float
    end: float
    rannacher: bool
    """Fully implicit, to damp what a kink leaves in the shortest waves (Rannacher, 1984)."""


class Stretch(NamedTuple):
    """Part of a period, in the square root of the share of the period that is left to run."""

    first: float
    last: float
    steps: int


def dates_of(problem: Problem) -> tuple[float, ...]:
    """Today, and every later time at which something happens."""
    return (0.0, *problem.product.event_times)


def stretches(problem: Problem, dynamics: Dynamics, steps: float, shared: bool) -> list[list[Stretch]]:
    """For each period. `shared` splits `steps` among the periods; otherwise each gets what its length calls for."""
    periods = list(pairwise(dates_of(problem)))
    pillars = dynamics.breakpoints(problem.maturity)
    pillars = pillars[::-1] if len(pillars) <= _MOST_PILLARS else []
    whole = sum(math.sqrt(end - start) for start, end in periods) if shared else math.sqrt(problem.maturity)
    result = []
    for start, end in periods:
        inside = [time for time in pillars if start + 1e-9 < time < end - 1e-9]
        marks = [0.0, *(math.sqrt((end - time) / (end - start)) for time in inside), 1.0]
        density = steps * math.sqrt(end - start) / whole
        result.append([Stretch(a, b, max(1, round(density * (b - a)))) for a, b in pairwise(marks)])
    return result


def steps_between(start: float, end: float, parts: Sequence[Stretch], multiple: int) -> list[TimeStep]:
    """Time left grows as a square. The first steps are then short enough to resolve a kink, and the first is damped."""
    marks = [0.0]
    for first, last, steps in parts:
        count = steps * multiple
        marks += [first + (last - first) * (index + 1) / count for index in range(count)]
    times = [end - (end - start) * mark**2 for mark in marks[:-1]] + [start]
    return [TimeStep(earlier, later, later == end) for later, earlier in pairwise(times) if earlier < later]

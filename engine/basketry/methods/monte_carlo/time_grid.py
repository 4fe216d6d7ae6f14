"""The time grid that paths follow, with the product's events on its nodes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from basketry.market.day_count import SAME_TIME
from basketry.market.dividends import JUST_BEFORE
from basketry.methods.monte_carlo.events import PathEvent
from basketry.problem import Feature, Model, Problem, VolatilityCurve
from basketry.scripting import Choice, Formula

STRIDES = (1, 2, 4)
"""The fine grid, and the two coarser ones that show its bias."""


@dataclass(frozen=True)
class TimeGrid:
    times: list[float]
    strides: list[int]
    """For each node, the coarsest grid that has it."""
    events: Mapping[int, PathEvent]
    """By node."""

    @property
    def legs(self) -> list[tuple[int, int]]:
        """The first and last node of each stretch in which nobody decides anything."""
        decisions = [node for node, event in self.events.items() if node and event.choice is not Choice.NONE]
        return list(pairwise([0, *decisions, len(self.times) - 1]))


def fixed_times(problem: Problem, events: Sequence[PathEvent]) -> list[float]:
    """The nodes of every grid: the events, and the pillars across which a step would not be exact."""
    times = np.array([event.time for event in events])
    model = problem.model
    curved = any(isinstance(each, VolatilityCurve) and not each.is_flat for each in model.volatilities)
    is_watched, is_stepwise = problem.barrier or problem.product.watch, Feature.IMPLIED_SURFACE in problem.features
    pillars = model.breakpoints(problem.maturity) if curved or is_watched or is_stepwise else []
    if model.has_cash_falls or not model.is_black_scholes:
        pillars += model.ex_times
    if is_watched:
        pillars += [time - JUST_BEFORE for time in model.ex_times if time > JUST_BEFORE]  # no bridge spans a fall
    for time in [*pillars, *_switch_times(model, problem.maturity)]:
        if np.abs(times - time).min() > SAME_TIME:
            times = np.append(times, time)
    return sorted(times.tolist())


def _switch_times(model: Model, horizon: float) -> Iterator[float]:
    """Where a model's formula steps with time alone, as in `0.2 + 0.1 * (t > 0.4)`. Coarser grids would not show it."""
    parts = [model.rate, *model.yields, *model.volatilities]
    parts += [part for factor in model.factors for part in (factor.drift, factor.diffusion)]
    for formula in dict.fromkeys(part for part in parts if isinstance(part, Formula)):
        yield from formula.switching_times(horizon, steps_only=True)


def step_counts(fixed: Sequence[float], steps: int, fewest: int, multiple: int = 1) -> tuple[int, ...]:
    """Shares about `steps` among the periods between fixed times."""
    shares = (steps * (end - start) / fixed[-1] / multiple for start, end in pairwise(fixed))
    return tuple(max(fewest, multiple * round(share)) for share in shares)


def grid_through(fixed: Sequence[float], counts: Sequence[int], events: Sequence[PathEvent]) -> TimeGrid:
    by_time = {event.time: event for event in events}
    times, strides, placed = [0.0], [STRIDES[-1]], {0: events[0]}
    for (start, end), count in zip(pairwise(fixed), counts, strict=True):
        for index in range(1, count):
            times.append(start + (end - start) * index / count)
            strides.append(max(stride for stride in STRIDES if index % stride == 0))
        if end in by_time:
            placed[len(times)] = by_time[end]
        times.append(end)
        strides.append(STRIDES[-1])
    return TimeGrid(times, strides, placed)

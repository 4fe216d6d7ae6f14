"""Up to four diffusions: ever finer full grids, extrapolated, until the tolerance is met."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, takewhile

import numpy as np

from basketry.execution import Estimate, Resources, Round, Rounds
from basketry.methods.finite_difference import extrapolation
from basketry.methods.finite_difference.chart import Chart
from basketry.methods.finite_difference.outcome import Outcome, estimate_of
from basketry.methods.finite_difference.space import Resolution
from basketry.methods.finite_difference.state_axes import restarted_assets
from basketry.methods.finite_difference.tasks import DOMAIN_MARGIN, HIDDEN, LONGEST_SECONDS, UNSOLVED, Sizing
from basketry.numerics.arrays import Array
from basketry.problem import Script

FIRST_RUNGS = 4
_KEPT_RUNGS = 5
_MOST_WIDENINGS = 3
_MOST_RUNGS_A_ROUND = 2


@dataclass(frozen=True)
class LadderLayout:
    chart: Chart
    sizes: tuple[int, ...]
    checked: int  # the size at which a wider domain was tried
    order: float


class Ladder:
    """A rung of some *size* has that multiple of a few cells along each axis, and of a few steps."""

    def __init__(self, sizing: Sizing) -> None:
        self.sizing = sizing
        product, dynamics = sizing.problem.product, sizing.dynamics
        events = product.timeline.events if isinstance(product, Script) else ()
        restarts = Counter(name for event in events for name in restarted_assets(event, dynamics))
        lives = Counter(state.name for event in events for state in event.state_out)
        variables = (1 if sizing.dimensions > 4 else 2,) * len(dynamics.variables)
        # Values depend only gently on a spot from which returns are measured.
        states = tuple(2 if 2 * restarts[name] > lives[name] else 4 for name in sizing.state_names)
        self._cells = (*variables, *(4 for _ in dynamics.assets), *states)
        self._steps = 4 if sizing.has_ridge else 3 if sizing.american or dynamics.variables else 2

    def sizes(self) -> Iterator[int]:
        """Closer together where each rung costs more."""
        dimensions = self.sizing.dimensions
        pattern = (4, 6) if dimensions < 4 else (4, 5, 6)
        first = {1: 8, 2: 6, 3: 4}.get(dimensions, 3)
        return (size for power in count(-1) for part in pattern if (size := int(part * 2.0**power)) >= first)

    def resolution(self, size: int, margin: float = 0.0) -> Resolution:
        cells = tuple(size * cells for cells in self._cells)
        return Resolution(cells, self._steps, size, margin=margin, state_names=self.sizing.state_names)

    def affordable(self, memory: float) -> Iterator[int]:
        def fits(size: int) -> bool:
            resolution = self.resolution(size)
            return self.sizing.seconds(resolution) <= LONGEST_SECONDS and self.sizing.memory(resolution) <= memory

        return takewhile(fits, self.sizes())


class _Climb:
    """The rungs solved so far on one chart."""

    def __init__(self, ladder: Ladder, chart: Chart) -> None:
        self.ladder, self.chart = ladder, chart
        self.outputs: dict[int, Array] = {}
        self.checked, self.domain_change = 0, np.zeros(1)

    def extend(self, sizes: Sequence[int], check: int | None, best: Estimate | None) -> Rounds[None]:
        """Solves more rungs, and the rung of size `check` on a wider domain."""
        resolutions = [self.ladder.resolution(size) for size in sizes]
        resolutions += [self.ladder.resolution(check, DOMAIN_MARGIN)] if check else []
        outputs = yield Round([self.ladder.sizing.task(self.chart, each) for each in resolutions], estimate=best)
        self.outputs.update(zip(sizes, outputs, strict=False))
        if check:
            self.checked, self.domain_change = check, outputs[-1] - self.outputs[check]

    @property
    def domain_error(self) -> float:
        return float(np.nan_to_num(2 * abs(self.domain_change[0]), nan=math.inf))

    def estimate(self, order: float | None = None) -> Estimate | None:
        """None while the finest rung has overflowed."""
        usable = takewhile(lambda size: np.isfinite(self.outputs[size]).all(), sorted(self.outputs, reverse=True))
        sizes = sorted(usable)[-_KEPT_RUNGS:]
        if not sizes:
            return None
        sizing, values = self.ladder.sizing, np.array([self.outputs[size] for size in sizes])
        reading, residuals = extrapolation.extrapolated(sizes, values)[-1] if len(sizes) > 1 else values[0], None
        if len(sizes) >= extrapolation.FEWEST_RUNGS and np.isfinite(self.domain_change).all():
            order = order or extrapolation.observed_order(sizes, values[:, 0], sizing.expected_order)
            residuals = np.vstack([extrapolation.residuals(sizes, values, order), 2 * self.domain_change])
        finest = self.ladder.resolution(sizes[-1])
        resolved = {"cells": dict(zip(sizing.names, finest.cells, strict=True)), "steps": sum(sizing.steps(finest))}
        layout = LadderLayout(self.chart, tuple(sizes), self.checked, order or sizing.expected_order)
        outcome = Outcome(reading, residuals, values[-1, HIDDEN], not values[-2:, UNSOLVED].any())
        return estimate_of(sizing, self.chart, outcome, resolved, layout)


def climb(sizing: Sizing, chart: Chart, resources: Resources) -> Rounds[Estimate | None]:
    ladder, tolerance, best = Ladder(sizing), sizing.problem.tolerance, None
    first = [size for size, _ in zip(ladder.sizes(), range(FIRST_RUNGS), strict=False)]
    for widenings in count():
        rungs = _Climb(ladder, chart)
        if sizing.seconds(ladder.resolution(first[-1])) > 0.2:
            # Something to show, should time run out.
            yield from rungs.extend(first[:-1], first[1], best)
            yield from rungs.extend(first[-1:], None, best or rungs.estimate())
        else:
            yield from rungs.extend(first, first[1], best)
        while True:
            best = rungs.estimate() or best
            if best is not None and (best.warnings or best.meets(tolerance)):
                return best
            finest = max(rungs.outputs)
            if rungs.domain_error > tolerance / 2 and rungs.checked > first[1] and widenings < _MOST_WIDENINGS:
                break
            # A coarse grid spreads values further than the equation does, so a worry is first checked on a finer one.
            recheck = finest if rungs.domain_error > tolerance / 4 and rungs.checked < finest else None
            sizes = _next_sizes(ladder, finest, best, resources) if not recheck or rungs.checked > first[1] else []
            if not sizes and not recheck:
                return best
            yield from rungs.extend(sizes, recheck, best)
        chart = chart.widened()
    raise AssertionError("unreachable")


def _next_sizes(ladder: Ladder, finest: int, best: Estimate | None, resources: Resources) -> list[int]:
    """The rungs that are sure to be needed, if the error falls as fast as it ever does."""
    problem = ladder.sizing.problem
    shortfall = best.error / problem.tolerance if best and best.error else 1.0
    needed = finest * shortfall ** (1 / 5)
    larger = [size for size in ladder.affordable(resources.memory) if size > finest]
    if problem.settings.name == "auto" and larger and needed > larger[-1]:
        return []  # another method may do better with the time
    return larger[: min(1 + sum(size < needed for size in larger), _MOST_RUNGS_A_ROUND)]


def replay_ladder(sizing: Sizing, layout: LadderLayout) -> Rounds[Estimate | None]:
    rungs = _Climb(Ladder(sizing), layout.chart)
    yield from rungs.extend(sorted({*layout.sizes, layout.checked}), layout.checked, None)
    rungs.outputs = {size: rungs.outputs[size] for size in layout.sizes}
    return rungs.estimate(layout.order)

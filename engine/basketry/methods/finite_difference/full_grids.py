"""Up to four diffusions: ever finer full grids, extrapolated, until the tolerance is met."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice, takewhile

import numpy as np

from basketry.execution import Estimate, Resources, Round, Rounds
from basketry.methods.finite_difference import extrapolation
from basketry.methods.finite_difference.domain import Domain
from basketry.methods.finite_difference.errors import Outcome, estimate_of
from basketry.methods.finite_difference.space import Resolution
from basketry.methods.finite_difference.state_axes import restarted_assets
from basketry.methods.finite_difference.tasks import DOMAIN_MARGIN, LONGEST_SECONDS, GridOutput, Sizing
from basketry.numerics import richardson
from basketry.numerics.arrays import Array
from basketry.problem import Script
from basketry.problem.greek_scales import is_poor

FIRST_GRIDS = 4
_KEPT_GRIDS = 5
_MOST_WIDENINGS = 3
_MOST_GRIDS_A_ROUND = 2
_POOR_SHARE, _SECONDS_FOR_GREEKS = 0.05, 0.1


@dataclass(frozen=True)
class FullGridLayout:
    domain: Domain
    sizes: tuple[int, ...]
    checked: int  # the size at which a wider domain was tried
    order: float


class GridSequence:
    """A grid of some *size* has that multiple of a few cells along each axis, and of a few steps."""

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
        if sizing.is_compiled:
            # Cells cost less than laying a grid out, and every date takes some steps anyway.
            self._cells, self._steps = (4 * min(max(4, round(sizing.roughness / 2)), 32),), 2 * self._steps

    def fineness(self, size: int) -> float:
        """About how many cells a deviation at maturity holds."""
        return size * self._cells[self.sizing.diffusions - 1] / 4

    def sizes(self) -> Iterator[int]:
        """Closer together where each grid costs more."""
        dimensions = self.sizing.dimensions
        pattern = (4, 6) if dimensions < 4 else (4, 5, 6)
        first = 4 if self.sizing.is_compiled else {1: 8, 2: 6}.get(dimensions, 3)
        return (size for power in count(-1) for part in pattern if (size := int(part * 2.0**power)) >= first)

    def resolution(self, size: int, margin: float = 0.0) -> Resolution:
        cells = tuple(size * cells for cells in self._cells)
        return Resolution(cells, self._steps, size, margin=margin, state_names=self.sizing.state_names)

    def affordable(self, memory: float, above: int) -> Iterator[int]:
        def fits(size: int) -> bool:
            resolution = self.resolution(size)
            return self.sizing.seconds(resolution) <= LONGEST_SECONDS and self.sizing.memory(resolution) <= memory

        return takewhile(fits, (size for size in self.sizes() if size > above))


class _SolvedGrids:
    """The grids solved so far on one domain."""

    def __init__(self, sequence: GridSequence, domain: Domain) -> None:
        self.sequence, self.domain = sequence, domain
        self.outputs: dict[int, GridOutput] = {}
        self.checked, self.domain_change = 0, np.zeros(1)
        self.is_confirmed = False
        """Whether two grids agree on that change. A coarse one's may be its own error, far out where cells are huge."""

    def extend(self, sizes: Sequence[int], check: int | None, best: Estimate | None) -> Rounds[None]:
        """Solves more grids, and the grid of size `check` on a wider domain."""
        resolutions = [self.sequence.resolution(size) for size in sizes]
        resolutions += [self.sequence.resolution(check, DOMAIN_MARGIN)] if check else []
        outputs = yield Round([self.sequence.sizing.task(self.domain, each) for each in resolutions], estimate=best)
        self.outputs.update(zip(sizes, outputs, strict=False))
        if check:
            change = outputs[-1].reading - self.outputs[check].reading
            self.is_confirmed = bool(abs(change[0] - self.domain_change[0]) < 0.7 * abs(change[0]))
            self.checked, self.domain_change = check, change

    @property
    def domain_error(self) -> float:
        return float(np.nan_to_num(2 * abs(self.domain_change[0]), nan=math.inf))

    def estimate(self, order: float | None = None) -> Estimate | None:
        """None while the finest grid has overflowed."""
        usable = takewhile(
            lambda size: np.isfinite(self.outputs[size].reading).all(), sorted(self.outputs, reverse=True)
        )
        sizes = sorted(usable)[-_KEPT_GRIDS:]
        if not sizes:
            return None
        sizing, values = self.sequence.sizing, np.array([self.outputs[size].reading for size in sizes])
        reading, residuals = values[0], None
        if len(sizes) > 1:
            reading = richardson.extrapolated(sizes, values, extrapolation.SCHEME_ORDER)[-1]
        if len(sizes) >= extrapolation.FEWEST_GRIDS and np.isfinite(self.domain_change).all():
            expected = extrapolation.order_with_splitting(sizes, values[:, 0]) if sizing.splits_exercise else math.inf
            order = order or extrapolation.observed_order(sizes, values[:, 0], min(expected, sizing.expected_order))
            residuals = extrapolation.residuals(
                sizes, values, order, self.sequence.fineness(sizes[-1]), sizing.roughness, sizing.doubted_share
            )
            residuals[-1] *= 1 + _derivative_orders(len(sizing.dynamics.assets), values.shape[1])
            residuals = np.vstack([residuals, 2 * self.domain_change])
        finest = self.sequence.resolution(sizes[-1])
        resolved = {"cells": dict(zip(sizing.names, finest.cells, strict=True)), "steps": sum(sizing.steps(finest))}
        layout = FullGridLayout(self.domain, tuple(sizes), self.checked, order or sizing.expected_order)
        solved = not any(self.outputs[size].unsolved for size in sizes[-2:])
        outcome = Outcome(reading, residuals, self.outputs[sizes[-1]].hidden, solved)
        return estimate_of(sizing, self.domain, outcome, resolved, layout)


def _derivative_orders(assets: int, entries: int) -> Array:
    """Of each entry of a reading. The terms that extrapolation leaves grow with every derivative that is taken."""
    return np.concatenate([[0], np.ones(assets), np.full(assets**2, 2), np.ones(entries - 1 - assets - assets**2)])


def refine_full_grids(sizing: Sizing, domain: Domain, resources: Resources) -> Rounds[Estimate | None]:
    sequence, tolerance, best = GridSequence(sizing), sizing.problem.tolerance, None
    first = [size for size, _ in zip(sequence.sizes(), range(FIRST_GRIDS), strict=False)]
    for widenings in count():
        # Tails that have proved long are checked on a fine grid: a coarse one's own error out there can hide them.
        grids, check = _SolvedGrids(sequence, domain), first[-2 if widenings else 1]
        if sizing.seconds(sequence.resolution(first[-1])) > 0.2:
            # Something to show, should time run out.
            yield from grids.extend(first[:-1], check, best)
            yield from grids.extend(first[-1:], None, best or grids.estimate())
        else:
            yield from grids.extend(first, check, best)
        while True:
            best = grids.estimate() or best
            finest = max(grids.outputs)
            if best is not None and (best.warnings or best.meets(tolerance)):
                if best.warnings or not (sizes := _sizes_for_greeks(sequence, finest, best, resources)):
                    return best
                yield from grids.extend(sizes, None, best)
                continue
            if grids.domain_error > tolerance / 2 and grids.is_confirmed and widenings < _MOST_WIDENINGS:
                break
            # A coarse grid spreads values further than the equation does, so a worry is first checked on a finer one.
            fits = sizing.memory(sequence.resolution(finest, DOMAIN_MARGIN)) <= resources.memory
            recheck = finest if grids.domain_error > tolerance / 4 and grids.checked < finest and fits else None
            sizes = _next_sizes(sequence, finest, best, resources) if not recheck or grids.checked > check else []
            if not sizes and not recheck:
                return best
            yield from grids.extend(sizes, recheck, best)
        domain = domain.widened()
    raise AssertionError("unreachable")


def _next_sizes(sequence: GridSequence, finest: int, best: Estimate | None, resources: Resources) -> list[int]:
    """The grids that are sure to be needed, if the error falls as fast as it ever does."""
    problem = sequence.sizing.problem
    shortfall = best.error / problem.tolerance if best and best.error else 1.0
    needed = finest * shortfall ** (1 / 5)
    larger = []
    for size in sequence.affordable(resources.memory, finest):
        larger.append(size)
        if size >= needed:
            break
    else:
        if problem.settings.name == "auto":
            return []  # another method may do better with the time
    return larger[:_MOST_GRIDS_A_ROUND]


def _sizes_for_greeks(sequence: GridSequence, finest: int, best: Estimate, resources: Resources) -> list[int]:
    """The next grid, if a Greek is poor and that is cheap."""
    problem = sequence.sizing.problem
    if not any(is_poor(problem, *greek, _POOR_SHARE, problem.maturity) for greek in best.greeks.items()):
        return []
    following = islice(sequence.affordable(resources.memory, finest), 1)
    return [size for size in following if sequence.sizing.seconds(sequence.resolution(size)) < _SECONDS_FOR_GREEKS]


def replay_full_grids(sizing: Sizing, layout: FullGridLayout) -> Rounds[Estimate | None]:
    grids = _SolvedGrids(GridSequence(sizing), layout.domain)
    yield from grids.extend(sorted({*layout.sizes, layout.checked}), layout.checked, None)
    grids.outputs = {size: grids.outputs[size] for size in layout.sizes}
    return grids.estimate(layout.order)

"""Refines a family of grids by dimension until its error estimate meets the tolerance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from basketry.combination import AdaptiveSet, Index, coefficients
from basketry.execution import Estimate, Rounds
from basketry.execution.rounds import amended
from basketry.methods.principal_axes.family import Derivatives, Family

# How much the derivative's surplus counts beside the price's.
_TILT_WEIGHT = 0.5
# A round aims well below the tolerance, since the new surpluses take the place of those it closes.
_AIM = 0.15
_GROWTH = 3.0
_LEAST_ROUND_SECONDS = 0.01


@dataclass(frozen=True)
class GridLayout:
    closed: tuple[Index, ...]
    open: tuple[Index, ...]


class Refinement:
    def __init__(self, family: Family) -> None:
        self.family = family
        self.grids = AdaptiveSet(family.highest)
        self.seconds = 0.0
        self._seconds_of = cache(family.seconds)

    @property
    def error(self) -> float:
        """The open surpluses stand for those not yet seen, which are nearly always several times smaller."""
        return sum(self.grids.open.values()) + self.family.floor

    def estimate(self) -> Estimate:
        grids = self.grids
        return Estimate(
            price=grids.total.real,
            error=self.error,
            settings={"grids": len(grids.values)},
            layout=GridLayout(tuple(index for index in grids.values if index not in grids.open), tuple(grids.open)),
            residuals=np.array([grids.surpluses[index].real for index in grids.open]),
        )

    def _add(self, indices: Sequence[Index]) -> Rounds[None]:
        solve = self.family.solve(indices)
        if self.grids.values:
            so_far = Estimate(self.grids.total.real, self.error, {"grids": len(self.grids.values)})
            solve = amended(solve, lambda work: replace(work, estimate=so_far))
        values = yield from solve
        self.grids.add(indices, (complex(value.real, _TILT_WEIGHT * value.imag) for value in values))
        self.seconds += sum(map(self._seconds_of, indices))

    def refine(self, tolerance: float, budget: float) -> Rounds[None]:
        """Goes on until the tolerance is met, nothing more can be gained, or `budget` seconds of work are planned."""
        if not self.grids.values:
            coarsest = (0,) * len(self.family.highest)
            yield from self._add([coarsest, *self.grids.children(coarsest)])
            del self.grids.open[coarsest]
        tolerance = max(tolerance, 2 * self.family.floor)
        while self.error > tolerance and self.seconds < budget:
            opened = len(self.grids.open)
            allowance = min(max(_GROWTH * self.seconds, _LEAST_ROUND_SECONDS), budget - self.seconds)
            chosen = self.grids.refine(self.error - _AIM * tolerance, self._seconds_of, allowance)
            if chosen:
                yield from self._add(chosen)
            elif len(self.grids.open) == opened:
                return

    def replay(self, layout: GridLayout) -> Rounds[None]:
        """Solves the same grids. A shift may wake an axis that was still, so every axis is probed."""
        known = dict.fromkeys(layout.closed + layout.open)
        probes = map(tuple, np.eye(len(self.family.highest), dtype=int)[1:].tolist())
        yield from self._add([*known, *(index for index in probes if index not in known)])
        for index in layout.closed:
            del self.grids.open[index]

    def derivatives(self) -> Rounds[Derivatives | None]:
        """Their errors come from the open surpluses, as the price's does."""
        indices, whole, unsettled = (
            list(self.grids.values),
            coefficients(self.grids.values),
            coefficients(self.grids.open),
        )
        rows = np.array([[whole[index] for index in indices], [unsettled.get(index, 0) for index in indices]], float)
        return self.family.derivatives(indices, rows)

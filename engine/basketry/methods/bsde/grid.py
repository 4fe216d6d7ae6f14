"""The time steps of a path, and the nodes at which the holder may exercise."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from basketry.market.dividends import JUST_BEFORE
from basketry.numerics.arrays import Array, Integers
from basketry.products.claims import Claim

# Steps shrink towards maturity, where the payoff's kink makes the value hardest to hedge.
_GRADING = 1.5


def _period_ends(claim: Claim) -> Array:
    return np.array([0.0, *claim.event_times])


def _warped_ends(claim: Claim) -> Array:
    return 1 - (1 - _period_ends(claim) / claim.maturity) ** (1 / _GRADING)


def step_counts(claim: Claim, steps: int, are_halved: bool = True) -> tuple[int, ...]:
    """About `steps` in all, shared among the periods between exercise dates; in pairs if they `are_halved`."""
    shares = np.diff(_warped_ends(claim))
    # A node within a dividend's instant would take the exercise, and the coarse nodes would then miss it.
    is_instant = np.diff(_period_ends(claim)) < 2 * JUST_BEFORE
    is_single = is_instant | ((steps * shares < 0.5) & (not are_halved))
    counts = np.where(is_single, 1, 2 * np.ceil(steps * shares / 2)).astype(int)
    return (steps,) if len(shares) == 1 else tuple(counts.tolist())


@dataclass(frozen=True, eq=False)
class GradedSteps:
    claim: Claim
    counts: tuple[int, ...]
    """The steps in each period between exercise dates."""

    @property
    def steps(self) -> int:
        return sum(self.counts)

    @cached_property
    def _dates(self) -> Integers:
        return np.cumsum([0, *self.counts])

    @cached_property
    def times(self) -> Array:
        periods = zip(pairwise(_warped_ends(self.claim)), self.counts, strict=True)
        warped = np.concatenate([*(np.linspace(*ends, count, endpoint=False) for ends, count in periods), [1.0]])
        times = self.claim.maturity * (1 - (1 - warped) ** _GRADING)
        times[self._dates] = _period_ends(self.claim)
        return times

    @property
    def remaining(self) -> Array:
        """The years to maturity from the start of each step."""
        return self.claim.maturity - self.times[:-1]

    @property
    def waits(self) -> Array:
        """The years from the start of each step to the next listed date."""
        return np.repeat(self.times[self._dates[1:]], self.counts) - self.times[:-1]

    @property
    def nodes(self) -> Integers:
        return np.arange(self.steps + 1)

    @cached_property
    def coarse_nodes(self) -> Integers:
        """Every second node from each exercise date."""
        return np.concatenate([*(np.arange(*ends, 2) for ends in pairwise(self._dates)), self._dates[-1:]])

    def next_date(self, nodes: Integers) -> int:
        """The first of `nodes`, after the first, at which exercise is allowed."""
        return nodes[1] if self.claim.american else self._dates[np.searchsorted(self._dates, nodes[0], side="right")]

    def exercise_chances(self, nodes: Integers, penalty: float) -> Array:
        """For each of `nodes` but the last, the chance that a holder who wants to exercise does.

        A penalty is a right that comes at the ticks of a Poisson clock of that intensity.
        """
        allowed = np.full(len(nodes), True) if self.claim.american else np.isin(nodes, self._dates)
        chances, dates = np.zeros(len(nodes)), self.times[nodes[allowed]]
        padded = np.concatenate([dates[:1], dates, dates[-1:]])
        spans = padded[2:] - padded[:-2]
        chances[allowed] = -np.expm1(-min(penalty, 1e100) * spans / 2)
        if nodes[0] == 0 and not self.claim.exercisable_today:
            chances[0] = 0.0
        return chances[:-1]

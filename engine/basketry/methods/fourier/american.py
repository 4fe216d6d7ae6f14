"""An American price from Bermudan ones on M, 2M, 4M and 8M dates, and M/2 too if exercise is on a ridge."""

import math
from dataclasses import dataclass, replace

import numpy as np

from basketry.methods.fourier.payoff import claim_of, has_ridge
from basketry.numerics import richardson
from basketry.numerics.arrays import Array
from basketry.problem import Problem, RandomClock

# The powers of 1/M in a Bermudan price's error. Dates miss a ridge as they miss a barrier.
_SMOOTH_ORDERS, _RIDGE_ORDERS = (1.0, 1.5), (0.5, 1.0)
_FEWEST_DATES, _BERMUDANS = 4, 4
# A leftover term of order 1/2, the slowest there is, is 1 / (sqrt(2) - 1) times its last change.
_SAFETY = 2.5
# At the slow orders the limit overshoots and turns back. Near the turn only the change before the last shows that.
_EARLIER_SAFETY, _SLOW_SHARE = 1.0, 0.03
_BESIDE_SHARE = 1.3
_SLOWEST_SMOOTH_ORDER = 0.72  # between the leading orders of the two kinds


@dataclass(frozen=True)
class BermudanSequence:
    """The Bermudan claims to solve. Any other claim stands alone."""

    counts: tuple[int | None, ...] = (None,)
    orders: tuple[float, ...] = ()
    diffuses_over_ridge: bool = False
    """The slow orders are known to hold, whatever the first few prices suggest."""

    @classmethod
    def first(cls, problem: Problem) -> "BermudanSequence":
        if not claim_of(problem).american:
            return cls()
        on_ridge = has_ridge(problem)
        counts = tuple(int(_FEWEST_DATES * 2.0**power) for power in range(-1 if on_ridge else 0, _BERMUDANS))
        slow = on_ridge and not isinstance(problem.model.jumps, RandomClock)
        return cls(counts, _RIDGE_ORDERS if slow else _SMOOTH_ORDERS, slow)

    @property
    def is_slow(self) -> bool:
        return self.orders == _RIDGE_ORDERS

    def doubled(self) -> "BermudanSequence":
        return replace(self, counts=tuple(count and 2 * count for count in self.counts))

    def checked(self, prices: Array, tolerance: float) -> "BermudanSequence":
        """Takes the slow orders if the prices, one for each Bermudan, converge too slowly for the others."""
        if not self.orders or self.diffuses_over_ridge:
            return self
        is_smooth = richardson.shows_order([2**power for power in range(len(prices))], prices, _SLOWEST_SMOOTH_ORDER)
        too_slow = prices[-1] - prices[-2] > tolerance and not is_smooth
        return replace(self, orders=_RIDGE_ORDERS if too_slow else _SMOOTH_ORDERS)

    def limit(self, taylors: Array) -> Array:
        """The Bermudans are on the first axis."""
        return richardson.tableau(taylors, self.orders)[-1][-1]

    def residuals(self, taylors: Array, problem: Problem) -> Array:
        """Signed measures of the limit's error: several, since one alone may vanish by luck."""
        if not self.orders:
            return np.zeros((2, *taylors.shape[1:]))
        _, once, twice = richardson.tableau(taylors, self.orders)
        rows = [_SAFETY * (twice[-1] - twice[-2]), 0.5 * (twice[-1] - once[-1])]
        if self.is_slow:
            rows += [_EARLIER_SAFETY * change for change in np.diff(twice[:-1], axis=0)]
            rows.append(_doubtful_share(problem, taylors[-1, 0], twice[-1, 0]) * (twice[-1] - taylors[-1]))
        if taylors.ndim > 1 and taylors.shape[1] > 1:
            rows.append(_beside_boundary(problem, taylors[-1], twice[-1]))
        return np.array(rows)


def _beside_boundary(problem: Problem, finest: Array, limit: Array) -> Array:
    """Of the Greeks. Gamma jumps at the boundary, and dates that are too far apart to see that agree on half of it.

    The time value over what the finest Bermudan lacks is about the squared distance, in deviations of its step.
    """
    now, size = float(claim_of(problem).payoff(0.0, problem.model.spots)), problem.model.size
    doubt, gammas = limit - finest, slice(1 + size, 1 + size + size**2)
    distance = max(limit[0] - now, 0.0) / (abs(doubt[0]) + 1e-300) if now > 0 else math.inf
    doubt[0], doubt[gammas] = 0.0, limit[gammas]
    return _BESIDE_SHARE * math.exp(-distance / 2 ** (_BERMUDANS - 1)) * doubt


def _doubtful_share(problem: Problem, finest: float, limit: float) -> float:
    """Of the extrapolation. While no Bermudan shows that waiting beats exercise today, all that it adds is in doubt."""
    now = float(claim_of(problem).payoff(0.0, problem.model.spots))
    return max((limit - now) / (limit - finest), _SLOW_SHARE) if finest <= now < limit else _SLOW_SHARE

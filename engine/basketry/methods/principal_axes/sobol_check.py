"""An outside check on the surpluses.

Coarse grids reach only a short way along the other axes. If the strike lies beyond them, they all agree, and their
surpluses are small however much is missing. Sobol points have no such blind spot, so where that can happen the same
set of grids must also reproduce the sampled European price.
"""

import math
from collections.abc import Sequence
from itertools import combinations

from basketry.execution import Estimate, Rounds
from basketry.methods.principal_axes.basket import Basket
from basketry.methods.principal_axes.european import EuropeanGrids
from basketry.methods.principal_axes.sampling import Sampling
from basketry.methods.principal_axes.shape import shape_of
from basketry.numerics.combination import AdaptiveSet, Index
from basketry.numerics.combination.coefficients import moved

_LARGEST_PERTURBATION = 0.12
_WIDEST_DEVIATION = 0.7
_FURTHEST_STRIKE = 6.0
_SAMPLING_SECONDS = 0.1
_MOST_PAIRED_AXES = 12
# Early exercise can put more value beyond the grids than the European has there.
_MISS_FACTOR = 1.5


def needs_sobol_check(basket: Basket) -> bool:
    """Whether the other axes change the density at the strike by more than a small correction."""
    shape, distance = shape_of(basket), _FURTHEST_STRIKE
    gains, losses = shape.gains, shape.losses
    if min(gains, losses, shape.deviation) > 0:
        distance = min(abs(math.log(gains / losses)) * max(gains, losses) / shape.deviation, distance)
    bent = shape.bend**2 * (1 + distance**2) > _LARGEST_PERTURBATION
    return basket.axes > 1 and (bent or shape.widest > _WIDEST_DEVIATION)


def far_reaching(highest: Index) -> list[Index]:
    """Grids that reach further out along each axis, and along each pair of axes if there are few."""
    origin, axes = (0,) * len(highest), [axis for axis in range(1, len(highest)) if highest[axis]]
    if len(axes) > _MOST_PAIRED_AXES:
        return [moved(origin, axis, 2) for axis in axes]
    pairs = [moved(moved(origin, first, 1), second, 1) for first, second in combinations(axes, 2)]
    return [*(moved(origin, axis, level) for level in (2, 3) for axis in axes), *pairs]


class SobolCheck:
    def __init__(self, basket: Basket, tolerance: float) -> None:
        self.sampling = Sampling(basket)
        self._tolerance = tolerance
        self._family = EuropeanGrids(basket)
        self._grids = AdaptiveSet(self._family.highest)
        self._sampled = Estimate(0.0, math.inf)

    def _sample(self) -> Rounds[None]:
        yield from self.sampling.start()
        yield from self.sampling.refine(self._tolerance / 3, _SAMPLING_SECONDS)
        self._sampled = self.sampling.estimate()

    def follow(self, indices: Sequence[Index]) -> Rounds[None]:
        """Takes in the grids that the refinement has added."""
        if not self._grids.values:
            yield from self._sample()
        if spatial := [index for index in indices if index[0] == 0]:
            self._grids.add(spatial, (yield from self._family.solve(spatial)).tolist())

    @property
    def doubt(self) -> float:
        """What the grids are seen to miss, or what the sample is too rough to rule out within half the tolerance."""
        noise = self._sampled.error or 0.0
        miss = abs(self._grids.total.real - self._sampled.price)
        unseen = min(noise, self._tolerance / 2)
        return _MISS_FACTOR * miss + unseen if miss > noise else unseen

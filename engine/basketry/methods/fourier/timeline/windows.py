"""The log spots' steps between events, and the grid that each event needs."""

import math
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np
from scipy.fft import next_fast_len
from scipy.special import ndtr, ndtri

from basketry.methods.fourier.lattice import Shape
from basketry.methods.fourier.timeline.plan import TimelinePlan, plan_of
from basketry.numerics.arrays import Array
from basketry.problem import Problem, VolatilityCurve

# Level 0's spacing, in the deviations of the product of the steps into and out of an event, and the ratio of levels.
_COARSEST, _REFINEMENT = 2.2, 1.2
# A right's kink is smoothed, not band-limited, so it needs more nodes than a trigger.
_SHARE_WITH_RIGHTS = 0.7
# Events share a spacing, and a window, unless they could save this much. On one axis a change costs more than it saves.
_SPACING_SPREAD, _WINDOW_SHARE, _FEWEST_NODES = 1.6, 0.75, 1500
# A path is counted as leaving on several dates, and as then losing half the largest payment.
_EXITS = 1.5


class Window(NamedTuple):
    """A uniform grid in the log risky spots."""

    origin: Array
    spacing: Array
    shape: Shape

    def nodes(self, axis: int) -> Array:
        return self.origin[axis] + self.spacing[axis] * np.arange(self.shape[axis])


class GaussianWalk(NamedTuple):
    """Of the assets that the timeline reads. Each array after `start` has an entry for each event after today."""

    assets: list[int]
    start: Array
    means: Array
    covariances: Array
    discounts: Array
    escrows: Array

    @property
    def resolutions(self) -> Array:
        """By event and axis: the width, given the other axes, of the product of its steps in and out."""
        precisions = np.linalg.inv(self.covariances).diagonal(axis1=1, axis2=2)
        return (precisions + np.vstack([precisions[1:], precisions[-1:] / 2])) ** -0.5

    def ranges(self, reach: float, grows: bool) -> tuple[Array, Array]:
        """By event and axis. Each holds all before it."""
        centres = self.start + np.cumsum(self.means, axis=0)
        variances = np.cumsum(self.covariances.diagonal(axis1=1, axis2=2), axis=0)
        low, high = centres - reach * np.sqrt(variances), centres + reach * np.sqrt(variances) + grows * variances
        return np.minimum.accumulate(low), np.maximum.accumulate(high)


@lru_cache(maxsize=4)
def walk_of(problem: Problem) -> GaussianWalk:
    model, plan = problem.model, cast(TimelinePlan, plan_of(problem))
    assets = sorted({asset for each in plan.maps if each.extreme for asset, _ in each.extreme.scales}) or [0]
    edges = np.append(0.0, plan.times)
    fine = np.union1d(edges, model.breakpoints(edges[-1]))
    levels = np.array([cast(VolatilityCurve, model.volatilities[asset]).at(fine[:-1]) for asset in assets]).T
    products = levels[:, :, None] * levels[:, None, :] * np.diff(fine)[:, None, None]
    covariances = np.add.reduceat(products, np.searchsorted(fine, edges[:-1]))
    covariances *= model.asset_correlation[np.ix_(assets, assets)]
    means = np.diff(model.log_growth(edges)[:, assets], axis=0) - covariances.diagonal(axis1=1, axis2=2) / 2
    discounts, escrows = model.discount(edges[1:]) / model.discount(edges[:-1]), model.escrow(plan.times)[:, assets]
    return GaussianWalk(assets, np.log(model.risky_spots[assets]), means, covariances, discounts, escrows)


def _wrapped(plan: TimelinePlan, walk: GaussianWalk, reach: float) -> float:
    """What is lost for each unit of the normal tail. A path that wraps round may pick up the largest value."""
    _, high = walk.ranges(reach, plan.grows)
    growth = math.exp(min((high[-1] - walk.start).max(), 200.0)) if plan.grows else 1.0
    discount = max(float(np.cumprod(walk.discounts).max()), 1e-3)
    return _EXITS * 2 * len(walk.assets) * plan.size * growth * discount + 1e-300


def reach_for(plan: TimelinePlan, walk: GaussianWalk, tolerance: float) -> float:
    """In deviations. The tails get more of the tolerance on many axes, where reach is dear."""
    allowance, reach = tolerance * min(1e-3 * 15 ** (len(walk.assets) - 1), 0.25), 4.0
    for _ in range(4 if plan.grows else 1):
        reach = -float(ndtri(np.clip(allowance / _wrapped(plan, walk, reach), 1e-40, 1e-4)))
    return reach


def tail_loss(plan: TimelinePlan, walk: GaussianWalk, reach: float) -> float:
    """With the rounding of the largest values."""
    return _wrapped(plan, walk, reach) * (float(ndtr(-reach)) + 1e-16 * math.sqrt(len(plan.maps)))


def spacings_at(plan: TimelinePlan, walk: GaussianWalk, level: int) -> Array:
    """By event and axis, with runs of events sharing one."""
    share = _COARSEST / _REFINEMENT**level * (_SHARE_WITH_RIGHTS if any(len(m.strikes) for m in plan.maps) else 1.0)
    spacings, first = share * walk.resolutions, 0
    spread = _SPACING_SPREAD ** (3 if len(walk.assets) == 1 else 1)
    while first < len(spacings):
        rest = spacings[first:]
        count = int((np.maximum.accumulate(rest) <= spread * np.minimum.accumulate(rest)).all(axis=1).sum())
        rest[:count] = rest[:count].min(axis=0)
        first += count
    return spacings


def windows_at(plan: TimelinePlan, walk: GaussianWalk, level: int, reach: float) -> list[Window]:
    """One for each event. Of two neighbours with one spacing, the earlier lies on the nodes of the later."""
    spacings, (lows, highs) = spacings_at(plan, walk, level), walk.ranges(reach, plan.grows)
    needed = np.ceil((highs - lows) / spacings).astype(np.int64)
    is_alike = [*(spacings[:-1] == spacings[1:]).all(axis=1).tolist(), False]
    windows: list[Window] = []
    for event, counts in reversed(list(enumerate(needed.tolist()))):
        if is_alike[event]:
            points = math.prod(windows[-1].shape)
            if points <= _FEWEST_NODES or math.prod(counts) >= _WINDOW_SHARE * points:
                windows.append(windows[-1])
                continue
        shape = np.array([next_fast_len(max(count, 4), axis == len(counts) - 1) for axis, count in enumerate(counts)])
        spacing = spacings[event]
        origin = (lows[event] + highs[event] - (shape - 1) * spacing) / 2
        if is_alike[event]:
            later = windows[-1]
            shape, spacing = np.minimum(shape, later.shape), later.spacing
            origin = later.origin + spacing * np.clip(
                np.rint((origin - later.origin) / spacing), 0, later.shape - shape
            )
        windows.append(Window(origin, spacing, tuple(shape.tolist())))
    return windows[::-1]

"""Which timelines the grids take, and at what cost."""

import math
from typing import NamedTuple, cast

import numpy as np

from basketry.methods.fourier.forecast import MOST_SECONDS
from basketry.methods.fourier.timeline.plan import TimelinePlan, plan_of
from basketry.methods.fourier.timeline.windows import GaussianWalk, reach_for, spacings_at, tail_loss, walk_of
from basketry.methods.interface import Cost, Objection
from basketry.methods.lognormal_greeks import RATE_GREEKS, SPOT_GREEKS, chained_greeks
from basketry.problem import Feature, Problem, Script

LEVELS_COMPARED = 3
_MOST_ASSETS = 4
_MOST_BYTES, _MOST_RECORDED_BYTES = 2e9, 4e8
_SETUP_SECONDS, _EVENT_SECONDS, _POINT_SECONDS = 2e-3, 5e-5, 2.5e-8


class GridWork(NamedTuple):
    seconds: float
    memory: float
    recorded: float
    """The further bytes that the Greeks' forward pass needs."""

    @classmethod
    def at(cls, plan: TimelinePlan, walk: GaussianWalk, level: int, reach: float) -> "GridWork":
        low, high = walk.ranges(reach, plan.grows)
        points = 1.25 * np.prod((high - low) / spacings_at(plan, walk, level) + 1, axis=1)
        arrays, cells, rights = np.array([(*each.cash.shape, len(each.strikes)) for each in plan.maps]).T
        seconds = _EVENT_SECONDS * len(points) + _POINT_SECONDS * points @ (arrays + 2 * rights + 0.3)
        memory = 8 * (points * (arrays * (cells + 6) + 3 * cells + 8 * rights + 6)).max()
        return cls(float(seconds), float(memory), float(8 * points @ (arrays + rights + 1)))

    @property
    def is_affordable(self) -> bool:
        return self.seconds <= MOST_SECONDS and self.memory <= _MOST_BYTES

    @property
    def can_record(self) -> bool:
        return self.recorded <= _MOST_RECORDED_BYTES


def likely_level(plan: TimelinePlan, walk: GaussianWalk, tolerance: float) -> int:
    """A fit to the bars of random notes and barriers. One axis is so cheap that it starts finer."""
    digits = math.log10(max(plan.size / tolerance, 1.0))
    return min(max(math.ceil(1.3 * digits - 3), LEVELS_COMPARED - 1) + 2 * (len(walk.assets) == 1), 12)


def own_greeks(problem: Problem, can_record: bool) -> frozenset[str]:
    """Cash that is paid after its event feels the rate for longer than the steps know."""
    has_lags = any(event.lag for event in cast(Script, problem.product).timeline.events)
    names = chained_greeks(problem) - (RATE_GREEKS if has_lags else set())
    return names if can_record else names & SPOT_GREEKS


def limit(problem: Problem) -> Objection | None:
    for feature in (Feature.JUMPS, Feature.STOCHASTIC_VOLATILITY):
        if feature in problem.features:
            return Objection(problem.features[feature], f"a timeline with {feature.value}")
    if (
        len({asset for event in cast(Script, problem.product).timeline.events[1:] for asset in event.assets})
        > _MOST_ASSETS
    ):
        return Objection(("market", "assets"), f"a timeline on more than {_MOST_ASSETS} assets")
    if isinstance(plan := plan_of(problem), str):
        return Objection(("contract",), plan)
    walk = walk_of(problem)
    variances = np.linalg.eigvalsh(walk.covariances)
    if (variances[:, 0] <= 1e-10 * variances[:, -1] + 1e-18).any():
        return Objection(("market",), "a timeline with no volatility, or perfect correlation, between two events")
    if not GridWork.at(plan, walk, LEVELS_COMPARED - 1, reach_for(plan, walk, problem.tolerance)).is_affordable:
        return Objection(("contract",), "a timeline whose events are so close together, on so many assets")
    return None


def cost(problem: Problem) -> Cost:
    plan, walk = cast(TimelinePlan, plan_of(problem)), walk_of(problem)
    level, reach = likely_level(plan, walk, problem.tolerance), reach_for(plan, walk, problem.tolerance)
    works = [GridWork.at(plan, walk, level - coarser, reach) for coarser in range(LEVELS_COMPARED)]
    is_in_reach = works[0].is_affordable and tail_loss(plan, walk, reach) < problem.tolerance
    seconds = _SETUP_SECONDS + sum(work.seconds for work in works) if is_in_reach else math.inf
    return Cost(seconds, works[0].memory, own_greeks(problem, works[0].can_record))

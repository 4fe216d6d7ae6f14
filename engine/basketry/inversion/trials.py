"""Prices the request at values of its unknown, on a held layout where that is possible."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from basketry.execution import Estimate, Resources, Rounds
from basketry.pricing.choice import first_choice
from basketry.pricing.fallback import with_fallback
from basketry.pricing.solving import completed, replayed
from basketry.problem import Problem
from basketry.schema.refusal import Refusal

_HALVINGS = 16
# A survey needs only the sign of each miss.
_SURVEY_LOOSENESS = 10


class Trial(NamedTuple):
    value: float
    miss: float
    """The price less the target."""
    problem: Problem
    estimate: Estimate
    is_whole: bool = False
    """It is what pricing the request at this value gives, Greeks included, but for a note's statistics."""

    @property
    def error(self) -> float:
        """Pinned prices are taken as they are; any other without a bar is trusted only to its tolerance."""
        known = self.estimate.error
        return known if known is not None else 0.0 if self.problem.pinned else self.problem.tolerance

    @property
    def side(self) -> int:
        """The sign of the miss, or 0 if its error leaves that open."""
        rounding = 1e-12 * abs(self.estimate.price)
        return 0 if abs(self.miss) <= self.error + rounding else 1 if self.miss > 0 else -1


def _shape(problem: Problem, value: float) -> object:
    """What a layout depends on. Lowering folds a 0 or a 1 away, which may change a script's state."""
    return problem.features.keys(), tuple(problem.product.event_times), problem.is_settled, value in (0, 1)


@dataclass
class Trials:
    pose: Callable[[float], Problem]
    target: float
    resources: Resources
    made: list[Trial] = field(default_factory=list)
    _held: Trial | None = None

    def allowed(self, value: float, known: float) -> float:
        """`value`, or if the request refuses it, the nearest that it takes on the way there from `known`."""
        if self._takes(value):
            return value
        for _ in range(_HALVINGS):
            middle = (known + value) / 2
            known, value = (middle, value) if self._takes(middle) else (known, middle)
        return known

    def fresh(self, value: float, with_greeks: bool = False) -> Rounds[Trial]:
        whole = self.pose(value)
        problem = whole if with_greeks else replace(whole, greeks=frozenset())
        estimate = yield from with_fallback(problem, self.resources, first_choice(problem))
        estimate = yield from completed(problem, estimate, self.resources)
        self._held = self.record(value, whole, estimate, with_greeks or not whole.greeks)
        return self._held

    def held(self, value: float) -> Rounds[Trial]:
        """On the layout of the latest fresh price, which is let go once it is too coarse to steer by."""
        base, whole = self._held, self.pose(value)
        if base is not None and _shape(base.problem, base.value) == _shape(whole, value):
            with suppress(Refusal):
                estimate = yield from replayed(replace(whole, greeks=frozenset()), base.estimate, self.resources)
                trial = self.record(value, whole, estimate)
                if trial.error > max(2 * base.error, whole.tolerance, abs(trial.miss) / 4):
                    self._held = None
                return trial
        return (yield from self.fresh(value))

    def rough(self, value: float) -> Rounds[Trial | None]:
        with suppress(Refusal):
            whole = self.pose(value)
            problem = replace(whole, greeks=frozenset(), tolerance=_SURVEY_LOOSENESS * whole.tolerance)
            estimate = yield from with_fallback(problem, self.resources, first_choice(problem))
            return self.record(value, problem, estimate)
        return None

    def record(self, value: float, problem: Problem, estimate: Estimate, is_whole: bool = False) -> Trial:
        trial = Trial(value, estimate.price - self.target, problem, estimate, is_whole)
        if not math.isfinite(trial.miss):
            raise Refusal(("solve", "between"), f"The price overflows at {value:g}. Bound the search.", "not_finite")
        self.made.append(trial)
        return trial

    def _takes(self, value: float) -> bool:
        try:
            self.pose(value)
        except Refusal:
            return False
        return True

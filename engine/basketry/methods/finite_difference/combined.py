"""The truncated combination technique: once as pinned, or level by level when there are five diffusions or more."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from basketry.execution import Estimate, Resources, Round, Rounds, WeightedSum
from basketry.methods.finite_difference.domain import Domain
from basketry.methods.finite_difference.errors import Outcome, estimate_of
from basketry.methods.finite_difference.space import Resolution, solver_settings
from basketry.methods.finite_difference.tasks import DOMAIN_MARGIN, LONGEST_SECONDS, GridOutput, Sizing
from basketry.numerics.arrays import Array
from basketry.numerics.combination import Index, truncated_combination
from basketry.schema.refusal import Refusal

Weights = dict[Resolution, float]

COARSEST_LEVEL = 3
_DEFAULT_LEVELS = {1: 9, 2: 8, 3: 7}
_FEWEST_LEVELS_FOR_AN_ERROR = 4


@dataclass(frozen=True)
class Combination:
    level: int
    coarsest: tuple[int, ...]
    fixed: tuple[int, ...]  # the axes that stay at their coarsest level
    steps: int

    def grids(self, lowered: int = 0) -> dict[Index, int]:
        level = self.level - lowered
        coarsest = [low if axis in self.fixed else min(low, level) for axis, low in enumerate(self.coarsest)]
        return truncated_combination(level, coarsest, self.fixed)


@dataclass(frozen=True)
class CombinedLayout:
    domain: Domain
    combination: Combination


def pinned_combination(sizing: Sizing) -> Combination:
    """The request's settings, with defaults for the rest."""
    settings = solver_settings(sizing.problem)
    truncation, fixed = settings.truncation, settings.fixed_levels or {}
    named = truncation if isinstance(truncation, dict) else {}
    for field, levels in (("truncation", named), ("fixed_levels", fixed)):
        for name in sorted(levels.keys() - set(sizing.names)):
            message = f"There is no axis '{name}'. The axes of this problem are {', '.join(sizing.names)}."
            raise Refusal(("method", field, name), message)
    highest = max(named.values(), default=0) if isinstance(truncation, dict) else truncation or 0
    level = settings.level or max(_DEFAULT_LEVELS.get(sizing.dimensions, 5), highest)
    if highest > level:
        raise Refusal(
            ("method", "truncation"), f"The truncation is above the level, {level}. Lower it to that or less."
        )
    default = truncation if isinstance(truncation, int) else max(min(COARSEST_LEVEL, level), (level + 1) // 2)
    coarsest = tuple(fixed.get(name) or named.get(name, default) for name in sizing.names)
    held = tuple(axis for axis, name in enumerate(sizing.names) if name in fixed)
    return Combination(level, coarsest, held, settings.steps or _default_steps(sizing, level))


def _default_steps(sizing: Sizing, level: int) -> int:
    return max(2 ** (level - (0 if sizing.american else 1)), 4 * len(sizing.states), 8)


class CombinationPlan:
    """The weighted grids of a combination, and of the comparisons that measure each part of its error."""

    def __init__(self, sizing: Sizing, combination: Combination) -> None:
        self.sizing, self.combination = sizing, combination
        self.weights = self._weights(combination.grids())
        self.errors = self._errors() if combination.level >= _FEWEST_LEVELS_FOR_AN_ERROR else []
        self.resolutions = list(dict.fromkeys(each for weights in (self.weights, *self.errors) for each in weights))

    def _resolution(self, levels: Sequence[int]) -> Resolution:
        cells = tuple(2**level for level in levels)
        return Resolution(cells, self.combination.steps, pinned=True, state_names=self.sizing.state_names)

    def _weights(self, grids: Mapping[Index, int]) -> Weights:
        return {self._resolution(levels): float(weight) for levels, weight in grids.items()}

    def _errors(self) -> list[Weights]:
        """The last two changes of level; then, on one grid, shorter steps, a wider domain and coarser fixed axes."""
        previous = self.combination.grids(1)
        below, lowest = self._weights(previous), self._weights(self.combination.grids(2))
        caution = 1.0 if self.sizing.expected_order > 2 else 2.0
        errors = [_difference(caution, self.weights, below), _difference(caution / 4, below, lowest)]
        levels = max(previous, key=lambda each: (sum(each), -max(each)))
        probe = self._resolution(levels)
        errors.append(_difference(3.0, {replace(probe, multiple=2): 1.0}, {probe: 1.0}))
        errors.append(_difference(2.0, {replace(probe, margin=DOMAIN_MARGIN): 1.0}, {probe: 1.0}))
        for axis in self.combination.fixed:
            step, safety = (-1, 1.0) if levels[axis] > COARSEST_LEVEL else (1, 3.0)
            other = self._resolution([level + step * (index == axis) for index, level in enumerate(levels)])
            errors.append(_difference(safety, {other: 1.0}, {probe: 1.0}))
        return errors

    def seconds(self) -> float:
        return sum(map(self.sizing.seconds, self.resolutions))

    def memory(self) -> float:
        return max(map(self.sizing.memory, self.resolutions))

    def run(
        self, domain: Domain, known: dict[Resolution, GridOutput], best: Estimate | None = None
    ) -> Rounds[Estimate | None]:
        """Solves the grids that are not `known` yet. None if one of them overflowed."""
        fresh = [each for each in self.resolutions if each not in known]
        tasks = [self.sizing.task(domain, each, components=int(each in self.weights)) for each in fresh]
        known.update(zip(fresh, (yield Round(tasks, estimate=best)), strict=True))

        def total(weights: Weights) -> Array:
            return WeightedSum(list(weights.values()))([known[each].reading for each in weights])

        finite = [np.isfinite(known[each].reading).all() for each in self.resolutions]
        if not all(finite[: len(self.weights)]):
            return None
        residuals = np.array(list(map(total, self.errors))) if self.errors and all(finite) else None
        outputs = [known[each] for each in self.weights]
        hidden, solved = (
            reduce(np.minimum, (each.hidden for each in outputs)),
            not any(each.unsolved for each in outputs),
        )
        outcome = Outcome(total(self.weights), residuals, hidden, solved)
        return estimate_of(self.sizing, domain, outcome, self._resolved(), CombinedLayout(domain, self.combination))

    def _resolved(self) -> dict[str, object]:
        levels = dict(zip(self.sizing.names, self.combination.coarsest, strict=True))
        fixed = {self.sizing.names[axis]: levels.pop(self.sizing.names[axis]) for axis in self.combination.fixed}
        truncation = next(iter(levels.values())) if len(set(levels.values())) == 1 else levels
        steps = sum(self.sizing.steps(self.resolutions[0]))
        return {"level": self.combination.level, "truncation": truncation, "fixed_levels": fixed, "steps": steps}


def _difference(scale: float, plus: Weights, minus: Weights) -> Weights:
    return {each: scale * (plus.get(each, 0.0) - minus.get(each, 0.0)) for each in plus | minus}


def first_combination(sizing: Sizing) -> Combination:
    level = COARSEST_LEVEL + 1
    return Combination(level, (COARSEST_LEVEL,) * len(sizing.names), (), 2 * _default_steps(sizing, level))


def refine(sizing: Sizing, domain: Domain, resources: Resources) -> Rounds[Estimate | None]:
    """Raises the level or doubles the steps, whichever errs more, until the tolerance is met."""
    plan, best = CombinationPlan(sizing, first_combination(sizing)), None
    known: dict[Resolution, GridOutput] = {}
    while True:
        best = yield from plan.run(domain, known, best)
        if best is None or best.error is None or best.meets(sizing.problem.tolerance):
            return best
        combination, in_time = plan.combination, abs(best.residuals[2])
        if in_time > sizing.problem.tolerance / 2:
            combination = replace(combination, steps=2 * combination.steps)
        if np.sqrt(max(best.error**2 - in_time**2, 0.0)) > sizing.problem.tolerance * 0.85:
            combination = replace(combination, level=combination.level + 1)
        plan = CombinationPlan(sizing, combination)
        if plan.seconds() > 2 * LONGEST_SECONDS or plan.memory() > resources.memory:
            return best

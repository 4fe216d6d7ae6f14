"""The paper's own form: the first few eigenvectors kept whole, and corrections from the others (section 3)."""

import math
from dataclasses import dataclass, replace
from itertools import combinations
from typing import cast

import numpy as np

from basketry.execution import Estimate, Round, Solve, Task
from basketry.execution.inline import finish
from basketry.methods.principal_axes.adaptive import BasketLayout, replay_basket, solve_basket
from basketry.methods.principal_axes.axes import covariance_rotation
from basketry.methods.principal_axes.basket import Basket, basket_of_option, covariance_root
from basketry.methods.principal_axes.forecast import expected_seconds
from basketry.numerics.arrays import Array
from basketry.problem import Problem
from basketry.schema.refusal import Refusal
from basketry.schema.settings import PrincipalAxesSettings

_MOST_COMPONENTS = 20_000
_TOLERANCE_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class ExpansionLayout:
    rotation: Array
    components: list[BasketLayout]


def _resolution(problem: Problem) -> tuple[int, int]:
    settings, size = cast(PrincipalAxesSettings, problem.settings), problem.model.size
    kept = settings.components or 1
    if kept > size:
        raise Refusal(("method", "components"), f"There are only {size} axes. Send at most {size} components.")
    return kept, min(1 if settings.order is None else settings.order, size - kept)


def expansion_terms(problem: Problem) -> dict[tuple[int, ...], int]:
    """The axes of each component, and its coefficient."""
    kept, order = _resolution(problem)
    others = range(kept, problem.model.size)
    if order == len(others):
        return {tuple(range(problem.model.size)): 1}
    if sum(math.comb(len(others), count) for count in range(order + 1)) > _MOST_COMPONENTS:
        raise Refusal(("method", "order"), f"This order needs more than {_MOST_COMPONENTS} components. Lower it.")
    return {
        (*range(kept), *added): (-1) ** (order - count) * math.comb(len(others) - count - 1, order - count)
        for count in range(order + 1)
        for added in combinations(others, count)
    }


def _component(reduced: Basket, tolerance: float, layout: BasketLayout | None) -> Estimate:
    return finish(replay_basket(reduced, layout) if layout else solve_basket(reduced, tolerance))[0]


def solve_expansion(problem: Problem, layout: ExpansionLayout | None = None) -> Solve:
    """The error of the expansion itself is unknown, so none is stated."""
    terms, (kept, order) = expansion_terms(problem), _resolution(problem)
    root = covariance_root(problem.model.covariance(0.0, problem.maturity))
    rotation = layout.rotation if layout else covariance_rotation(root)
    basket = basket_of_option(problem, merged=False).turned(rotation)
    weights = np.array(list(terms.values()), dtype=float)
    tolerance = _TOLERANCE_SHARE * problem.tolerance / math.sqrt(weights @ weights)
    layouts = layout.components if layout else [None] * len(terms)
    seconds = {size: expected_seconds(basket.truncated(list(range(size))), tolerance) for size in set(map(len, terms))}
    # Each task gets only its own axes, or a round would send the square of the assets for every component.
    bare = replace(basket, exposure=basket.exposure[:, :0])
    tasks = [
        Task("component", _component, (bare.truncated(list(axes)), tolerance, own), min(seconds[len(axes)], 60.0))
        for axes, own in zip(terms, layouts, strict=True)
    ]
    estimates: list[Estimate] = yield Round(tasks)
    combined = Estimate(
        price=float(weights @ [each.price for each in estimates]),
        error=None,
        settings={"components": kept, "order": order},
        layout=ExpansionLayout(rotation, [each.layout for each in estimates]),
        residuals=np.concatenate([weight * each.residuals for weight, each in zip(weights, estimates, strict=True)]),
    )
    if all(each.meets(problem.tolerance) for each in estimates):
        return combined
    return replace(combined, warnings=("Some components missed the tolerance. Keep fewer axes, or loosen it.",))

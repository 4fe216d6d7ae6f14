"""Refines the lattices, extrapolating, for as long as that is cheap. `auto` turns to grids if it is not enough."""

import math
from typing import cast

from basketry.execution import Estimate, Resources, Round, Solve, Task
from basketry.methods.interface import sample_problem
from basketry.methods.trinomial.lattice import VARIANCE, lattice_value
from basketry.methods.trinomial.plan import LatticePlan, plan_of
from basketry.methods.trinomial.scope import MOST_SECONDS, SIZES, cost, least_seconds
from basketry.numerics.richardson import remainder
from basketry.problem import Option, Problem

# The bar's weights on the change of the extrapolated value, on the extrapolation itself, on the spread among the
# offsets, and on the time value a cell from a spot that lies beside the boundary.
_CHANGE, _EXTRAPOLATION, _SPREAD, _BESIDE = 1.0, 0.4, 0.5, 0.5
# The price's changes may vanish by luck, but not together with that of its slope over this share of a deviation.
_TILT = 0.7
_ROUNDING = 1e-15  # a step
_OVERSHOOT = 1.15


def _estimate(problem: Problem, plan: LatticePlan, multiple: int) -> Estimate:
    """With that `multiple` of the fewest steps."""
    option = cast(Option, problem.product)
    holding, steps = float(option.weights.dot(problem.model.spots)), SIZES[-1] * multiple * sum(plan.steps.tolist())
    terms = holding, option.strike, float(option.sign), plan.periods, plan.ranges
    (coarse, *_), (middle, earlier_slope, earlier_spread, _), (fine, slope, spread, beside) = (
        lattice_value(*terms, plan.steps * (size * multiple), plan.cell / math.sqrt(size * multiple)) for size in SIZES
    )
    price, before = fine + remainder(fine - middle, 2), middle + remainder(middle - coarse, 2)
    tilt = _TILT * remainder(slope - earlier_slope, 2) * math.sqrt(sum(plan.periods[:, VARIANCE].tolist()))
    error = _CHANGE * abs(price - before) + _EXTRAPOLATION * math.hypot(price - fine, tilt) + _BESIDE * beside
    error += _SPREAD * max(spread, earlier_spread / 4) + plan.tail_loss + _ROUNDING * steps * abs(price)
    return Estimate(max(price, option.sign * (holding - option.strike), 0.0), error, {"steps": steps}, layout=multiple)


def _refined(problem: Problem, multiple: int) -> Estimate:
    """The bar falls as the steps grow."""
    plan = plan_of(problem)
    most = max(int((MOST_SECONDS / least_seconds(plan)) ** (2 / 3)), 1)
    multiple = min(multiple, most)
    while True:
        estimate = _estimate(problem, plan, multiple)
        wanted = multiple * _OVERSHOOT * cast(float, estimate.error) / problem.tolerance
        if estimate.meets(problem.tolerance) or multiple == most or not wanted < 3 * most:
            return estimate
        multiple = min(math.ceil(wanted), most)


def replay(problem: Problem, layout: int, resources: Resources) -> Solve:
    (estimate,) = yield Round([Task("lattice", _refined, (problem, layout), cost(problem).seconds)])
    return cast(Estimate, estimate)


def solve(problem: Problem, resources: Resources) -> Solve:
    return replay(problem, 1, resources)


def warm() -> None:
    put = {"type": "option", "right": "put", "strike": 1.0, "maturity": 1.0, "exercise": "american"}
    _refined(sample_problem({"rate": 0.05, "assets": [{"name": "A", "spot": 1.0, "volatility": 0.2}]}, put), 1)

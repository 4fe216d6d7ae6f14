"""Prices one basket to a tolerance, or again on the layout of an earlier price."""

from dataclasses import dataclass

from basketry.execution import Estimate, Round, Rounds
from basketry.execution.rounds import amended
from basketry.methods.principal_axes.axes import basket_rotation
from basketry.methods.principal_axes.basket import Basket
from basketry.methods.principal_axes.early_exercise import EarlyExerciseGrids, reach_for
from basketry.methods.principal_axes.european import EuropeanGrids
from basketry.methods.principal_axes.family import Family
from basketry.methods.principal_axes.forecast import first_depth
from basketry.methods.principal_axes.lattice import LatticeExtent
from basketry.methods.principal_axes.refinement import GridLayout, Refinement
from basketry.methods.principal_axes.sampling import SampleLayout, Sampling
from basketry.methods.principal_axes.sobol_check import SobolCheck, needs_sobol_check
from basketry.numerics.arrays import Array

# Planned work on one thread, after which the method gives up.
BUDGET_SECONDS = 40.0
_GRIDS_ALONE_SECONDS = 0.03

Solver = Refinement | Sampling


@dataclass(frozen=True, eq=False)
class BasketLayout:
    rotation: Array
    extent: LatticeExtent
    resolution: tuple[int, ...]
    nodes: GridLayout | SampleLayout


def _family(basket: Basket, extent: LatticeExtent, sweeps: bool) -> Family:
    return EarlyExerciseGrids(basket, extent, sweeps) if basket.option.has_decisions else EuropeanGrids(basket)


def _with_exercise_today(basket: Basket, estimate: Estimate) -> Estimate:
    """The grids value holding on. Raising that to what is certain can only lessen the error."""
    least = basket.exercise_value if basket.option.exercisable_today else 0.0
    if estimate.price >= least or (basket.option.digital or 0.0) < 0:
        return estimate
    error = max((estimate.error or 0.0) - (least - estimate.price), 1e-15 * basket.scale)
    return estimate.but(price=least, error=error, residuals=0 * estimate.residuals)


def _with_sure_amounts(basket: Basket, estimate: Estimate) -> Estimate:
    estimate = _with_exercise_today(basket, estimate)
    return estimate.but(price=estimate.price + basket.cash) if basket.cash else estimate


def _race(refinement: Refinement, tolerance: float, budget: float) -> Rounds[Solver]:
    """Slow grids get a part of the time that Sobol points would need; then the points take over."""
    yield from refinement.refine(tolerance, _GRIDS_ALONE_SECONDS)
    if refinement.error <= max(tolerance, 2 * refinement.family.floor):
        return refinement
    sampling = refinement.sobol_check.sampling if refinement.sobol_check else Sampling(refinement.family.basket)
    yield from sampling.start(refinement.estimate())
    yield from refinement.refine(tolerance, min(sampling.seconds_needed(tolerance), budget) / 4)
    if refinement.error <= tolerance:
        return refinement
    yield from sampling.refine(tolerance, budget)
    return refinement if refinement.error < (sampling.estimate().error or 0.0) else sampling


def _finished(basket: Basket, solver: Solver, rotation: Array, extent: LatticeExtent) -> tuple[Estimate, Solver]:
    estimate = _with_sure_amounts(basket, solver.estimate())
    return estimate.but(layout=BasketLayout(rotation, extent, basket.resolution, estimate.layout)), solver


def solve_basket(
    basket: Basket, tolerance: float, budget: float = BUDGET_SECONDS, sweeps: bool = False, near_boundary: bool = False
) -> Rounds[tuple[Estimate, Solver]]:
    """The estimate, and the solver, which can still give derivatives."""

    def floored(work: Round) -> Round:
        return work.after(_with_sure_amounts(basket, work.estimate)) if work.estimate else work

    rotation, extent = basket_rotation(basket), LatticeExtent(reach_for(basket, tolerance), near_boundary)
    solver: Solver
    turned = basket.turned(rotation)
    sobol_check = SobolCheck(turned, tolerance) if needs_sobol_check(basket) else None
    depth = 1 if sobol_check or basket.option.has_decisions else first_depth(basket, tolerance)
    solver = refinement = Refinement(_family(turned, extent, sweeps), sobol_check, depth)
    if basket.option.has_decisions:
        yield from amended(refinement.refine(tolerance, budget), floored)
    else:
        solver = yield from amended(_race(refinement, tolerance, budget), floored)
    return _finished(basket, solver, rotation, extent)


def replay_basket(basket: Basket, layout: BasketLayout, sweeps: bool = False) -> Rounds[tuple[Estimate, Solver]]:
    turned = basket.turned(layout.rotation)
    solver: Solver
    if isinstance(layout.nodes, SampleLayout):
        solver = Sampling(turned, layout.nodes)
        yield from solver.extend(layout.nodes.points)
    else:
        solver = Refinement(_family(turned, layout.extent, sweeps))
        yield from solver.replay(layout.nodes)
    return _finished(basket, solver, layout.rotation, layout.extent)

"""Refines turned lattices until the tolerance is met.

The error has four sources: the scatter among a level's replicates, a bias that they share and that shows between
levels, the tails, and for an American claim the extrapolation over dates.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from basketry.execution import Estimate, Resources, Rounds, Solve
from basketry.methods.fourier.american import BermudanSequence
from basketry.methods.fourier.components import Component, ComponentSolver, chained_names
from basketry.methods.fourier.errors import OWN_GREEKS, estimate_from, tail_residuals
from basketry.methods.fourier.forecast import Forecast, least_refinement, noise_order
from basketry.methods.fourier.lattice import Lattice
from basketry.methods.fourier.payoff import claim_of, directions, has_ridge
from basketry.methods.fourier.tails import ChernoffTails
from basketry.methods.fourier.turned import REPLICATES, WhitenedAxes, sharpness
from basketry.numerics import richardson
from basketry.numerics.arrays import Array
from basketry.numerics.replicates import residuals_of_mean
from basketry.problem import FormulaClaim, Problem, RandomClock

_MOST_DATES = 4096
_LEVELS_COMPARED = 3
# However far apart two levels are, their difference is not trusted to shrink by more than this ratio's power.
_TRUSTED_RATIO = 1.5
_MOST_GROWTH = 12.0
_SHARP_RIDGE = 6.0
# A first round that is planned to take more seconds than this is preceded by a glimpse.
_PATIENCE = 1.5
_WIDEST_TRUSTED_SPACING = 1.0
_TOO_COARSE = "The largest grid that the Fourier method can afford is too coarse for an error bar. Name another method."


@dataclass(frozen=True)
class _Level:
    spacing: float
    lattices: tuple[Lattice, ...]


@dataclass(frozen=True)
class TurnedLayout:
    space: WhitenedAxes
    levels: tuple[_Level, ...]
    """Coarsest first."""
    bermudans: BermudanSequence

    @property
    def components(self) -> list[Component]:
        lattices = [lattice for level in self.levels for lattice in level.lattices]
        return [Component(lattice, count) for count in self.bermudans.counts for lattice in lattices]

    @property
    def finest(self) -> Lattice:
        return self.levels[-1].lattices[0]

    @property
    def sharpness(self) -> float:
        return sharpness(self.space.problem, self.finest, self.bermudans.counts[-1])


@dataclass(frozen=True)
class _Review:
    estimate: Estimate
    grid_error: float
    date_error: float
    tail_error: float


def _bias_order(layout: TurnedLayout) -> float:
    """Once the nodes resolve a step the bias falls quickly. Until then it is a finite difference scheme's."""
    problem, claim = layout.space.problem, claim_of(layout.space.problem)
    on_clock = isinstance(problem.model.jumps, RandomClock)
    # The peak of a random clock's law, or an American holder, may sit right on a kink.
    on_kink = on_clock or (claim.american and has_ridge(problem))
    slowest = 1.0 if on_kink or layout.bermudans.is_slow else 2.0
    # A formula's ramps are of second order only. So, near its peak, is any smoothing against a random clock's law.
    ramps = isinstance(claim, FormulaClaim) and claim.is_discontinuous and layout.finest.smoothing.any()
    fastest = 2.0 if ramps or on_clock else 4.0
    return float(np.clip(1.0 + layout.sharpness, slowest, fastest))


def _grid_residuals(layout: TurnedLayout, taylors: Array) -> tuple[Array, Array]:
    """The scatter and the bias of the finest level's mean, from Taylor coefficients by level and replicate."""
    ratios = np.array([level.spacing / layout.levels[-1].spacing for level in layout.levels])
    means, order = taylors.mean(axis=1), noise_order(layout.space.problem, layout.space.axes)
    scatter = residuals_of_mean(*(taylors / ratios[:, None, None] ** order)[-2:])
    trusted = ratios[:-1] * min(1.0, _TRUSTED_RATIO / ratios[-2])
    return scatter, richardson.remainder(means[-1] - means[:-1], _bias_order(layout), trusted[:, None])


def _reviewed(solver: ComponentSolver, layout: TurnedLayout, taylors: Array, tails: ChernoffTails) -> _Review:
    problem, bermudans = solver.problem, layout.bermudans
    limits = bermudans.limit(taylors)
    loss = float(np.mean([tails.loss(lattice, problem) for lattice in layout.levels[-1].lattices]))
    sources = [
        *_grid_residuals(layout, limits),
        bermudans.residuals(taylors[:, -1].mean(axis=1), problem),
        tail_residuals(problem, tails, loss, solver.with_greeks, solver.chained),
    ]
    settings = {"grid": "full", "partitions": solver.partitions, "points": list(layout.finest.shape)}
    settings |= {"dates": bermudans.counts[-1]} if bermudans.orders else {}
    scatter, bias, dates, tail = (float(np.linalg.norm(source[:, 0])) for source in sources)
    estimate = estimate_from(problem, limits[-1].mean(axis=0), sources, settings, layout, solver.chained)
    return _Review(estimate, scatter + bias, dates, tail)


def _solved(solver: ComponentSolver, layout: TurnedLayout, best: Estimate | None) -> Rounds[Array]:
    """Taylor coefficients by Bermudan, level and replicate."""
    taylors = yield from solver.solve(layout.components, best)
    return taylors.reshape(len(layout.bermudans.counts), len(layout.levels), REPLICATES, -1)


def _solver(problem: Problem, space: WhitenedAxes, resources: Resources) -> ComponentSolver:
    with_greeks = bool(problem.greeks & OWN_GREEKS or chained_names(problem)) and space.spans_payoff
    return ComponentSolver(problem, resources, with_greeks, coupled=problem.model.jumps is not None)


def _improved(layout: TurnedLayout, review: _Review, forecast: Forecast, seed: int) -> TurnedLayout | None:
    """More dates or a finer level, whichever error is the larger. None if that is beyond the method's limits."""
    space, bermudans, spacing = layout.space, layout.bermudans, layout.levels[-1].spacing
    room = space.problem.tolerance - review.tail_error
    if room <= 0 and review.tail_error > review.grid_error + review.date_error:
        return None
    # Nodes that cannot resolve a step hide a ridge from further dates.
    blurred = bermudans.diffuses_over_ridge and layout.sharpness < _SHARP_RIDGE
    if review.date_error > review.grid_error and not blurred:
        affordable = forecast.affords(spacing, bermudans.doubled())
        return (
            replace(layout, bermudans=bermudans.doubled())
            if affordable and (bermudans.counts[-1] or 0) < _MOST_DATES
            else None
        )
    target = max(0.7 * (room - review.date_error), 0.3 * abs(room), 1e-300)
    wanted = (review.grid_error / target) ** (1 / noise_order(space.problem, space.axes))
    least = least_refinement(space.axes)
    for ratio in (max(min(wanted, _MOST_GROWTH ** (1 / space.axes)), least), least):
        finer = spacing / ratio
        if forecast.affords(finer, bermudans):
            level = _Level(finer, space.lattices(finer, seed))
            return replace(layout, levels=(*layout.levels, level)[-_LEVELS_COMPARED:])
    return None


def _glimpse(solver: ComponentSolver, layout: TurnedLayout) -> Solve:
    """The coarsest level alone, so that a time limit has something to return."""
    taylors = yield from solver.solve(
        [Component(each, layout.bermudans.counts[0]) for each in layout.levels[0].lattices]
    )
    estimate = estimate_from(solver.problem, taylors.mean(axis=0)[:1], [np.zeros((1, 1))], {"grid": "full"}, None)
    return replace(estimate, error=None, warnings=("Only the coarsest grids were solved, which gives no error bar.",))


def solve(problem: Problem, resources: Resources) -> Solve:
    space, bermudans = WhitenedAxes.of(problem), BermudanSequence.first(problem)
    forecast, solver = Forecast.of(space), _solver(problem, space, resources)
    spacings = forecast.first_spacing(bermudans) * least_refinement(space.axes) ** np.arange(_LEVELS_COMPARED)[::-1]
    levels = tuple(_Level(spacing, space.lattices(spacing, seed)) for seed, spacing in enumerate(spacings.tolist()))
    layout, seed = TurnedLayout(space, levels, bermudans), len(levels)
    best = (yield from _glimpse(solver, layout)) if solver.seconds(layout.components) > _PATIENCE else None
    while True:
        taylors = yield from _solved(solver, layout, best)
        layout = replace(
            layout, bermudans=layout.bermudans.checked(taylors[:, -1, :, 0].mean(axis=1), problem.tolerance)
        )
        review = _reviewed(solver, layout, taylors, space.tails)
        best = review.estimate
        if layout.levels[-1].spacing > _WIDEST_TRUSTED_SPACING:
            return replace(best, error=None, warnings=(_TOO_COARSE,))
        if best.meets(problem.tolerance) or not math.isfinite(best.price):
            return best
        improved, seed = _improved(layout, review, forecast, seed), seed + 1
        if improved is None or not all(map(solver.fits, improved.levels[-1].lattices)):
            return replace(best, warnings=(_shortfall(review),))
        layout = improved


def _shortfall(review: _Review) -> str:
    if review.tail_error > review.grid_error + review.date_error:
        return "The payoff's tail is too heavy, or rounding too coarse, for this tolerance. Loosen it."
    limit = "exercise dates" if review.date_error > review.grid_error else "grid points"
    return f"The tolerance needs more {limit} than the Fourier method can afford. Loosen it, or name another method."


def replay(problem: Problem, layout: TurnedLayout, resources: Resources) -> Solve:
    """A shift that takes the spots off the lattices, or out of their span, is solved afresh."""
    tails, lattice = ChernoffTails.of(problem, layout.space.tails.stages), layout.finest
    seen = directions(problem)
    off_lattice = seen - seen @ lattice.basis @ lattice.reader
    before = layout.space.tails.loss(lattice, layout.space.problem)
    escapes = tails.loss(lattice, problem) > max(problem.tolerance, 5 * before)
    if escapes or tails.increments[-1].along(off_lattice).deviations.max() > 1e-6:
        return (yield from solve(problem, resources))
    solver = _solver(problem, layout.space, resources)
    return _reviewed(solver, layout, (yield from _solved(solver, layout, None)), tails).estimate

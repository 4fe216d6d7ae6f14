"""The paper's grids: an axis for each asset with 2^level points, alone or in the sparse combination."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from basketry.execution import Estimate, Resources, Solve
from basketry.methods.fourier import components
from basketry.methods.fourier.american import BermudanSequence
from basketry.methods.fourier.components import Component, ComponentSolver, settings_of
from basketry.methods.fourier.errors import OWN_GREEKS, estimate_from, tail_residuals
from basketry.methods.fourier.forecast import MOST_SECONDS
from basketry.methods.fourier.lattice import Lattice, exercise_dates, smoothing_cells
from basketry.methods.fourier.payoff import claim_of
from basketry.methods.fourier.process import known_path
from basketry.methods.fourier.tails import ChernoffTails
from basketry.numerics.arrays import Array
from basketry.numerics.combination import Index, truncated_combination
from basketry.problem import Option, Problem

_DEFAULT_BASE, _DEFAULT_DEPTH = 3, 3
_NARROWEST_DEVIATION = 1e-4
# Divided by 4^level, so that the tails' error falls in step with that of a second-order rule.
_TAIL_SHARE = 0.1
# Where a strike should lie within its cell: the trapezoid rule's leading error vanishes there.
_KINK_PLACE, _STEP_PLACE = 0.5 - math.sqrt(1 / 12), 0.5
# The weights of the last changes from level to level in the error. Sparse grids converge slowly and unevenly.
_CHANGE_WEIGHTS = {"full": np.array([1.0, 0.25]), "sparse": np.array([3.0, 2.0, 1.0])}


@dataclass(frozen=True)
class AlignedResolution:
    grid: str
    level: int
    base: int
    axes: int

    @classmethod
    def asked(cls, problem: Problem) -> "AlignedResolution":
        settings = settings_of(problem)
        grid = settings.grid or ("full" if settings.base is None else "sparse")
        base = settings.base or min(_DEFAULT_BASE, settings.level or _DEFAULT_BASE)
        return cls(grid, settings.level or base + _DEFAULT_DEPTH, base, problem.model.size)

    @property
    def largest_exponent(self) -> int:
        """The largest grid has two to this power points."""
        return self.level + (self.axes - 1) * (self.level if self.grid == "full" else self.base)

    def combination(self, coarser: int = 0) -> dict[Index, int]:
        level = max(self.level - coarser, 1)
        return truncated_combination(level, [level if self.grid == "full" else min(self.base, level)] * self.axes)

    def seconds(self, problem: Problem) -> float:
        layers = range(min(self.axes, self.level - self.base + 1)) if self.grid == "sparse" else ()
        counts = [math.comb(self.level - self.base - layer + self.axes - 1, self.axes - 1) for layer in layers] or [1]
        dates = [len(exercise_dates(problem, count)) for count in BermudanSequence.first(problem).counts]
        partitions = (settings_of(problem).partitions or 1) if claim_of(problem).european else 1
        return partitions * sum(
            grids * components.seconds(problem, [2.0 ** (self.largest_exponent - layer)] * steps, True, partitions)
            for layer, grids in enumerate(counts)
            for steps in dates
        )


@dataclass(frozen=True, eq=False)
class _Grids:
    """The lattices of one problem by their levels. An axis depends on its own level alone, as combining needs."""

    problem: Problem
    tails: ChernoffTails
    _lattices: dict[Index, Lattice] = field(default_factory=dict)
    _axes: dict[int, tuple[Array, Array]] = field(default_factory=dict)

    def lattice(self, levels: Index) -> Lattice:
        if levels not in self._lattices:
            spacings, offset = np.transpose([np.array(self._axis(level))[:, axis] for axis, level in enumerate(levels)])
            shapes, ceiling = 2 ** np.array([levels]), self.tails.ceiling(self.problem.tolerance)
            smoothing = smoothing_cells(spacings / self._deviations) * (self._strikes() is None)
            self._lattices[levels] = Lattice(
                self.problem, np.diag(spacings), offset, np.ones(1), 0 * shapes, shapes, ceiling, smoothing
            )
        return self._lattices[levels]

    @property
    def _deviations(self) -> Array:
        return np.maximum(self.tails.increments[-1].deviations, _NARROWEST_DEVIATION)

    def _axis(self, level: int) -> tuple[Array, Array]:
        """Each asset's spacing, and its known path's place among the nodes. Few points reach less far."""
        if level not in self._axes:
            deviations = self._deviations
            allowance = self.tails.size * _TAIL_SHARE / 4**level
            reach = np.maximum(self.tails.reach(np.diag(deviations), np.diag(1 / deviations), allowance)[0], 1.0)
            spacings = deviations * reach.sum(axis=1) / 2**level
            offset = deviations * reach[:, 0] / spacings - 0.5
            if (strikes := self._strikes()) is not None:
                place = _STEP_PLACE if self.problem.product.is_discontinuous else _KINK_PLACE
                offset -= (offset + strikes / spacings - place + 0.5) % 1 - 0.5
            self._axes[level] = spacings, offset
        return self._axes[level]

    def _strikes(self) -> Array | None:
        """For a maximum or a minimum, the log of each asset's strike relative to its known path."""
        option = self.problem.product
        if not isinstance(option, Option) or option.on not in ("max", "min"):
            return None
        levels = option.weights * np.exp(known_path(self.problem.model, np.array([option.maturity]))[0])
        crosses = levels * option.strike > 0
        return np.log(np.divide(option.strike, levels, out=np.ones(len(levels)), where=crosses))


@dataclass(frozen=True)
class AlignedLayout:
    grids: _Grids
    resolution: AlignedResolution
    bermudans: BermudanSequence
    compares: bool
    """Whether coarser levels are solved too, for an error bar or the errors of Greeks."""


def _price(solver: ComponentSolver, layout: AlignedLayout, best: Estimate | None = None) -> Solve:
    problem, resolution, bermudans = solver.problem, layout.resolution, layout.bermudans
    weights = _CHANGE_WEIGHTS[resolution.grid] if layout.compares else np.zeros(0)
    combinations = [resolution.combination(coarser) for coarser in range(len(weights) + 1)]
    indices = list(dict.fromkeys(index for combination in combinations for index in combination))
    wanted = [Component(layout.grids.lattice(index), count) for index in indices for count in bermudans.counts]
    taylors = yield from solver.solve(wanted, best, len(combinations[0]) * len(bermudans.counts))
    coefficients = np.array([[combination.get(index, 0) for index in indices] for combination in combinations])
    combined = np.einsum("lg,grj->rlj", coefficients, taylors.reshape(len(indices), len(bermudans.counts), -1))
    limits, tails = bermudans.limit(combined), ChernoffTails.of(problem, np.ones(1))
    loss = tails.loss(layout.grids.lattice((resolution.level,) * resolution.axes), problem)
    sources = [
        weights[:, None] * np.diff(limits, axis=0),
        bermudans.residuals(combined[:, 0], problem),
        tail_residuals(problem, tails, loss, solver.with_greeks),
    ]
    settings = {"grid": resolution.grid, "level": resolution.level, "partitions": solver.partitions}
    settings |= {"base": resolution.base} if resolution.grid == "sparse" else {}
    settings |= {"dates": bermudans.counts[-1] or 0} if bermudans.orders else {}
    estimate = estimate_from(problem, limits[0], sources, settings, layout)
    return replace(estimate, error=None) if problem.pinned else estimate


def _solver(problem: Problem, resources: Resources) -> ComponentSolver:
    return ComponentSolver(problem, resources, bool(problem.greeks & OWN_GREEKS), coupled=True)


def solve(problem: Problem, resources: Resources) -> Solve:
    """Runs once if pinned. Otherwise the sparse grid's level rises until the tolerance is met."""
    grids, solver = _Grids(problem, ChernoffTails.of(problem, np.ones(1))), _solver(problem, resources)
    compares = bool(problem.greeks) or not problem.pinned
    layout = AlignedLayout(grids, AlignedResolution.asked(problem), BermudanSequence.first(problem), compares)
    estimate = yield from _price(solver, layout)
    while not problem.pinned and not estimate.meets(problem.tolerance):
        finer = replace(layout.resolution, level=layout.resolution.level + 1)
        largest = grids.lattice((finer.level,) + (finer.base,) * (finer.axes - 1))
        if finer.level > 20 or finer.seconds(problem) > MOST_SECONDS or not solver.fits(largest):
            warning = "The sparse grid reached its largest level before the tolerance. Loosen it, or use a full grid."
            return replace(estimate, warnings=(warning,))
        layout = replace(layout, resolution=finer)
        estimate = yield from _price(solver, layout, estimate)
    return estimate


def replay(problem: Problem, layout: AlignedLayout, resources: Resources) -> Solve:
    """A shift that takes the spots off the grids gets new ones of the same resolution."""
    tails, resolution = ChernoffTails.of(problem, np.ones(1)), layout.resolution
    finest = layout.grids.lattice((resolution.level,) * resolution.axes)
    if tails.loss(finest, problem) > max(problem.tolerance, 5 * layout.grids.tails.loss(finest, finest.anchor)):
        layout = replace(layout, grids=_Grids(problem, tails))
    return _price(_solver(problem, resources), layout)

"""The exercise dates of a lattice, each with its window and the step that leads to it."""

import math
from dataclasses import dataclass

import numpy as np

from basketry.methods.fourier.direct import Taps, normal_taps
from basketry.methods.fourier.lattice import Lattice, Shape, exercise_dates
from basketry.methods.fourier.payoff import claim_of
from basketry.methods.fourier.process import Increment, increments, known_path
from basketry.numerics.arrays import Array, Integers
from basketry.problem import Option, Problem

# A step's deviations in cells, summed over the axes. Beyond it, transforms are quicker than sums.
_WIDEST_DIRECT = 40.0


@dataclass(frozen=True, eq=False)
class LatticeDate:
    """An exercise date and the step that leads to it from the date before, or from today."""

    time: float
    start: Integers
    shape: Shape
    corner: Array
    """The log spots at the window's first node."""
    escrow: Array
    step: Increment
    mean: Array
    """Of the step, in cells. Today counts as node 0."""
    discount: float
    taps: list[Taps] | None
    """By axis, if the step is summed directly."""


def dates_on(problem: Problem, lattice: Lattice, count: int | None) -> list[LatticeDate]:
    model, times = problem.model, exercise_dates(problem, count, lattice.anchor)
    anchor_times = times if lattice.anchor is problem else exercise_dates(lattice.anchor, count)
    if count is not None and len(anchor_times) != len(times):
        anchor_times = times * (anchor_times[-1] / times[-1])
    anchor_times, escrows = anchor_times[-len(times) :], model.escrow(times)
    positions, stages = (
        lattice.positions(problem, times, anchor_times),
        lattice.stage_at(anchor_times / anchor_times[-1]),
    )
    corners = known_path(model, times) + (lattice.starts[stages] - positions) @ lattice.basis.T
    means, edges = np.diff(positions, axis=0, prepend=0.0), np.concatenate([[0.0], times])
    steps = increments(model, times, lattice.reader)
    discounts = model.discount(edges[1:]) / model.discount(edges[:-1])
    growths = _growths(problem, lattice)
    return [
        LatticeDate(
            time=float(times[index]),
            start=lattice.starts[stage],
            shape=tuple(lattice.shapes[stage].tolist()),
            corner=corners[index],
            escrow=escrows[index],
            step=steps[index],
            mean=means[index],
            discount=float(discounts[index]),
            taps=_short_taps(steps[index], means[index], growths),
        )
        for index, stage in enumerate(stages)
    ]


def _growths(problem: Problem, lattice: Lattice) -> list[float] | None:
    """Of the payoff's log, a cell along each axis. Only an option's is known well enough to cut a kernel short."""
    if not isinstance(claim := claim_of(problem), Option):
        return None
    slopes = claim.weights[None] @ lattice.basis if claim.on == "geometric" else lattice.basis
    return list(np.abs(slopes).max(axis=0).tolist())


def _short_taps(step: Increment, mean: Array, growths: list[float] | None) -> list[Taps] | None:
    if growths is None or not step.is_separable:
        return None
    variances = [max(each, 0.0) for each in step.covariance.diagonal().tolist()]
    is_short = sum(map(math.sqrt, variances)) <= _WIDEST_DIRECT
    return list(map(normal_taps, mean.tolist(), variances, growths)) if is_short else None

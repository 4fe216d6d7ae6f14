"""The final correction: fresh paths from today's point, which turn a fit into a price."""

import math
from enum import IntEnum

import numpy as np

from basketry.methods.bsde.basis import Fit
from basketry.methods.bsde.equation import Equation
from basketry.methods.bsde.grid import GradedSteps
from basketry.methods.bsde.paths import PathSetup, Walk
from basketry.numerics.arrays import Array
from basketry.simulation import stream_key

GROUPS = 32
"""Paths are dealt into this many groups, whose means give standard errors."""


class Holder(IntEnum):
    """The values of holding on that every path gives."""

    FOLLOWS_FIT = 0
    FORESEES = 1
    FOLLOWS_FIT_ON_COARSE_STEPS = 2
    FORESEES_UNPENALISED = 3
    FORESEES_UNPENALISED_ON_COARSE_DATES = 4


def _walks(setup: PathSetup, key: np.uint64) -> list[tuple[Walk, Array]]:
    """A block on every step and, where steps bias it, on every second. Each comes with its first normals."""
    grid, today = setup.grid, setup.simulator.start(setup.block)
    fine = Walk(setup, today, grid.nodes)
    coarse = None if setup.equation.steps_are_exact else Walk(setup, today, grid.coarse_nodes)
    firsts: dict[Walk, Array] = {}
    pending, since = np.zeros(1), 0
    for node, normals in enumerate(setup.normals(key, grid.nodes, setup.block), 1):
        fine.advance(firsts.setdefault(fine, normals) if node == 1 else normals)
        if coarse is not None:
            pending = pending + math.sqrt(grid.times[node] - grid.times[node - 1]) * normals
            if node in coarse.nodes:
                joined = pending / np.sqrt(grid.times[node] - grid.times[since])
                coarse.advance(firsts.setdefault(coarse, joined) if since == 0 else joined)
                pending, since = np.zeros(1), node
    return list(firsts.items())


def _values(fine: Walk, coarse: Walk, grid: GradedSteps, penalty: float) -> Array:
    lower = fine.values(penalty)
    if grid.claim.european:
        return np.array([lower, lower, lower if coarse is fine else coarse.values(penalty), lower, lower])
    ceiling = fine.values(math.inf, foresight=True)
    return np.array(
        [
            lower,
            fine.values(penalty, foresight=True) if math.isfinite(penalty) else ceiling,
            lower if coarse is fine else coarse.values(penalty),
            ceiling,
            fine.values(math.inf, foresight=True, among=grid.coarse_nodes) if grid.claim.american else ceiling,
        ]
    )


def _group_means(values: Array) -> Array:
    return values.reshape(*values.shape[:-1], GROUPS, -1).mean(axis=-1)


@np.errstate(over="ignore", invalid="ignore")
def correct(equation: Equation, fit: Fit, grid: GradedSteps, blocks: range, with_deltas: bool, key: np.uint64) -> Array:
    """Sums over `blocks` of the mean in each group, by holder and by quantity: the value, then any deltas.

    A delta is the fit's own, corrected by the likelihood ratio of the first step times what the hedge left over.
    """
    setup, model = PathSetup(equation, fit, grid), equation.model
    value, gradient = setup.fitted(0, np.log(model.risky_spots)[:, None])
    precision = np.linalg.inv(model.correlation) if with_deltas else np.zeros(0)
    sums = np.zeros((len(Holder), 1 + with_deltas * model.size, GROUPS))
    for block in blocks:
        walks = _walks(setup, stream_key(int(key), block))
        values = _values(walks[0][0], walks[-1][0], grid, equation.penalty)
        sums[:, 0] += _group_means(values)
        if with_deltas:
            scores = [precision @ normals / walk.first_deviations[:, None] for walk, normals in walks]
            for holder in Holder:
                score = scores[-1 if holder is Holder.FOLLOWS_FIT_ON_COARSE_STEPS else 0]
                sums[holder, 1:] += (gradient + _group_means((values[holder] - value) * score)) / model.risky_spots[
                    :, None
                ]
    return sums

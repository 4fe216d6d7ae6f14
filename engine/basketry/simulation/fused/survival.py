"""One-step survival (Alm, Harrach, Harrach and Keller, 2013), along the assets' common factor.

A trigger on the worst or best cuts the factor's line into bands. Each band in which the contract ends is valued apart,
with its chance as a weight, and the path goes on in the band where it survives. So the trigger adds no jump or bias.
"""

import numpy as np

from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel
from basketry.numerics.vector_math import normal_cdf, normal_quantile
from basketry.simulation.fused.arrays import (
    CUT_SIDE,
    CUTS,
    ENDING_SIDE,
    GROWTH,
    QUANTO,
    Block,
    PathPlan,
)
from basketry.simulation.fused.steps import evaluate, pay
from basketry.simulation.transitions import BEND, DRIFT, LOADING, OWN, unskewed

_REACH = 8.0


@kernel
def _cut(plan: PathPlan, node: int, trigger: int, block: Block, rest: Array, chances: Array, count: int) -> None:
    """The chance that the factor leaves the trigger's extreme below its level, given the `rest` of the noise."""
    structure, terms, x, own, normals = plan.structure, block.terms, block.x, block.own, block.survival
    sign = 1.0 if structure.nodes[node, CUT_SIDE] < 0 else -1.0  # the worst is above a level once all assets are
    for p in range(count):
        chances[p] = -_REACH
    for i in range(len(x)):
        level, inverse = structure.cuts[node, trigger, i], 1.0 / plan.factor[1, i]
        target = level - plan.coefficients.by_asset[node, GROWTH, i]
        quanto = plan.coefficients.by_asset[node, QUANTO, i]
        paths = count if abs(level) < 1e300 else 0
        for p in range(paths):
            normals[p] = (target - x[i, p] - terms[i, DRIFT, p] - terms[i, OWN, p] * own[i, p]) / terms[i, LOADING, p]
        for p in range(paths if structure.table_starts[node, i] >= 0 else 0):
            normals[p] = unskewed(normals[p], terms[i, BEND, p])
        for p in range(paths):
            chances[p] = max(chances[p], sign * (normals[p] + quanto - rest[i, p]) * inverse)
    for p in range(count):
        chances[p] = normal_cdf(sign * chances[p])


@kernel
def split_at_triggers(plan: PathPlan, node: int, block: Block, values: Array, count: int) -> None:
    """Pays the bands that end, and leaves `z` and the weights as those of the last band, for the caller to run."""
    structure, z, weight, assets = plan.structure, block.z, block.weight, len(block.x)
    cuts, flag = structure.nodes[node, CUTS], max(structure.flag, 0)
    rest, scratch, edges = np.empty((assets, count)), np.zeros((4, count)), np.zeros((cuts + 2, count))
    uniform, whole, factor, flags = scratch[0], scratch[1], scratch[2], scratch[3]
    for i in range(len(z)):
        for p in range(count):
            factor[p] += plan.factor[0, i] * z[i, p]
    for i in range(assets):
        for p in range(count):
            rest[i, p] = z[i, p] - plan.factor[1, i] * factor[p]
    for p in range(count):
        uniform[p], whole[p], flags[p] = normal_cdf(factor[p]), weight[p], block.registers[flag, p]
        edges[cuts + 1, p] = 1.0
    for trigger in range(cuts):
        _cut(plan, node, trigger, block, rest, edges[trigger + 1], count)
    for turn in range(cuts + 1):
        band = cuts - turn if structure.nodes[node, ENDING_SIDE] > 0 else turn
        for p in range(count):
            low, chance = edges[band, p], edges[band + 1, p] - edges[band, p]
            weight[p] = whole[p] * chance if chance > 1e-12 else 0.0
            factor[p] = normal_quantile(min(max(low + uniform[p] * chance, 1e-15), 1.0 - 1e-15))
        for i in range(assets):
            for p in range(count):
                z[i, p] = rest[i, p] + plan.factor[1, i] * factor[p]
        if turn < cuts:
            evaluate(plan, node, block, count)
            pay(plan, node, block, values, count)
            for p in range(count):
                block.registers[flag, p] = flags[p]

"""Runs paths from today to the last node. Those that have ended are dropped, and cost no more."""

import numpy as np

from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel
from basketry.simulation.fused.arrays import (
    CUTS,
    DEVIATION,
    KNOT,
    PROGRAM,
    Block,
    History,
    Noise,
    PathPlan,
)
from basketry.simulation.fused.steps import copy_rows, evaluate, pay, prepare_step
from basketry.simulation.fused.survival import split_at_triggers
from basketry.simulation.fused.tape import FIRST_STATE
from basketry.simulation.streams import fill_path_normals


@kernel
def _draw(plan: PathPlan, node: int, knots: Array, block: Block, count: int) -> None:
    """The step's correlated normals: a Brownian bridge towards the next knot."""
    z, left, noise, columns, root = block.z, block.left, block.fresh, block.columns, plan.root
    knot, motions = plan.structure.nodes[node, KNOT], len(z)
    share, spread = plan.structure.bridge[node, 0], plan.structure.bridge[node, 1]
    scale = plan.structure.bridge[node, 2]
    for i in range(motions if knot >= 0 else 0):
        row = knots[knot, i]
        for p in range(count):
            left[i, p] = row[np.uint64(columns[p])]
    for i in range(motions if spread > 0 else 0):
        fill_path_normals(block.seeds, 2 * node * motions + i, noise[i], count)
    for i in range(motions):
        for p in range(count):
            z[i, p] = share * left[i, p]
        for other in range(motions if spread > 0 else 0):
            loading = spread * root[i, other]
            for p in range(count if loading != 0 else 0):
                z[i, p] += loading * noise[other, p]
        for p in range(count):
            left[i, p] -= z[i, p]
            z[i, p] *= scale


@kernel
def _compact(block: Block, states: int, count: int) -> int:
    """Moves the living paths to the front, once an eighth have ended."""
    weight, alive = block.weight, 0
    for p in range(count):
        alive += weight[p] != 0.0
    if 8 * alive > 7 * count:
        return count
    sources, place = np.empty(count, np.uint64), 0
    for p in range(count):
        sources[place] = p
        place += weight[p] != 0.0
    for rows in (block.x, block.variances, block.left, block.registers[len(block.x) : len(block.x) + states]):
        for row in range(len(rows)):
            for p in range(alive):
                rows[row, p] = rows[row, sources[p]]
    seeds, columns = block.seeds, block.columns
    for p in range(alive):
        source = sources[p]
        weight[p], columns[p], seeds[0, p] = weight[source], columns[source], seeds[0, source]
        seeds[1, p] = seeds[1, source]
    return alive


@kernel
def _remember(history: History, node: int, block: Block, count: int) -> None:
    assets = len(block.x)
    copy_rows(block.x, history.x[node], count)
    copy_rows(block.variances, history.variances[node], count)
    copy_rows(block.z, history.z[node], count)
    copy_rows(block.registers[assets : assets + history.states.shape[1]], history.states[node], count)
    for p in range(count):
        history.weight[node, p], history.columns[node, p] = block.weight[p], block.columns[p]
    history.counts[node] = count


@kernel
def run_forward(
    plan: PathPlan,
    noise: Noise,
    first: int,
    block: Block,
    history: History,
    drops: bool,
    values: Array,
) -> None:
    """Adds the values of a block of paths from column `first` on."""
    structure, x, registers, assets = plan.structure, block.x, block.registers, len(block.x)
    count = min(x.shape[1], len(values) - first)
    registers[: assets + structure.states] = 0.0
    history.counts[:] = 0
    for p in range(count):
        block.weight[p], block.columns[p] = noise.likelihoods[first + p], first + p
        block.seeds[0, p], block.seeds[1, p] = noise.seeds[0, first + p], noise.seeds[1, first + p]
    for i in range(assets):
        x[i] = plan.coefficients.start[i]
    for row in range(len(block.variances)):
        block.variances[row] = plan.coefficients.by_asset[0, DEVIATION, structure.heston_assets[row]]
    for node in range(len(structure.nodes)):
        if node > 0:
            _draw(plan, node, noise.knots, block, count)
        if len(history.counts):
            _remember(history, node, block, count)
        if node > 0:
            prepare_step(plan, node, noise.arrivals, block, count)
        if structure.nodes[node, CUTS]:
            split_at_triggers(plan, node, block, values, count)
        copy_rows(evaluate(plan, node, block, count), x, count)
        pay(plan, node, block, values, count)
        program = structure.nodes[node, PROGRAM]
        for state in range(structure.states if program >= 0 else 0):
            row = plan.tape.outputs[program, FIRST_STATE + state]
            for p in range(count if row >= 0 else 0):
                registers[assets + state, p] = registers[row, p]
        if drops and (program >= 0 or structure.flag < 0):
            count = _compact(block, structure.states, count)
            if count == 0:
                return
    if len(history.counts):
        _remember(history, len(structure.nodes), block, count)

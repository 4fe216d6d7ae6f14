"""What happens to a block of paths at one node: the step, the watch, dividends, and the event's program."""

import math

import numpy as np

from basketry.market.dividends import LEAST_KEPT
from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel
from basketry.numerics.vector_math import exp, log
from basketry.simulation.fused.arrays import (
    BRIDGED,
    DEVIATION,
    ESCROW,
    FALLS,
    GROWTH,
    LOG_DISCOUNT,
    LOG_REBATE_DISCOUNT,
    PROGRAM,
    QUANTO,
    SHIFT,
    UNWATCHED,
    WATCH,
    Arrivals,
    Block,
    PathCoefficients,
    PathPlan,
    Structure,
)
from basketry.simulation.fused.arrivals import add_jumps
from basketry.simulation.fused.tape import CASH, SURVIVAL, run
from basketry.simulation.fused.variances import move_variances
from basketry.simulation.streams import fill_path_normals
from basketry.simulation.transitions import BEND, DRIFT, LOADING, OWN, skewed


@kernel(inline=True)
def table_position(x: float, origin: float, scale: float, last: float) -> float:
    position = (x - origin) * scale
    return min(position, last - 1e-9) if position > 0.0 else 0.0


@kernel
def prepare_step(plan: PathPlan, node: int, arrivals: Arrivals, block: Block, count: int) -> None:
    """From `x`, `z`, `columns` and `seeds`, finds `terms` and `own`, and moves the `variances`."""
    structure, times = plan.structure, plan.structure.times
    _read_terms(structure, plan.coefficients, node, block.x, block.terms, count)
    if len(block.variances):
        move_variances(plan, node, block, count)
    if len(arrivals.times):
        add_jumps(arrivals, times[node - 1], times[node], block.columns[:count], block.terms)
    for i in range(len(block.own) if structure.has_own_noise else 0):
        fill_path_normals(block.seeds, (2 * node + 1) * len(block.z) + i, block.own[i], count)


@kernel
def _read_terms(structure: Structure, market: PathCoefficients, node: int, x: Array, terms: Array, count: int) -> None:
    tables = market.tables
    for i in range(len(x)):
        start, deviation = structure.table_starts[node, i], market.by_asset[node, DEVIATION, i]
        if start < 0:
            for p in range(count):
                terms[i, DRIFT, p], terms[i, LOADING, p] = -0.5 * deviation * deviation, deviation
            continue
        # The tables know no drift, so they are read halfway along it.
        origin = structure.log_grids[i, 0] - 0.5 * market.by_asset[node, GROWTH, i]
        scale, last = structure.log_grids[i, 1], structure.log_grids[i, 2]
        for p in range(count):
            position = table_position(x[i, p], origin, scale, last)
            cell = np.int32(position)
            share, at = position - cell, np.uint64(start + 4 * cell)
            for term in range(4):
                below = tables[at + np.uint64(term)]
                terms[i, term, p] = below + share * (tables[at + np.uint64(term + 4)] - below)


@kernel
def _move(
    market: PathCoefficients, node: int, x: Array, z: Array, own: Array, terms: Array, moved: Array, count: int
) -> None:
    for i in range(len(x)):
        growth, quanto = market.by_asset[node, GROWTH, i], market.by_asset[node, QUANTO, i]
        for p in range(count):
            noise = terms[i, LOADING, p] * skewed(z[i, p] - quanto, terms[i, BEND, p])
            moved[i, p] = x[i, p] + growth + terms[i, DRIFT, p] + noise + terms[i, OWN, p] * own[i, p]


@kernel
def _bridge(levels: Array, shift: float, x: Array, moved: Array, terms: Array, survival: Array, count: int) -> None:
    """The chance of no touch, as if the assets' bridges were independent."""
    for side in range(2):
        sign = 1.0 - 2.0 * side
        for i in range(len(x)):
            level = levels[side, i]
            for p in range(count if abs(level) < 1e300 else 0):
                loading, own = terms[i, LOADING, p], terms[i, OWN, p]
                first = max(sign * (x[i, p] - level) + shift * loading, 0.0)
                last = max(sign * (moved[i, p] - level) + shift * loading, 0.0)
                survival[p] *= 1.0 - exp(max(-2.0 * first * last / (loading * loading + own * own + 1e-30), -50.0))


@kernel
def _fall(falls: Array, moved: Array, after: Array, count: int) -> None:
    for i in range(len(moved)):
        log_kept, cash = falls[0, i], falls[1, i]
        for p in range(count):
            after[i, p] = moved[i, p] + log_kept
        for p in range(count if cash > 0 else 0):
            after[i, p] = log(max(exp(after[i, p]) - cash, LEAST_KEPT * cash))


@kernel
def _look(levels: Array, x: Array, survival: Array, count: int) -> None:
    for i in range(len(x)):
        lower, upper = levels[0, i], levels[1, i]
        for p in range(count):
            survival[p] = survival[p] if (x[i, p] > lower) & (x[i, p] < upper) else 0.0


@kernel
def evaluate(plan: PathPlan, node: int, block: Block, count: int) -> Array:
    """From `x`, `z`, `own` and `terms`. Returns the node's log spots, and changes no state but a watch's flag."""
    structure, market, registers, survival = plan.structure, plan.coefficients, block.registers, block.survival
    watch, program, x = structure.nodes[node, WATCH], structure.nodes[node, PROGRAM], block.x
    if node > 0:
        _move(market, node, x, block.z, block.own, block.terms, block.moved, count)
        x = block.moved
    if structure.nodes[node, FALLS]:
        _fall(structure.falls[node], x, block.after, count)
        x = block.after
    if watch != UNWATCHED:
        for p in range(count):
            survival[p] = 1.0
        if watch == BRIDGED:
            _bridge(structure.levels, market.by_node[node, SHIFT], block.x, block.moved, block.terms, survival, count)
        else:
            _look(structure.levels, x, survival, count)
        flag = np.uint64(max(structure.flag, 0))
        for p in range(count if structure.flag >= 0 else 0):
            registers[flag, p] = 1.0 - (1.0 - registers[flag, p]) * survival[p]
    if program >= 0:
        for i in range(len(x)):
            escrow = market.by_asset[node, ESCROW, i]
            for p in range(count if plan.tape.reads[program, i] else 0):
                registers[i, p] = exp(x[i, p]) + escrow
        run(plan.tape, program, plan.widths[node], registers, count)
    return x


@kernel
def pay(plan: PathPlan, node: int, block: Block, values: Array, count: int) -> None:
    """After `evaluate`: adds the node's cash to the paths' values, and lowers their weights."""
    structure, weight, registers, columns = plan.structure, block.weight, block.registers, block.columns
    program, discounts, survival = structure.nodes[node, PROGRAM], plan.coefficients.by_node[node], block.survival
    if structure.nodes[node, WATCH] != UNWATCHED and structure.flag < 0:
        rebate = structure.rebate * math.exp(discounts[LOG_REBATE_DISCOUNT])
        for p in range(count if rebate != 0 else 0):
            values[np.uint64(columns[p])] += weight[p] * (1.0 - survival[p]) * rebate
        for p in range(count):
            weight[p] *= survival[p]
    if program < 0:
        return
    cash, kept = plan.tape.outputs[program, CASH], plan.tape.outputs[program, SURVIVAL]
    discount = math.exp(discounts[LOG_DISCOUNT])
    for p in range(count if cash >= 0 else 0):
        values[np.uint64(columns[p])] += discount * weight[p] * registers[cash, p] if weight[p] != 0.0 else 0.0
    for p in range(count if kept >= 0 else 0):
        weight[p] = weight[p] * registers[kept, p] if weight[p] != 0.0 else 0.0


@kernel
def copy_rows(source: Array, target: Array, count: int) -> None:
    for row in range(len(source)):
        for p in range(count):
            target[row, p] = source[row, p]

"""The reverse sweep: the derivative of the paths' summed value by every coefficient (Giles and Glasserman, 2006).

Each node is evaluated again from the history, and its adjoints passed back. `later` is each path's value from the
node on, for a weight of 1.
"""

import math

import numpy as np

from basketry.market.dividends import LEAST_KEPT
from basketry.numerics.arrays import Array, Integers
from basketry.numerics.jit import kernel
from basketry.numerics.vector_math import exp
from basketry.simulation.fused.arrays import (
    DEVIATION,
    ESCROW,
    GROWTH,
    LOG_DISCOUNT,
    LOG_REBATE_DISCOUNT,
    ON_A_CURVE,
    PROGRAM,
    QUANTO,
    SHIFT,
    UNDER_HESTON,
    WATCH,
    Block,
    History,
    Noise,
    PathCoefficients,
    PathPlan,
)
from basketry.simulation.fused.steps import copy_rows, evaluate, prepare_step, table_position
from basketry.simulation.fused.tape import CASH, FIRST_STATE, SURVIVAL, run_reverse
from basketry.simulation.fused.variances import pass_back
from basketry.simulation.transitions import BEND, DRIFT, LOADING, OWN, skewed


@kernel
def _spread_out(rows: Array, columns: Integers, count: int, kept: Integers, alive: int) -> None:
    """Undoes a compaction. Paths that ended get zeros."""
    sources, place = np.empty(count, np.int64), 0
    for p in range(count):
        lives = place < alive and kept[place] == columns[p]
        sources[p], place = place if lives else -1, place + lives
    for row in range(len(rows)):
        for p in range(count - 1, -1, -1):
            rows[row, p] = rows[row, sources[p]] if sources[p] >= 0 else 0.0


@kernel
def _event(
    plan: PathPlan, node: int, block: Block, carried: Array, bar: Array, total: PathCoefficients, count: int
) -> None:
    tape, registers, weight, later = plan.tape, block.registers, block.weight, carried[len(carried) - 1]
    program, assets, states = plan.structure.nodes[node, PROGRAM], len(block.x), plan.structure.states
    cash, kept = tape.outputs[program, CASH], tape.outputs[program, SURVIVAL]
    discount, paid = math.exp(plan.coefficients.by_node[node, LOG_DISCOUNT]), 0.0
    for row in range(assets + states + tape.starts[program + 1] - tape.starts[program]):
        for p in range(count):
            bar[row, p] = 0.0
    for state in range(assets, assets + states):
        row = tape.outputs[program, FIRST_STATE + state - assets]
        row = state if row < 0 else row
        for p in range(count):
            bar[row, p] += carried[state, p]
    for p in range(count if kept >= 0 else 0):
        bar[kept, p] += weight[p] * later[p]
        later[p] = later[p] * registers[kept, p] if weight[p] != 0.0 else 0.0
    for p in range(count if cash >= 0 else 0):
        amount = discount * registers[cash, p] if weight[p] != 0.0 else 0.0
        bar[cash, p] += discount * weight[p]
        later[p] += amount
        paid += weight[p] * amount
    total.by_node[node, LOG_DISCOUNT] += paid
    run_reverse(tape, program, plan.widths[node], registers, bar, count)
    copy_rows(bar[assets : assets + states], carried[assets:], count)
    for i in range(assets):
        escrow, summed = plan.coefficients.by_asset[node, ESCROW, i], 0.0
        for p in range(count if tape.reads[program, i] else 0):
            carried[i, p] += bar[i, p] * (registers[i, p] - escrow)
            summed += bar[i, p]
        total.by_asset[node, ESCROW, i] += summed


@kernel
def _touch(
    plan: PathPlan, node: int, block: Block, history: History, carried: Array, total: PathCoefficients, count: int
) -> None:
    """Turns `block.survival` into itself times its adjoint."""
    structure, survival, later = plan.structure, block.survival, carried[len(carried) - 1]
    if structure.flag >= 0:
        before = history.states[node, structure.flag - len(block.x)]
        for p in range(count):
            carried[structure.flag, p] *= survival[p]
            survival[p] = -(1.0 - before[p]) * carried[structure.flag, p]
        return
    rebate, paid = structure.rebate * math.exp(plan.coefficients.by_node[node, LOG_REBATE_DISCOUNT]), 0.0
    for p in range(count):
        weight, gain = history.weight[node, p], survival[p] * (later[p] - rebate)
        paid += weight * (1.0 - survival[p]) * rebate
        later[p], survival[p] = rebate + gain, weight * gain
    total.by_node[node, LOG_REBATE_DISCOUNT] += paid


@kernel
def _bridge(plan: PathPlan, node: int, i: int, block: Block, moved_bar: Array, bars: Array, count: int) -> float:
    """For one asset. Adds to the adjoints of its end, its terms and (in row 4) its start; returns the shift's."""
    shift, x, moved, terms, summed = plan.coefficients.by_node[node, SHIFT], block.x, block.moved, block.terms, 0.0
    survival = block.survival
    for side in range(2):
        sign, level = 1.0 - 2.0 * side, plan.structure.levels[side, i]
        for p in range(count if abs(level) < 1e300 else 0):
            loading, own = terms[i, LOADING, p], terms[i, OWN, p]
            first = max(sign * (x[i, p] - level) + shift * loading, 0.0)
            last = max(sign * (moved[i, p] - level) + shift * loading, 0.0)
            rate = 2.0 / (loading * loading + own * own + 1e-30)
            touch = exp(max(-rate * first * last, -50.0))
            slope = survival[p] * rate * touch / (1.0 - touch) if touch < 1.0 else 0.0
            bars[4, p] += sign * slope * last
            moved_bar[p] += sign * slope * first
            bars[LOADING, p] += slope * (shift * (first + last) - rate * first * last * loading)
            bars[OWN, p] -= slope * rate * first * last * own
            summed += slope * (first + last) * loading
    return summed


@kernel
def _step(
    plan: PathPlan, node: int, i: int, block: Block, x_bar: Array, bars: Array, total: PathCoefficients, count: int
) -> None:
    """For one asset. Leaves the adjoint of its normal in `block.left`, and adds to its start's in row 4."""
    structure, market, terms = plan.structure, plan.coefficients, block.terms
    z, own, z_bar = block.z, block.own, block.left
    quanto, start, pushed = market.by_asset[node, QUANTO, i], structure.table_starts[node, i], 0.0
    loaded, scaled = 0.0, 0.0
    for p in range(count):
        bar, normal, loading, bend = x_bar[p], z[i, p] - quanto, terms[i, LOADING, p], terms[i, BEND, p]
        bars[LOADING, p] += bar * skewed(normal, bend)
        z_bar[i, p] = bar * loading * (1.0 + 2.0 * bend * (normal + bend * (normal * normal - 1.0)))
        pushed, loaded, scaled = pushed + bar, loaded + z_bar[i, p], scaled + bars[LOADING, p]
    total.by_asset[node, QUANTO, i] -= loaded
    if start == ON_A_CURVE:
        total.by_asset[node, DEVIATION, i] += scaled - loaded
    elif start != UNDER_HESTON:
        for p in range(count):
            normal = z[i, p] - quanto
            by_bend = normal * normal - 1.0 + 4.0 / 3.0 * terms[i, BEND, p] * normal * (normal * normal - 3.0)
            bars[DRIFT, p], bars[BEND, p] = x_bar[p], x_bar[p] * terms[i, LOADING, p] * by_bend
            bars[OWN, p] += x_bar[p] * own[i, p]
        origin = structure.log_grids[i, 0] - 0.5 * market.by_asset[node, GROWTH, i]
        scale, last, tables = structure.log_grids[i, 1], structure.log_grids[i, 2], market.tables
        table_bars, x = total.tables, block.x
        for p in range(count):
            position = table_position(x[i, p], origin, scale, last)
            cell = np.int32(position)
            share, at, slope = position - cell, np.uint64(start + 4 * cell), 0.0
            for term in range(4):
                below, above, bar = at + np.uint64(term), at + np.uint64(term + 4), bars[term, p]
                slope += bar * (tables[above] - tables[below])
                table_bars[below] += bar - share * bar
                table_bars[above] += share * bar
            slope = slope * scale if 0.0 < position < last - 2e-9 else 0.0
            bars[4, p] += slope
            pushed += 0.5 * slope
    total.by_asset[node, GROWTH, i] += pushed


@kernel
def run_backward(
    plan: PathPlan, noise: Noise, block: Block, history: History, total: PathCoefficients, moments: Array
) -> None:
    """Adds the adjoints to `total`. To `moments[0]` it adds each normal's adjoint times each normal, from which the
    correlations' follow, and to `moments[1]` each start's adjoint times each first normal, from which gamma does.
    """
    structure, assets, paths = plan.structure, len(block.x), block.x.shape[1]
    carried, bar = np.zeros((len(block.z) + structure.states + 1, paths)), np.zeros(block.registers.shape)
    bars, variance_bars = np.zeros((5, paths)), carried[assets + structure.states : -1]
    weight, survival, z, z_bar = block.weight, block.survival, block.z, block.left
    for node in range(len(structure.nodes) - 1, -1, -1):
        count, watch = history.counts[node], structure.nodes[node, WATCH]
        if count == 0:
            continue
        if history.counts[node + 1] < count:
            _spread_out(carried, history.columns[node], count, history.columns[node + 1], history.counts[node + 1])
        copy_rows(history.x[node], block.x, count)
        copy_rows(history.states[node], block.registers[assets:], count)
        if node > 0:
            copy_rows(history.z[node], z, count)
            copy_rows(history.variances[node], block.variances, count)
            for p in range(count if structure.has_own_noise or len(noise.arrivals.times) else 0):
                column = block.columns[p] = history.columns[node, p]
                block.seeds[0, p], block.seeds[1, p] = noise.seeds[0, column], noise.seeds[1, column]
            prepare_step(plan, node, noise.arrivals, block, count)
        x = evaluate(plan, node, block, count)
        if structure.nodes[node, PROGRAM] >= 0:
            for p in range(count):
                weight[p] = history.weight[node, p] * (survival[p] if watch and structure.flag < 0 else 1.0)
            _event(plan, node, block, carried, bar, total, count)
        if watch:
            _touch(plan, node, block, history, carried, total, count)
        for i in range(assets if node > 0 else 0):
            cash = structure.falls[node, 1, i]
            for p in range(count if cash > 0 else 0):
                spot = exp(x[i, p])
                carried[i, p] *= 1.0 + cash / spot if spot > 2 * LEAST_KEPT * cash else 0.0
            bars[:] = 0.0
            if watch:
                total.by_node[node, SHIFT] += _bridge(plan, node, i, block, carried[i], bars, count)
            _step(plan, node, i, block, carried[i], bars, total, count)
            if structure.table_starts[node, i] == UNDER_HESTON:
                row = int(np.searchsorted(structure.heston_assets, i))
                step = plan.coefficients.by_asset[node, DEVIATION, i]
                given, earlier = (variance_bars[row], carried[i], bars[LOADING]), history.variances[node, row]
                by_step = pass_back(structure.heston[row], step, earlier, z[assets + row], given, count)
                total.by_asset[node, DEVIATION, i] += by_step
            for p in range(count):
                carried[i, p] += bars[4, p]
            for other in range(len(z)):
                by_normal = by_start = 0.0
                for p in range(count):
                    by_normal += z_bar[i, p] * z[other, p]
                for p in range(count if node == 1 else 0):
                    by_start += carried[i, p] * z[other, p]
                moments[0, i, other] += by_normal
                moments[1, i, other] += by_start
    for i in range(assets):
        total.start[i] += carried[i, : history.counts[0]].sum()
    for row in range(len(variance_bars)):
        total.by_asset[0, DEVIATION, structure.heston_assets[row]] += variance_bars[row, : history.counts[0]].sum()

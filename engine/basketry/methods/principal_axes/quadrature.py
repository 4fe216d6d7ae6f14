"""European values on Gauss-Hermite product grids. The nodes of many small grids share each vectorised block."""

import numpy as np
from numba import prange

from basketry.methods.principal_axes.closed_form import add_derivatives, conditional_values
from basketry.methods.principal_axes.hermite import Rules
from basketry.numerics.arrays import Array, Integers, signed
from basketry.numerics.jit import kernel
from basketry.numerics.vector_math import exp, log

_BLOCK = 256
_LEAST_THREADED_BLOCKS = 8


@kernel
def _first_nodes(levels: Integers, rules: Rules) -> Integers:
    """Where each grid starts in the list of all nodes, and where the last ends."""
    firsts = np.zeros(levels.shape[0] + 1, np.int64)
    for grid in range(levels.shape[0]):
        size = 1
        for level in levels[grid]:
            size *= rules.counts[level]
        firsts[grid + 1] = firsts[grid] + size
    return firsts


@kernel
def _log_means(loadings: Array, levels: Integers, rules: Rules) -> Array:
    """log E exp(loading z) by each rule in use. Dividing by it keeps every forward exactly, on every grid."""
    means = np.zeros((levels.shape[1], rules.counts.size, loadings.shape[0]))
    for axis in range(levels.shape[1]):
        highest = 0
        for grid in range(levels.shape[0]):
            highest = max(highest, levels[grid, axis])
        for level in range(1, highest + 1):
            for term in range(loadings.shape[0]):
                total = 0.0
                for node in range(rules.counts[level]):
                    total += rules.weights[level, node] * exp(loadings[term, 1 + axis] * rules.nodes[level, node])
                means[axis, level, term] = log(total)
    return means


@kernel
def _block(
    forwards: Array, loadings: Array, levels: Integers, rules: Rules, firsts: Integers, log_means: Array, block: int
) -> tuple[Array, Array, Integers]:
    """The terms' amounts at a block's nodes, the nodes' weights, and the grid of each."""
    start = block * _BLOCK
    count = min(_BLOCK, firsts[-1] - start)
    amounts, weights, grids = np.zeros((forwards.size, count)), np.ones(count), np.empty(count, np.int64)
    positions = np.empty(count)
    for grid in range(levels.shape[0]):
        low, high = max(firsts[grid] - start, 0), min(firsts[grid + 1] - start, count)
        if low >= high:
            continue
        grids[low:high] = grid
        stride = 1
        for axis in range(levels.shape[1]):
            level = levels[grid, axis]
            if level == 0:
                continue
            size = rules.counts[level]
            skipped = start + low - firsts[grid]
            digit, held = skipped // stride % size, skipped % stride
            for lane in range(low, high):
                positions[lane] = rules.nodes[level, digit]
                weights[lane] = weights[lane] * rules.weights[level, digit]
                held += 1
                if held == stride:
                    held, digit = 0, digit + 1 if digit + 1 < size else 0
            stride *= size
            for term in range(forwards.size):
                loading, log_mean = loadings[term, 1 + axis], log_means[axis, level, term]
                for node in range(np.uint64(low), np.uint64(high)):
                    amounts[term, node] += loading * positions[node] - log_mean
    for term in range(forwards.size):
        for lane in range(count):
            amounts[term, lane] = forwards[term] * exp(amounts[term, lane])
    return amounts, weights, grids


@kernel
def _weigh_block(
    forwards: Array,
    loadings: Array,
    digital: bool,
    levels: Integers,
    rules: Rules,
    firsts: Integers,
    log_means: Array,
    block: int,
    out: Array,
) -> None:
    amounts, weights, _ = _block(forwards, loadings, levels, rules, firsts, log_means, block)
    values, tilts = np.empty(weights.size), np.empty(weights.size)
    conditional_values(amounts, loadings[:, 0].copy(), digital, values, tilts)
    for lane in range(weights.size):
        out[block * _BLOCK + lane, 0] = weights[lane] * values[lane]
        out[block * _BLOCK + lane, 1] = weights[lane] * tilts[lane]


@kernel(parallel=True)
def _weigh_blocks(
    forwards: Array,
    loadings: Array,
    digital: bool,
    levels: Integers,
    counts: Integers,
    nodes: Array,
    weights: Array,
    polynomials: Array,
    firsts: Integers,
    log_means: Array,
    blocks: int,
    out: Array,
) -> None:
    # A parallel loop cannot take a tuple of arrays from outside, so the rules travel in parts.
    for block in prange(blocks):
        rules = Rules(counts, nodes, weights, polynomials)
        _weigh_block(forwards, loadings, digital, levels, rules, firsts, log_means, signed(block), out)


@kernel
def grid_values(forwards: Array, loadings: Array, digital: bool, levels: Integers, rules: Rules) -> Array:
    """A row for each row of `levels`: the grid's value, and its derivative along the first axis."""
    firsts, log_means = _first_nodes(levels, rules), _log_means(loadings, levels, rules)
    blocks, weighted = (firsts[-1] + _BLOCK - 1) // _BLOCK, np.empty((firsts[-1], 2))
    if blocks >= _LEAST_THREADED_BLOCKS:
        _weigh_blocks(forwards, loadings, digital, levels, *rules[:], firsts, log_means, blocks, weighted)
    else:
        for block in range(blocks):
            _weigh_block(forwards, loadings, digital, levels, rules, firsts, log_means, block, weighted)
    values = np.zeros((levels.shape[0], 2))
    for grid in range(levels.shape[0]):
        for node in range(firsts[grid], firsts[grid + 1]):
            values[grid, 0] += weighted[node, 0]
            values[grid, 1] += weighted[node, 1]
    return values


@kernel
def grid_derivatives(
    forwards: Array, loadings: Array, digital: bool, levels: Integers, rules: Rules, coefficients: Array
) -> Array:
    """The gradient and Hessian of each combination of the grids; `coefficients` has a row for each."""
    firsts, log_means = _first_nodes(levels, rules), _log_means(loadings, levels, rules)
    totals = np.zeros((coefficients.shape[0], forwards.size + 1, forwards.size))
    for block in range((firsts[-1] + _BLOCK - 1) // _BLOCK):
        amounts, weights, grids = _block(forwards, loadings, levels, rules, firsts, log_means, block)
        combined = np.empty((coefficients.shape[0], weights.size))
        for row in range(coefficients.shape[0]):
            for lane in range(weights.size):
                combined[row, lane] = coefficients[row, grids[lane]] * weights[lane]
        add_derivatives(amounts, loadings[:, 0].copy(), digital, combined, totals)
    return totals

"""Backward induction on one component grid: uniform along the first axis, Gauss-Hermite along the others."""

import numpy as np
from numba import prange

from basketry.methods.principal_axes.hermite import Rules
from basketry.methods.principal_axes.kinks import STENCIL, correct_kink
from basketry.methods.principal_axes.lattice import DateLattices
from basketry.methods.principal_axes.transitions import (
    convolve,
    gaussian_taps,
    hermite_transition,
    mix,
    regrid,
    taps_needed,
)
from basketry.numerics.arrays import Array, Integers, signed
from basketry.numerics.jit import kernel
from basketry.numerics.vector_math import exp, normal_density

_CHUNK_NODES = 2048
_LEAST_THREADED_NODES = 30_000
_LINE_MULTIPLE = 8


@kernel
def _gains(amounts: Array, growth: Array) -> Array:
    """The product of the two, whose last term is the strike. BLAS is slower at these sizes."""
    terms = growth.shape[0] - 1
    gains = np.empty((amounts.shape[0], growth.shape[1]))
    for line in range(gains.shape[0]):
        strike, lone = amounts[line, terms], amounts[line, 0] * (terms % 2)
        for node in range(gains.shape[1]):
            gains[line, node] = strike + lone * growth[0, node]
        for term in range(terms % 2, terms, 2):
            one, two, first, second = amounts[line, term], amounts[line, term + 1], np.uint64(term), np.uint64(term + 1)
            for node in range(gains.shape[1]):
                gains[line, node] += one * growth[first, node] + two * growth[second, node]
    return gains


@kernel
def _exercise(values: Array, gains: Array, size: int, cash: float, digital: bool, due: bool) -> None:
    """Takes the better of holding and exercising on each line of `gains`, and clears the lines' padding."""
    lines, stride = gains.shape
    switch, work = gains.ravel(), np.empty(STENCIL)
    jump = np.empty(switch.size) if digital else switch
    if digital:
        for node in range(switch.size):
            jump[node] = cash if due else max(cash - values[node], 0.0)
            values[node] += jump[node] if switch[node] > 0 else 0.0
    else:
        for node in range(switch.size):
            switch[node] -= values[node]
            values[node] += max(switch[node], 0.0)
    for line in range(lines):
        start, changes, places = line * stride, 0, 0
        for first in range(np.uint64(start), np.uint64(start + size - STENCIL + 1)):
            left, right = switch[first + np.uint64(STENCIL // 2 - 1)], switch[first + np.uint64(STENCIL // 2)]
            changed = signed((left > 0) != (right > 0))
            changes += changed
            places += changed * signed(first)
        # Nearly every line has one boundary, which the vectorised count has already located.
        low, high = (start, start + size - STENCIL + 1) if changes > 1 else (places, places + changes)
        for place in range(low, high):
            if (switch[place + STENCIL // 2 - 1] > 0) != (switch[place + STENCIL // 2] > 0):
                correct_kink(values, switch, jump, place, work)
        for node in range(np.uint64(start + size), np.uint64(start + stride)):
            values[node] = 0.0


@kernel
def _advance_chunk(
    chunk: int,
    later: Array,
    values: Array,
    margin: int,
    taps: Array,
    amounts: Array,
    growth: Array,
    size: int,
    cash: float,
    digital: bool,
    due: bool,
    switches: Array,
) -> None:
    """Smooths a few lines of `later` into `values`, unless `taps` is empty, and lets the holder exercise."""
    stride = growth.shape[1]
    height = max(_CHUNK_NODES // stride, 1)
    low, high = chunk * height, min((chunk + 1) * height, amounts.shape[0])
    lines = values[margin + low * stride : margin + high * stride]
    if taps.size:
        convolve(later, margin + low * stride, taps, lines)
    gains = _gains(amounts[low:high], growth)
    _exercise(lines, gains, size, cash, digital, due)
    kept, switch = switches[low * stride : high * stride], gains.ravel()
    for node in range(kept.size):
        kept[node] = switch[node]


@kernel(parallel=True)
def _advance_in_threads(
    chunks: int,
    later: Array,
    values: Array,
    margin: int,
    taps: Array,
    amounts: Array,
    growth: Array,
    size: int,
    cash: float,
    digital: bool,
    due: bool,
    switches: Array,
) -> None:
    for chunk in prange(chunks):
        _advance_chunk(signed(chunk), later, values, margin, taps, amounts, growth, size, cash, digital, due, switches)


@kernel(parallel=True)
def _mix_in_threads(matrix: Array, source: Array, out: Array) -> None:
    for row in prange(source.shape[0] * source.shape[1]):
        mix(matrix, source, out, signed(row), signed(row) + 1)


@kernel
def final_factors(loadings: Array, axes: Integers, levels: Integers, rules: Rules) -> Array:
    """What each axis multiplies each term by at maturity, by axis, node and term. Each has mean 1 under its rule."""
    most = 1
    for level in levels:
        most = max(most, rules.counts[level])
    factors = np.zeros((axes.size, most, loadings.shape[0]))
    for place in range(axes.size):
        level = levels[place]
        for term in range(loadings.shape[0]):
            mean = 0.0
            for node in range(rules.counts[level]):
                factors[place, node, term] = exp(loadings[term, axes[place]] * rules.nodes[level, node])
                mean += rules.weights[level, node] * factors[place, node, term]
            for node in range(rules.counts[level]):
                factors[place, node, term] /= mean
    return factors


@kernel
def fill_amounts(base: Array, factors: Array, levels: Integers, rules: Rules, out: Array) -> None:
    """Each term on each line. The first of the other axes varies fastest."""
    for term in range(base.size):
        out[0, term] = base[term]
    filled = 1
    for place in range(levels.size):
        for node in range(rules.counts[levels[place]] - 1, -1, -1):
            for line in range(filled):
                for term in range(base.size):
                    out[node * filled + line, term] = out[line, term] * factors[place, node, term]
        filled *= rules.counts[levels[place]]


@kernel
def step_other_axes(
    values: Array, spare: Array, margin: int, stride: int, levels: Integers, rules: Rules, memory: float
) -> tuple[Array, Array]:
    inner, end = stride, values.size - margin
    for place in range(levels.size):
        matrix = hermite_transition(rules, levels[place], memory)
        count = matrix.shape[0]
        shape = ((end - margin) // (count * inner), count, inner)
        source, out = values[margin:end].reshape(shape), spare[margin:end].reshape(shape)
        if values.size >= _LEAST_THREADED_NODES:
            _mix_in_threads(matrix, source, out)
        else:
            mix(matrix, source, out, 0, shape[0] * count)
        values, spare, inner = spare, values, inner * count
    return values, spare


@kernel
def step_factors(later: Array, factors: Array, levels: Integers, rules: Rules, memory: float) -> None:
    """The terms' factors take the same steps as the values, so that every term stays a martingale on the grid."""
    for place in range(levels.size):
        matrix = hermite_transition(rules, levels[place], memory)
        count = matrix.shape[0]
        shape = (1, count, factors.shape[2])
        mix(matrix, later[place, :count].reshape(shape), factors[place, :count].reshape(shape), 0, count)


@kernel
def line_layout(lattice: DateLattices, steepest: float) -> tuple[Integers, Integers, Integers]:
    """Each date's nodes on either side of 0, padding and line length. Neighbours of one spacing share a grid."""
    halves, margins, strides = lattice.halves.copy(), lattice.halves.copy(), lattice.halves.copy()
    last = halves.size - 1
    while last >= 0:
        first, margin = last, 0
        while first > 0 and lattice.spacings[first - 1] == lattice.spacings[last]:
            width = np.sqrt(lattice.clock[first] - lattice.clock[first - 1])
            first, margin = first - 1, max(margin, taps_needed(width, lattice.spacings[last], steepest))
        for date in range(first, last + 1):
            halves[date], margins[date] = halves[last], margin
            strides[date] = (2 * halves[last] + margin + _LINE_MULTIPLE) // _LINE_MULTIPLE * _LINE_MULTIPLE
        last = first - 1
    return halves, margins, strides


@kernel
def first_axis_growth(loadings: Array, half: int, spacing: float, stride: int) -> Array:
    growth = np.zeros((loadings.shape[0], stride))
    for term in range(loadings.shape[0]):
        for node in range(2 * half + 1):
            growth[term, node] = exp(loadings[term, 0] * (node - half) * spacing)
    return growth


@kernel
def _taylor(lines: Array, half: int, spacing: float, clock: float, levels: Integers, rules: Rules) -> Array:
    """Today's value, gradient and Hessian along the grid's axes, as [[value, gradient], [gradient, Hessian]]."""
    width, axes = np.sqrt(clock), levels.size + 1
    taylor, scores = np.zeros((axes + 1, axes + 1)), np.ones(axes + 1)
    density = np.empty(2 * half + 1)
    for node in range(density.size):
        density[node] = normal_density((node - half) * spacing / width) * spacing / width
    for line in range(lines.shape[0]):
        mean = tilt = bend = 0.0
        for node in range(density.size):
            part, score = density[node] * lines[line, node], (node - half) * spacing / clock
            mean, tilt, bend = mean + part, tilt + part * score, bend + part * score * score
        weight, rest = 1.0, line
        for place in range(levels.size):
            rest, node = divmod(rest, rules.counts[levels[place]])
            weight *= rules.weights[levels[place], node]
            scores[2 + place] = rules.nodes[levels[place], node] / width
        for row in range(axes + 1):
            for column in range(axes + 1):
                moment = bend if row == column == 1 else (tilt if row == 1 or column == 1 else mean)
                taylor[row, column] += weight * moment * scores[row] * scores[column]
    for axis in range(1, axes + 1):
        taylor[axis, axis] -= taylor[0, 0] / clock
    return taylor


@kernel
def induct(
    lattice: DateLattices,
    loadings: Array,
    digital: bool,
    axes: Integers,
    levels: Integers,
    rules: Rules,
    switches: Array,
) -> Array:
    """Taylor coefficients of holding on today, with `levels` on `axes` and one node on every other axis.

    `switches` has a row for each date. Unless that is empty, it is filled with what exercise gains over holding on.
    """
    terms, lines, steepest = loadings.shape[0], 1, 0.0
    for level in levels:
        lines *= rules.counts[level]
    for term in range(terms):
        steepest = max(steepest, abs(loadings[term, 0]))
    factors, amounts = final_factors(loadings, axes, levels, rules), np.empty((lines, terms))
    last, other_factors = lattice.clock.size - 1, factors.copy()
    halves, margins, strides = line_layout(lattice, steepest)
    values = spare = np.empty(0)
    growth, half, margin, stride = np.empty((0, 0)), 0, 0, 0
    for date in range(last, -1, -1):
        taps, width, spacing = np.empty(0), 0.0, lattice.spacings[date]
        if date < last:
            width = np.sqrt(lattice.clock[date + 1] - lattice.clock[date])
            memory = np.sqrt(lattice.clock[date] / lattice.clock[date + 1])
            values, spare = step_other_axes(values, spare, margin, stride, levels, rules, memory)
            factors, other_factors = other_factors, factors
            step_factors(other_factors, factors, levels, rules, memory)
        if date < last and spacing == lattice.spacings[date + 1]:
            values, spare, taps = spare, values, gaussian_taps(width, spacing, steepest)
        else:
            later, later_half = values[margin : values.size - margin].reshape((lines, stride)), half
            half, margin, stride = halves[date], margins[date], strides[date]
            values, spare = np.zeros(lines * stride + 2 * margin), np.zeros(lines * stride + 2 * margin)
            growth = first_axis_growth(loadings, half, spacing, stride)
            if date < last:
                earlier = values[margin : values.size - margin].reshape((lines, stride))
                regrid(later, later_half, lattice.spacings[date + 1], width, steepest, earlier, half, spacing)
        fill_amounts(lattice.amounts[date], factors, levels, rules, amounts)
        chunks = (lines - 1) // max(_CHUNK_NODES // stride, 1) + 1
        step = (spare, values, margin, taps, amounts, growth, 2 * half + 1, lattice.cash[date], digital, date == last)
        if values.size >= _LEAST_THREADED_NODES:
            _advance_in_threads(chunks, *step, switches[date])
        else:
            for chunk in range(chunks):
                _advance_chunk(chunk, *step, switches[date])
    today = values[margin : values.size - margin].reshape((lines, stride))
    return _taylor(today, half, lattice.spacings[0], lattice.clock[0], levels, rules)

"""The reverse sweep of one component grid: where its paths stop, and so the value's derivatives in every input.

The exercise policy is optimal, so it need not move with the inputs (the envelope theorem). The density runs forward
through the transposes of the induction's steps, and each term is summed over the mass that stops.
"""

import numpy as np

from basketry.methods.principal_axes.hermite import Rules
from basketry.methods.principal_axes.induction import (
    fill_amounts,
    final_factors,
    first_axis_growth,
    line_layout,
    step_factors,
    step_other_axes,
)
from basketry.methods.principal_axes.kinks import STENCIL, correct_kink
from basketry.methods.principal_axes.lattice import DateLattices
from basketry.methods.principal_axes.transitions import convolve, gaussian_taps, regrid
from basketry.numerics.arrays import Array, Integers, signed
from basketry.numerics.jit import kernel
from basketry.numerics.lanes import LANES, everywhere, load, store
from basketry.numerics.vector_math import normal_density


@kernel
def _factors_by_date(clock: Array, loadings: Array, axes: Integers, levels: Integers, rules: Rules) -> Array:
    """By date, axis and node: each term's factor, then each one's derivative in its own loading."""
    final, terms = final_factors(loadings, axes, levels, rules), loadings.shape[0]
    factors = np.zeros((clock.size, final.shape[0], final.shape[1], 2 * terms))
    for place in range(axes.size):
        level = levels[place]
        for term in range(terms):
            mean = 0.0
            for node in range(rules.counts[level]):
                mean += rules.weights[level, node] * final[place, node, term] * rules.nodes[level, node]
            for node in range(rules.counts[level]):
                factors[-1, place, node, term] = final[place, node, term]
                factors[-1, place, node, terms + term] = final[place, node, term] * (rules.nodes[level, node] - mean)
    for date in range(clock.size - 2, -1, -1):
        step_factors(factors[date + 1], factors[date], levels, rules, np.sqrt(clock[date] / clock[date + 1]))
    return factors


@kernel
def _stopped_sums(density: Array, switch: Array, lines: int, size: int, moments: Array, stopped: Array) -> Array:
    """Takes the mass that exercises out of `density`, clears the lines' padding, and sums `moments` over that mass."""
    stride, work, low, high = moments.shape[0], np.empty(STENCIL), size, 0
    for line in range(lines):
        start, changes, places = line * stride, 0, 0
        own, signs, out = density[start:], switch[start:], stopped[start:]
        for node in range(size):
            out[node] = own[node] if signs[node] > 0 else 0.0
        left, right = signs[STENCIL // 2 - 1 :], signs[STENCIL // 2 :]
        for place in range(size - STENCIL + 1):
            changed = signed((left[place] > 0) != (right[place] > 0))
            changes += changed
            places += changed * place
        for place in range(0 if changes > 1 else places, size - STENCIL + 1 if changes > 1 else places + changes):
            if (left[place] > 0) != (right[place] > 0):
                correct_kink(out, signs, own, place, work)
                low, high = min(low, place), max(high, place + STENCIL)
        low, high = 0 if left[0] > 0 else low, size if right[size - STENCIL] > 0 else high
        for node in range(size):
            own[node] -= out[node]
        own[size:stride] = 0.0
    # Only one side of the boundary stops, and that is seldom half the line.
    sums = np.empty((lines, moments.shape[1]))
    table, flat = moments.ravel(), sums.ravel()
    for line in range(lines):
        for column in range(0, moments.shape[1], LANES):
            one = other = everywhere(0.0)
            for node in range(low, high - 1, 2):
                mass, place = np.uint64(line * stride + node), node * moments.shape[1] + column
                one = one + stopped[mass] * load(table, place)
                other = other + stopped[mass + np.uint64(1)] * load(table, place + moments.shape[1])
            if high > low and (high - low) % 2:
                one = one + stopped[line * stride + high - 1] * load(table, (high - 1) * moments.shape[1] + column)
            store(flat, line * moments.shape[1] + column, one + other)
    return sums


@kernel
def reverse_sweep(
    lattice: DateLattices, loadings: Array, axes: Integers, levels: Integers, rules: Rules, switches: Array
) -> tuple[Array, Array]:
    """What each term pays on each date, and the derivatives in its loadings on the first axis and on `axes`."""
    terms, dates, steepest = loadings.shape[0], lattice.clock.size, np.abs(loadings[:, 0]).max()
    halves, margins, strides = line_layout(lattice, steepest)
    factors, lines = _factors_by_date(lattice.clock, loadings, axes, levels, rules), 1
    for level in levels:
        lines *= rules.counts[level]
    weights, nodes = np.ones(lines), np.empty((lines, axes.size), np.int64)
    for line in range(lines):
        rest = line
        for place in range(axes.size):
            rest, nodes[line, place] = divmod(rest, rules.counts[levels[place]])
            weights[line] *= rules.weights[levels[place], nodes[line, place]]
    flows, slopes, amounts = np.zeros((dates, terms)), np.zeros((axes.size + 1, terms)), np.empty((lines, terms))
    # The density is held relative to the lines' weights, under which the other axes' steps are symmetric.
    density = spare = np.empty(0)
    moments = np.empty((0, 0))
    for date in range(dates):
        half, margin, stride, spacing = halves[date], margins[date], strides[date], lattice.spacings[date]
        width = np.sqrt(lattice.clock[date] - (lattice.clock[date - 1] if date else 0.0))
        if date and spacing == lattice.spacings[date - 1]:
            convolve(density, margin, gaussian_taps(width, spacing, steepest), spare[margin : spare.size - margin])
            density, spare = spare, density
        else:
            before, density, spare = (
                density,
                np.zeros(lines * stride + 2 * margin),
                np.zeros(lines * stride + 2 * margin),
            )
            rows = density[margin : density.size - margin].reshape((lines, stride))
            if date:
                earlier = before[margins[date - 1] : before.size - margins[date - 1]].reshape(
                    (lines, strides[date - 1])
                )
                regrid(earlier, halves[date - 1], lattice.spacings[date - 1], width, steepest, rows, half, spacing)
            growth = first_axis_growth(loadings, half, spacing, stride)
            moments = np.zeros((stride, -(-2 * terms // LANES) * LANES))
            for node in range(2 * half + 1):
                position = (node - half) * spacing
                for line in range(0 if date else lines):
                    rows[line, node] = normal_density(position / width) / width
                for term in range(terms):
                    moments[node, term] = spacing * growth[term, node]
                    moments[node, terms + term] = spacing * growth[term, node] * position
        if date:
            memory = np.sqrt(lattice.clock[date - 1] / lattice.clock[date])
            density, spare = step_other_axes(density, spare, margin, stride, levels, rules, memory)
        sums = _stopped_sums(density[margin:], switches[date], lines, 2 * half + 1, moments, spare[margin:])
        own = factors[date]
        fill_amounts(lattice.amounts[date], own, levels, rules, amounts)
        for line in range(lines):
            for term in range(terms):
                amount = weights[line] * amounts[line, term]
                paid = amount * sums[line, term]
                flows[date, term] += paid
                slopes[0, term] += amount * sums[line, terms + term] - paid * loadings[term, 0] * lattice.clock[date]
                for place in range(axes.size):
                    node = nodes[line, place]
                    slopes[1 + place, term] += paid * own[place, node, terms + term] / own[place, node, term]
    return flows, slopes

"""Integrates a European payoff along the first axis exactly, at each node of the other axes."""

import numpy as np

from basketry.methods.principal_axes.crossings import crossings
from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel
from basketry.numerics.vector_math import exp, normal_cdf, normal_density


@kernel
def conditional_values(amounts: Array, slopes: Array, digital: bool, values: Array, tilts: Array) -> None:
    """Fills each node's value (per unit of cash for a digital) and its derivative along the first axis."""
    starts, owners, chosen, directions, roots = crossings(amounts, slopes)
    gained, tilted = np.zeros(roots.size), np.zeros(roots.size)
    for node in range(starts.size):
        values[node], tilts[node] = starts[node] if digital else 0.0, 0.0
    if digital:
        for lane in range(roots.size):
            gained[lane], tilted[lane] = normal_cdf(-roots[lane]), normal_density(roots[lane])
    for term in range(0 if digital else slopes.size):
        slope = slopes[term]
        for node in range(starts.size):
            values[node] += starts[node] * amounts[term, node]
            tilts[node] += slope * starts[node] * amounts[term, node]
        for lane in range(roots.size):
            part = chosen[term, lane] * normal_cdf(slope - roots[lane])
            gained[lane] += part
            tilted[lane] += slope * part
    for lane in range(roots.size):
        values[owners[lane]] += directions[lane] * gained[lane]
        tilts[owners[lane]] += directions[lane] * tilted[lane]


@kernel
def add_derivatives(amounts: Array, slopes: Array, digital: bool, weights: Array, totals: Array) -> None:
    """Adds, for each row of node `weights`, the gradient (row 0) and Hessian in the terms' relative sizes."""
    starts, owners, chosen, directions, roots = crossings(amounts, slopes)
    terms, lanes = chosen.shape
    at_root, first, second = np.empty((terms, lanes)), np.empty((terms, lanes)), np.empty((terms, lanes))
    steepness, bend, density = np.zeros(lanes), np.zeros(lanes), np.empty(lanes)
    for term in range(terms):
        slope = slopes[term]
        for lane in range(lanes):
            at_root[term, lane] = chosen[term, lane] * exp(slope * (roots[lane] - slope / 2))
            steepness[lane] += slope * at_root[term, lane]
            bend[lane] += slope * slope * at_root[term, lane]
    for lane in range(lanes):
        steepness[lane] = steepness[lane] if abs(steepness[lane]) > 1e-150 else np.inf
        density[lane] = normal_density(roots[lane]) / abs(steepness[lane])
    for row in range(weights.shape[0]):
        for term in range(terms):
            for lane in range(lanes):
                weight, peak = weights[row, owners[lane]], density[lane] * at_root[term, lane]
                if digital:
                    skew = (roots[lane] + bend[lane] / steepness[lane]) / 2 - slopes[term]
                    first[term, lane], second[term, lane] = weight * peak, weight * peak * skew / steepness[lane]
                else:
                    share = directions[lane] * normal_cdf(slopes[term] - roots[lane])
                    first[term, lane], second[term, lane] = weight * share * chosen[term, lane], weight * peak / 2
            gradient = 0.0
            for lane in range(lanes):
                gradient += first[term, lane]
            for node in range(0 if digital else starts.size):
                gradient += weights[row, node] * starts[node] * amounts[term, node]
            totals[row, 0, term] += gradient
        if lanes:
            half = np.dot(second, at_root.T)
            for term in range(terms):
                for other in range(terms):
                    totals[row, 1 + term, other] += half[term, other] + half[other, term]

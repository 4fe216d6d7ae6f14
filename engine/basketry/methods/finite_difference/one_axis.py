"""All the time steps of a period on a single axis, in one kernel.

The scheme is the L-stable, second-order SDIRK method of Alexander (1977), which for a linear equation is TR-BDF2. Both
stages are implicit with one matrix, so with early exercise each is a plain complementarity problem.
"""

import math

import numpy as np

from basketry.methods.finite_difference.free_boundary import excess_beside_boundary
from basketry.methods.finite_difference.lines import TINY
from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel

STAGE = 1 - math.sqrt(0.5)
"""The share of a step that each stage solves for, and at which the first one ends."""
OVERSHOOT = (1 - STAGE) / STAGE


@kernel(inline=True)
def _eliminate(out: Array, pivots: Array, right: Array, bands: Array, scale: float, factorise: bool) -> None:
    """Of I - scale A, from the last node to the first."""
    carried = value = 0.0
    for node in range(len(out) - 1, -1, -1):
        upper = scale * bands[2, node]
        if factorise:
            pivots[node] = 1 / (1 - scale * bands[1, node] - upper * carried)
            carried = scale * bands[0, node] * pivots[node]
        out[node] = value = (right[node] + TINY) * pivots[node] + upper * pivots[node] * value


@kernel(inline=True)
def _parabola(obstacle: Array, right: Array, bands: Array, scale: float, node: int) -> float:
    """W at an exercised node: the support that holds it on the obstacle, over its coupling to its neighbours."""
    change = bands[0, node] * obstacle[node - 1] + bands[1, node] * obstacle[node] + bands[2, node] * obstacle[node + 1]
    return (obstacle[node] - scale * change - right[node]) / (scale * (bands[0, node] + max(bands[2, node], 0.0)))


@kernel
def _sweep(
    out: Array, pivots: Array, right: Array, bands: Array, scale: float, obstacle: Array, factorise: bool
) -> bool:
    """Solves (I - scale A) out = right, above any `obstacle` by Brennan and Schwartz's sweep.

    Returns whether that is exact: whether all exercise for a gain lies in one run from the first node.
    """
    _eliminate(out, pivots, right, bands, scale, factorise)
    value, touching, exact, run = 0.0, False, True, True
    for node in range(len(out)):
        lean = scale * bands[0, node] * pivots[node]
        value = out[node] + lean * value
        if len(obstacle):
            excess = value - obstacle[node]
            if touching and node > 3 and obstacle[node - 1] != 0:
                nearer = _parabola(obstacle, right, bands, scale, node - 1)
                if excess > -2 * lean * nearer:
                    further = _parabola(obstacle, right, bands, scale, node - 3)
                    peclet = 2 * (bands[2, node] - bands[0, node]) / (bands[2, node] + bands[0, node])
                    excess = excess_beside_boundary(excess, lean, nearer, further, 1, peclet)
                    value = obstacle[node] + excess
            touching = excess <= 0
            if touching:
                value = obstacle[node]
                exact &= run or value == 0
            run &= touching
        out[node] = value
    return exact


@kernel
def _sweep_from_last(out: Array, right: Array, bands: Array, scale: float, obstacle: Array) -> None:
    """Each sweep is exact beside the boundaries that it leaves behind it, and too low beside the others."""
    other, pivots = np.empty(len(out)), np.empty(len(out))
    _sweep(other, pivots, right[::-1].copy(), bands[::-1, ::-1].copy(), scale, obstacle[::-1].copy(), True)
    for node in range(len(out)):
        out[node] = max(other[len(out) - 1 - node], out[node])


@kernel
def _stage(
    out: Array,
    pivots: Array,
    right: Array,
    bands: Array,
    scale: float,
    factorise: bool,
    stage: int,
    obstacles: Array,
    ends: Array,
    history: Array,
) -> None:
    for side in range(2 * (len(ends) > 0)):
        if not math.isnan(ends[stage, side]):
            right[side * (len(out) - 1)] = ends[stage, side]
    obstacle = obstacles[min(stage, len(obstacles) - 1)]
    if not _sweep(out, pivots, right, bands, scale, obstacle, factorise):
        _sweep_from_last(out, right, bands, scale, obstacle)
    for node in range(history.shape[1]):
        history[stage, node] = out[node]


@kernel
def march(values: Array, times: Array, bands: Array, obstacles: Array, ends: Array, history: Array) -> None:
    """Steps each row of `values` back through the falling `times`.

    `bands` is indexed by step, band and node. `obstacles` has a row for each stage, and `ends` the values at which the
    first and last node are held then, or NaN. One row of `bands` or `obstacles` may serve throughout. An
    empty array does not apply. `history` receives the values by row, stage and node.
    """
    count = values.shape[1]
    right, first, pivots = np.empty(count), np.empty(count), np.empty(count)
    for step in range(len(times) - 1):
        scale, own = STAGE * (times[step] - times[step + 1]), bands[min(step, len(bands) - 1)]
        for copy in range(len(values)):
            line = values[copy]
            for node in range(count):
                right[node] = line[node]
            _stage(first, pivots, right, own, scale, copy == 0, 2 * step, obstacles, ends, history[copy])
            for node in range(count):
                right[node] = line[node] + OVERSHOOT * (first[node] - line[node])
            _stage(line, pivots, right, own, scale, False, 2 * step + 1, obstacles, ends, history[copy])


@kernel
def _solve_transposed(density: Array, work: Array, bands: Array, scale: float, values: Array, obstacle: Array) -> None:
    """In place, for one stage. A change of the values is zero where they are exercised, and beside such a node it
    falls to zero at the boundary, which the square roots of the time values place.
    """
    count, carried, value = len(density), 0.0, 0.0
    for node in range(count):
        diagonal = 1 - scale * bands[1, node]
        if len(obstacle) and values[node] <= obstacle[node]:
            diagonal = 1e30 if obstacle[node] != 0 else diagonal
        elif len(obstacle) and 0 < node < count - 1:
            for side in (-1, 1):
                if values[node + side] <= obstacle[node + side] != 0:
                    roots = math.sqrt(
                        max(values[node - side] - obstacle[node - side], 0.0) / (values[node] - obstacle[node])
                    )
                    diagonal += scale * max(bands[1 + side, node], 0.0) * max(roots - 2, 0.0)
        lower = scale * bands[2, node - 1] if node else 0.0
        pivot = 1 / (diagonal - lower * carried)
        density[node] = value = (density[node] + TINY + lower * value) * pivot
        work[node] = carried = scale * bands[0, node + 1] * pivot if node < count - 1 else 0.0
    for node in range(count - 2, -1, -1):
        density[node] += work[node] * density[node + 1]


@kernel
def march_transposed(
    density: Array, times: Array, bands: Array, obstacles: Array, history: Array, weights: Array
) -> None:
    """The transpose of `march`. `weights`, shaped like `history`, receives each stage's density times its duration."""
    count = density.shape[1]
    line, work = np.empty(count), np.empty(count)
    for step in range(len(times) - 2, -1, -1):
        scale, own = STAGE * (times[step] - times[step + 1]), bands[min(step, len(bands) - 1)]
        for copy in range(len(density)):
            for node in range(count):
                line[node], density[copy, node] = density[copy, node], 0.0
            for turn in range(2):
                stage = 2 * step + 1 - turn
                _solve_transposed(
                    line, work, own, scale, history[copy, stage], obstacles[min(stage, len(obstacles) - 1)]
                )
                for node in range(count):
                    weights[copy, stage, node] = scale * line[node]
                    density[copy, node] += (1 - OVERSHOOT * (1 - turn)) * line[node]
                    line[node] *= OVERSHOOT

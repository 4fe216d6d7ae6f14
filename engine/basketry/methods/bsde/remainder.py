"""What making the driver linear about the fit leaves out.

Paths value the linear equation. Its solution misses the true one by the discounted integral, along paths, of the
driver less its tangent, both taken at that solution. Nested samples measure the solution at random points, with no
regression between, so errors that the basis cannot represent are seen too.
"""

import numpy as np

from basketry.execution import Task
from basketry.methods.bsde.basis import Fit
from basketry.methods.bsde.equation import Equation, StepDriver
from basketry.methods.bsde.forecast import Effort
from basketry.methods.bsde.grid import GradedSteps
from basketry.methods.bsde.paths import PathSetup
from basketry.methods.bsde.picard import sampled
from basketry.numerics.arrays import Array
from basketry.numerics.replicates import standard_error
from basketry.simulation import stream_key

_PERIODS, _POINTS = 16, 64
# The integral is taken under the fit's tangents, where the exact one takes the solution's.
_SAFETY = 2.0
_STANDARD_ERRORS = 2.0
_BUMP = 0.03
"""In widths of the cube, and less near maturity: the move of all spots that gives the hedge."""


@np.errstate(over="ignore", invalid="ignore")
def remainders(equation: Equation, fit: Fit, grid: GradedSteps, node: int, samples: int, key: np.uint64) -> Array:
    """The discounted remainder at points that paths reach at `node`."""
    setup, formula = PathSetup(equation, fit, grid), equation.model.driver
    assert formula is not None
    walk = setup.walk(setup.simulator.start(_POINTS), grid.nodes[: node + 1], stream_key(int(key), 0))
    points, (start, end) = walk.log_spots, grid.times[node : node + 2].tolist()
    if not np.isfinite(points).all():
        return np.full(_POINTS, np.nan)
    bump = _BUMP * fit.basis.widths.mean() * np.sqrt(grid.remaining[node] / grid.claim.maturity)
    down, up = (
        sampled(setup, node, points + move, samples, equation.penalty, stream_key(int(key), 1)).values
        for move in (-bump, bump)
    )
    if not np.isfinite([down, up]).all():
        return np.full(_POINTS, np.nan)
    value, hedge = (down + up) / 2, (up - down) / (2 * bump)
    interest = setup.simulator.step(points.copy(), start, end, np.zeros_like(points)).interest
    driver = StepDriver(formula, start, end - start, float(interest), np.exp(points))
    fitted, gradient = setup.fitted(node, points)
    source, growth, push = driver.tangent(fitted, gradient.sum(axis=0), fit.basis.scale)
    return walk.discount * (driver(value, hedge) - source - growth * value - push * hedge)


def remainder_tasks(fit: Fit, grid: GradedSteps, effort: Effort, key: np.uint64) -> list[Task]:
    """A task for one random time in each of several equal periods."""
    if effort.equation.model.driver is None:
        return []
    samples = 2 * effort.resolution.samples
    shares = (np.arange(_PERIODS) + np.random.default_rng(key).random(_PERIODS)) / _PERIODS
    nodes = np.searchsorted(grid.times, shares * grid.claim.maturity, side="right") - 1
    return [
        Task(
            "remainder",
            remainders,
            (effort.equation, fit, grid, node, samples, stream_key(int(key), period)),
            effort.paths(2 * _POINTS * samples, 1 - node / grid.steps),
            effort.memory,
        )
        for period, node in enumerate(nodes.tolist())
    ]


def allowance(outputs: list[Array], maturity: float) -> tuple[float, float]:
    """How far below and above the linear equation's value the true one may lie."""
    if not outputs:
        return 0.0, 0.0
    values = maturity * np.concatenate(outputs)
    below, above = (
        _SAFETY * float(side.mean() + _STANDARD_ERRORS * standard_error(side))
        for side in (np.maximum(-values, 0.0), np.maximum(values, 0.0))
    )
    return below, above

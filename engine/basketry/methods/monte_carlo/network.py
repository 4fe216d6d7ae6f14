"""The regression: a linear function plus smooth hinges whose places and directions are fitted too.

An option's value is close to a hinge in some index of the state, so a few dozen hinges do what polynomials cannot
in many variables. They grow linearly, so the fit stays tame beyond the data.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from basketry.execution import checkpoint
from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel
from basketry.simulation import random_normals, stream_key

_CHUNK = 256
_ROWS_AT_ONCE = 2048
_LEAST_DAMPING = 1e-7
_SAMPLES_PER_HINGE = 8


@dataclass(frozen=True, eq=False)
class Network:
    centres: Array
    scales: Array
    """Standardise the regressors. A regressor that does not vary has scale 0."""
    directions: Array
    """A row for each hinge, then one for the linear part; the last column is the constant."""
    heights: Array
    """For each hinge."""
    level: float
    spread: float
    """The output is `level + spread x` the network's."""

    def __call__(self, regressors: Array) -> Array:
        slopes = self.directions[:, :-1] * self.scales
        directions = np.column_stack([slopes, self.directions[:, -1] - slopes @ self.centres])
        return self.level + self.spread * _output(regressors, directions, self.heights)


def _output(regressors: Array, directions: Array, heights: Array) -> Array:
    out = np.zeros(regressors.shape[1])
    _add_output(regressors, directions, heights, out)
    return out


@kernel
def _add_output(regressors: Array, directions: Array, heights: Array, out: Array) -> None:
    count = regressors.shape[0]
    sums = np.empty(_CHUNK)
    for first in range(0, out.size, _CHUNK):
        part = out[first : first + _CHUNK]
        for unit in range(heights.size + 1):
            for path in range(part.size):
                sums[path] = directions[unit, count]
            for regressor in range(count):
                slope, row = directions[unit, regressor], regressors[regressor, first : first + _CHUNK]
                for path in range(part.size):
                    sums[path] += slope * row[path]
            if unit == heights.size:
                for path in range(part.size):
                    part[path] += sums[path]
            else:
                height = heights[unit]
                for path in range(part.size):
                    part[path] += height * math.sqrt(1.0 + sums[path] * sums[path])


def fitted(
    regressors: Array, targets: Array, weights: Array, hinges: int, rounds: int, start: Network | None
) -> Network:
    """Weighted least squares by Levenberg-Marquardt, from the shape of `start` if it has as many regressors and hinges.

    Any data will do: too few samples get fewer hinges, and constant targets a constant.
    """
    usable = (weights > 0) & np.isfinite(targets) & np.isfinite(regressors).all(axis=0)
    regressors, targets, weights = regressors[:, usable], targets[usable], weights[usable]
    count = len(regressors)
    if targets.size < 2 or not np.ptp(targets) > 1e-12 * np.abs(targets).max():
        flat = np.zeros(count)
        return Network(flat, flat, np.zeros((1, count + 1)), flat[:0], float(targets[:1].sum()), 0.0)
    weights = weights / weights.mean()
    centres, deviations = _moments(regressors, weights)
    scales = np.divide(1.0, deviations, out=np.zeros(count), where=deviations > 1e-9 * np.abs(centres))
    level, spread = map(float, _moments(targets, weights))
    inputs = np.ascontiguousarray((regressors - centres[:, None]) * scales[:, None])
    fit = _Fit(inputs, (targets - level) / spread, np.sqrt(weights))
    hinges = min(hinges, targets.size // (_SAMPLES_PER_HINGE * (count + 2)))
    if start is not None and start.directions.shape == (hinges + 1, count + 1):
        directions, heights = fit.improved(start.directions, start.heights, rounds)
    else:
        lead = 0 if scales[0] else int(np.argmax(np.abs(inputs @ (weights * fit.targets))))
        directions, heights = fit.improved(_first_directions(hinges, count, lead), np.zeros(hinges), 4 * rounds + 4)
    return Network(centres, scales, directions, heights, level, spread)


def _moments(values: Array, weights: Array) -> tuple[Array, Array]:
    mean = values @ weights / weights.size
    return mean, np.sqrt((values - mean[..., None]) ** 2 @ weights / weights.size)


def _first_directions(hinges: int, count: int, lead: int) -> Array:
    """Half the hinges lie along the `lead` regressor, on which the value mostly turns."""
    directions = random_normals(stream_key(0), hinges + 1, count + 1) / math.sqrt(count)
    directions[:, -1] *= math.sqrt(count)
    along = hinges // 2
    directions[:along] *= 0.05
    directions[:along, lead] = 2.5
    directions[:along, -1] = np.linspace(-5.0, 5.0, along)
    directions[-1] = 0.0
    return directions


@dataclass(frozen=True, eq=False)
class _Fit:
    inputs: Array
    targets: Array
    roots: Array
    """Of the weights."""

    def misfit(self, directions: Array, heights: Array) -> Array:
        return self.roots * (self.targets - _output(self.inputs, directions, heights))

    def improved(self, directions: Array, heights: Array, rounds: int) -> tuple[Array, Array]:
        damping, misfit = 1e-4, self.misfit(directions, heights)
        for _ in range(rounds):
            matrix, gradient = self._normal_equations(directions, heights, misfit)
            for _ in range(8):
                change = _solved(matrix, gradient, damping * self.targets.size)
                trial = directions + change[: directions.size].reshape(directions.shape)
                trial_heights = heights + change[directions.size :]
                trial_misfit = self.misfit(trial, trial_heights)
                if trial_misfit @ trial_misfit < misfit @ misfit:
                    directions, heights, misfit = trial, trial_heights, trial_misfit
                    damping = max(damping / 5, _LEAST_DAMPING)
                    break
                damping *= 6
        return directions, heights

    def _normal_equations(self, directions: Array, heights: Array, misfit: Array) -> tuple[Array, Array]:
        """In single precision, which is twice as fast: each step is checked against the true misfit."""
        size = directions.size + heights.size
        matrix, gradient = np.zeros((size, size)), np.zeros(size)
        for first in range(0, misfit.size, _ROWS_AT_ONCE):
            checkpoint()
            part = slice(first, first + _ROWS_AT_ONCE)
            roots = self.roots[part].astype(np.float32)
            inputs = np.vstack([self.inputs[:, part], np.ones(roots.size)], dtype=np.float32)
            sums = directions[:-1].astype(np.float32) @ inputs
            hinges = np.sqrt(1 + sums * sums)
            slopes = np.vstack([heights[:, None] * sums / hinges, np.ones(roots.size)], dtype=np.float32) * roots
            jacobian = np.empty((size, roots.size), np.float32)
            np.multiply(slopes[:, None], inputs, out=jacobian[: directions.size].reshape(*directions.shape, -1))
            np.multiply(hinges, roots, out=jacobian[directions.size :])
            matrix += jacobian @ jacobian.T
            gradient += jacobian @ misfit[part].astype(np.float32)
        return matrix, gradient


def _solved(matrix: Array, gradient: Array, damping: float) -> Array:
    """No change where rounding has left the damped matrix indefinite, so that the damping rises."""
    try:
        damped = matrix + np.diag(damping + _LEAST_DAMPING * np.diag(matrix))
        return cho_solve(cho_factor(damped, check_finite=False), gradient, check_finite=False)
    except LinAlgError:
        return np.zeros_like(gradient)

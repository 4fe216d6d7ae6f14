"""A small, rough simulation that shows where the diffusions go. It only places grids: no price depends on its luck."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from basketry.execution import checkpoint
from basketry.methods.finite_difference.dynamics import Dynamics
from basketry.models.correlation import symmetric_root
from basketry.numerics.arrays import Array

PATHS = 1024
# The first half of the paths follows the model. The second has its noise scaled up, to explore the tails.
TYPICAL = slice(0, PATHS // 2)
_EXAGGERATION = 1.5
_STEPS = 24
_QUARTILES_PER_DEVIATION = 1.349


@dataclass(frozen=True)
class Pilot:
    """Levels of the variables, then the log spots, indexed by time, diffusion and path."""

    times: Array
    levels: Array
    fallen: Array
    """What dividends have taken from the log spots by then."""

    def at(self, time: float) -> Array:
        return self.levels[int(np.searchsorted(self.times, time))]


def simulate(dynamics: Dynamics, dates: Sequence[float]) -> Pilot:
    """Paths up to the last of `dates`, passing through each of them."""
    times = np.unique(np.concatenate([np.linspace(0.0, dates[-1], _STEPS + 1), dates, list(dynamics.falls)]))
    root = symmetric_root(dynamics.correlation)
    count = len(dynamics.variables)
    floors = np.array([variable.floor for variable in dynamics.variables]).reshape(count, 1)
    levels = np.empty((len(times), len(root), PATHS))
    levels[0] = np.array([*(variable.initial for variable in dynamics.variables), *dynamics.log_spots])[:, np.newaxis]
    noise, generator = _first_noise(len(root)), np.random.default_rng(1)
    state, fallen = levels[0].copy(), np.zeros((len(times), len(root) - count, PATHS if dynamics.falls else 1))
    for step, (start, end) in enumerate(pairwise(times.tolist())):
        checkpoint()
        shocks = root @ (noise[step] if step < len(noise) else _noise(generator, (len(root), PATHS)))
        state += _increments(dynamics, start, end, levels[step], shocks)
        for row, change in enumerate(dynamics.fallen_by(end, state[count:]) if end in dynamics.falls else ()):
            state[count + row] += change
            fallen[step + 1 :, row] -= change
        # A runaway path must not overflow.
        np.clip(state[count:], dynamics.log_spots[:, None] - 60, dynamics.log_spots[:, None] + 60, out=state[count:])
        np.clip(state[:count], -1e9, 1e9, out=state[:count])
        levels[step + 1] = state
        np.maximum(state[:count], floors, out=levels[step + 1, :count])
    return Pilot(times, levels, fallen)


def _increments(dynamics: Dynamics, start: float, end: float, levels: Array, shocks: Array) -> Array:
    """Euler's, with each variable's reversion integrated exactly so that a fast one cannot oscillate."""
    count, duration = len(dynamics.variables), end - start
    drifts, diffusions, _ = dynamics.motion(start, end, list(levels[:count]), list(levels[count:]))
    increments = np.empty_like(levels)
    for row, (drift, diffusion) in enumerate(zip(drifts, diffusions, strict=True)):
        decay = 1e-12
        if row < count:
            decay = max(
                dynamics.variables[row].reversion(dynamics.named(start, list(levels[:count]))) * duration, decay
            )
        mean_time, noise_time = (-duration * np.expm1(-rate) / rate for rate in (decay, 2 * decay))
        increments[row] = drift * mean_time + diffusion * noise_time**0.5 * shocks[row]
    return increments


def _noise(generator: np.random.Generator, shape: tuple[int, ...]) -> Array:
    draws = generator.standard_normal((*shape[:-1], PATHS // 2))
    plain, wild = np.split(draws, 2, axis=-1)
    return np.concatenate([plain, -plain, _EXAGGERATION * wild, -_EXAGGERATION * wild], axis=-1)


@cache
def _first_noise(diffusions: int) -> Array:
    return _noise(np.random.default_rng(0), (_STEPS, diffusions, PATHS))


def centre_and_deviation(samples: Array) -> tuple[float, float]:
    """Of the typical paths, from quantiles, which fat tails do not move."""
    ordered = np.sort(samples[TYPICAL])
    lower, middle, upper = ordered[np.array([1, 2, 3]) * len(ordered) // 4].tolist()
    return middle, max((upper - lower) / _QUARTILES_PER_DEVIATION, float(ordered[-26] - ordered[25]) / 12)

"""Searches a study's problems for the one whose price or Greek lies the most bars from its reference.

A study's `draw` is a function of the uniform numbers that it consumes, so the search moves those numbers: a third of
the trials sample them, and the rest mutate the worst problems found so far (a mu + 1 evolution strategy).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from basketry.numerics.arrays import Array
from benchmarks.coverage.study import Body, Study, trial

_PARENTS = 5
_REPORTED = 3
_MOST_NUMBERS = 512


class ChosenNumbers(np.random.Generator):
    """Takes its uniform, normal and whole numbers, and so its choices, from a point of the unit cube."""

    def __init__(self, point: Array) -> None:
        super().__init__(np.random.PCG64(0))
        self._point, self.used = point, 0

    def random(self, size: Any = None, *_: Any, **__: Any) -> Any:
        count = 1 if size is None else int(np.prod(size))
        numbers = self._point.take(np.arange(self.used, self.used + count), mode="wrap")
        self.used += count
        return float(numbers[0]) if size is None else numbers.reshape(size)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        return low + np.subtract(high, low) * self.random(
            np.broadcast(low, high).shape or None if size is None else size
        )

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return loc + scale * ndtri(self.random(np.broadcast(loc, scale).shape or None if size is None else size))

    def integers(self, low: Any, high: Any = None, size: Any = None, *_: Any, **__: Any) -> Any:
        bounds = (0, low) if high is None else (low, high)
        return np.floor(self.uniform(*bounds, size)).astype(np.int64)


class _Found(NamedTuple):
    bars: float
    quantity: str
    request: Body
    point: Array
    used: int
    family: int
    """The sampled problem from which it descends."""


def _mutated(random: np.random.Generator, parent: _Found) -> Array:
    """Some of the numbers move, by a step of any scale from a thousandth to a third."""
    moves = random.random(_MOST_NUMBERS) < max(0.3, 1 / parent.used)
    step = 10 ** random.uniform(-3, -0.5) * random.standard_normal(_MOST_NUMBERS)
    return np.clip(parent.point + moves * step, 1e-9, 1 - 1e-9)


def search(study: Study, trials: int, seed: int) -> dict[str, Any]:
    """The worst problems found, each of its own descent, so that one fault does not hide the next."""
    random = np.random.default_rng([seed, trials])
    worst: dict[int, _Found] = {}
    ranked: list[_Found] = []
    for number in range(trials):
        if 3 * number < trials:
            family, point = number, random.uniform(1e-9, 1 - 1e-9, _MOST_NUMBERS)
        else:
            parent = ranked[random.integers(min(_PARENTS, len(ranked)))]
            family, point = parent.family, _mutated(random, parent)
        numbers = ChosenNumbers(point)
        request = study.draw(numbers)
        found = _Found(*trial(study, request).furthest, request, point, numbers.used, family)
        if family not in worst or found.bars > worst[family].bars:
            worst[family] = found
            ranked = sorted(worst.values(), key=lambda each: -each.bars)
    reported = [{"bars": each.bars, "quantity": each.quantity, "request": each.request} for each in ranked[:_REPORTED]]
    return {"trials": trials, "furthest": ranked[0].bars, "worst": reported}

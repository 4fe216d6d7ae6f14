"""The standard and the truncated combination technique (Benk and Pflueger, section II)."""

import math
from collections.abc import Iterator, Sequence

from basketry.numerics.combination.coefficients import Index
from basketry.schema.refusal import Refusal

MAX_GRIDS = 100_000


def _splits(total: int, parts: int) -> Iterator[Index]:
    if parts == 1:
        yield (total,)
        return
    for first in range(total, -1, -1):
        for rest in _splits(total - first, parts - 1):
            yield (first, *rest)


def truncated_combination(level: int, coarsest: Sequence[int], fixed: Sequence[int] = ()) -> dict[Index, int]:
    """Maps each grid's levels to its coefficient, finest layer first.

    No axis is coarser than its entry of `coarsest` or finer than `level`. The axes listed in `fixed` stay at their
    coarsest level, out of the combination.
    """
    free = [axis for axis, lowest in enumerate(coarsest) if axis not in fixed and lowest < level]
    if not free:
        return {tuple(coarsest): 1}
    depth = level - min(coarsest[axis] for axis in free)
    layers = range(min(len(free), depth + 1))
    if sum(math.comb(depth - layer + len(free) - 1, len(free) - 1) for layer in layers) > MAX_GRIDS:
        message = f"This level needs more than {MAX_GRIDS} grids. Lower it, or raise the coarsest level."
        raise Refusal(("method", "level"), message)
    grids: dict[Index, int] = {}
    for layer in layers:
        for extra in _splits(depth - layer, len(free)):
            levels = list(coarsest)
            for axis, steps in zip(free, extra, strict=True):
                levels[axis] = min(level, levels[axis] + steps)
            grids[tuple(levels)] = grids.get(tuple(levels), 0) + (-1) ** layer * math.comb(len(free) - 1, layer)
    return {levels: weight for levels, weight in grids.items() if weight}

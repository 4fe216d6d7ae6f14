"""Errors that comparing grids cannot show, because today's market lies beside the exercise boundary."""

import numpy as np

from basketry.methods.finite_difference.space import Space
from basketry.numerics.arrays import Array
from basketry.scripting.operations import Values

_REACH = 2  # in nodes: that of the interpolation which reads the price


def hidden_errors(space: Space, values: Array, exercise: Array) -> Values:
    """Of the price, deltas and gammas, from the lines of nodes through today's market.

    Grids that exercise today all return the payoff, so their agreement shows nothing. The time value grows as the
    square of the distance from the boundary, which a grid places to within half a cell: that bounds the price. Gamma
    jumps at the boundary, so a stencil across it may be out by the whole jump, and delta by that over part of a cell.
    """
    axes, size = space.grid.axes, len(space.dynamics.assets)
    node = [int(np.abs(axis.nodes - at).argmin()) for axis, at in zip(axes, space.today(), strict=True)]
    price, slopes, bends = 0.0, np.zeros(size), np.zeros(size)
    for index, (axis, crease) in enumerate(zip(axes, space.creases, strict=True)):
        near = slice(max(node[index] - _REACH, 0), node[index] + _REACH + 1)
        line: tuple[int | slice, ...] = (*node[:index], near, *node[index + 1 :])
        middle = node[index] - near.start
        waiting = values[line] - exercise[line]
        exercised = (waiting <= 1e-9 * np.abs(values[line])) & (exercise[line] != 0)
        if (
            exercised.all()
            or not exercised.any()
            or (crease is not None and abs(axis.nodes[node[index]] - crease) <= 1e-9)
        ):
            continue  # a crease's slopes are no such square
        if exercised[middle]:
            price = max(price, float(waiting[max(middle - 1, 0) : middle + 2].max()) / 4)
        jump, width = float(np.abs(np.diff(waiting, 2)).max(initial=0.0)), axis.widths[node[index]]
        # Across a variable's axis, the boundary spoils the reading along every asset.
        rows = slice(None) if index < space.first_asset else index - space.first_asset
        if index < space.first_asset:
            width = min(axes[each].widths[node[each]] for each in range(space.first_asset, len(axes)))
        slopes[rows], bends[rows] = np.maximum(slopes[rows], jump / width / 4), np.maximum(bends[rows], jump / width**2)
    if not bends.any():
        return 0.0
    scales = np.abs(space.domain.rotation.T) / np.exp(space.dynamics.log_spots)[:, np.newaxis]
    roots = scales @ np.sqrt(bends)
    return np.concatenate([[price], scales @ slopes, np.outer(roots, roots).ravel()])

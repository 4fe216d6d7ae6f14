"""The exercise boundary between two nodes.

A plain complementarity problem exercises at the best node. That loses about gamma d^2 / 2, where d is the distance to
the true boundary. A boundary that sweeps over many nodes averages this into a smooth error of second order. One that
hardly moves does not, and grids that share its nearest node then agree on a price that is too low.

Beside the boundary the time value is W s^2, with s the distance in cells and W = gamma h^2 / 2. So the first free node
is solved against the continuation of that parabola, W (1 - s)^2, in place of its exercised neighbour's zero. The
equation gives W: on the boundary, diffusion of the time value balances the whole gain from exercising.
"""

import math

from basketry.numerics.jit import kernel

# Change a cell, as a share: beyond this the time value is no parabola over one, and its cubic term is left out.
_STEEPEST = 0.6
_NEWTON_STEPS = 4


@kernel
def excess_beside_boundary(
    excess: float, lean: float, nearer: float, further: float, distance: int, peclet: float
) -> float:
    """The time value w of the node after an exercised one, where w = `excess` + `lean` x its neighbour's continuation.

    `nearer` is W at `distance` nodes back, and `further` two more; a kink of the payoff pushes on one of them at
    most. With the cell's `peclet` number they give the cubic term, w = W s^2 (1 + c s), whose neglect would leave an
    error of the same irregular kind. Returns `excess` if the boundary is not in this cell.
    """
    whole, slope, cubic = min(nearer, further), 0.0, 0.0
    if not (0 < whole < math.inf and lean > 0):
        return excess
    change = (nearer - further) / (nearer + further)
    if change < _STEEPEST / 2:
        whole = nearer * math.sqrt(nearer / further) ** distance
        if abs(change) + abs(peclet) < 2 * _STEEPEST and change > -_STEEPEST:
            slope, cubic = change, (change - peclet) / 3
    low, high = -lean * whole * (1 - cubic), whole * (1 - slope) * (1 + cubic)
    if not low < excess < high:
        return excess
    share = (excess - low) / (high - low)
    for _ in range(_NEWTON_STEPS):
        scale, rest = whole * (1 - slope * share), 1 - share
        parabolas = share * share * (1 + cubic * share) - lean * rest * rest * (1 - cubic * rest)
        rise = (
            scale * (share * (2 + 3 * cubic * share) + lean * rest * (2 - 3 * cubic * rest)) - whole * slope * parabolas
        )
        share = min(max(share - (scale * parabolas - excess) / max(rise, 0.05 * whole), 0.0), 1.0)
    return whole * (1 - slope * share) * share * share * (1 + cubic * share)

"""The choices that a fit makes before it starts, and that small moves of its inputs keep: grid, steps and knots."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from basketry.market.surface.grid import StrikeGrid
from basketry.market.surface.pricer import SlicePricer
from basketry.market.surface.quotes import Smile
from basketry.numerics.arrays import Array

# These three keep the solver's error below 5e-5 in volatility out to five deviations, on all but rough surfaces.
_SPACING = 0.025
_WIDTH_IN_DEVIATIONS = 3.0
_STEPS_FROM_THE_KINK = 6
# Each slice jolts the prices anew. With two steps, the Euro Stoxx surface of the tests is 1.5e-4 off.
_LEAST_STEPS = 3

_MOST_KNOTS = 40
# In deviations. Nearer knots would only follow noise.
_LEAST_KNOT_GAP = 0.05
# Across a wider gap, a straight line can be too stiff to reprice the quotes on both sides.
_WIDEST_KNOT_GAP = 1.2


@dataclass(frozen=True, eq=False)
class Layout:
    grid: StrikeGrid
    knots: list[Array]
    steps: list[tuple[int, ...]]
    """For each period of each slice."""

    @staticmethod
    def of(smiles: list[Smile], spot: float) -> "Layout":
        steps = [_steps(smile, before) for smile, before in zip(smiles, [None, *smiles], strict=False)]
        return Layout(_grid(smiles, spot), [_knots(smile) for smile in smiles], steps)

    def refined(self) -> "Layout":
        return Layout(
            self.grid.refined(), self.knots, [tuple(count + (count + 1) // 2 for count in s) for s in self.steps]
        )

    def moved(self, smiles: list[Smile], shift: float) -> "Layout":
        """Shifted in log strike. A slice gets new steps only if an event has entered or left it."""
        steps = [
            kept if len(kept) == len(smile.periods) else (max(kept),) * len(smile.periods)
            for kept, smile in zip(self.steps, smiles, strict=True)
        ]
        return Layout(self.grid.shifted(shift), [knots + shift for knots in self.knots], steps)

    def pricer(self, index: int, smile: Smile) -> SlicePricer:
        return SlicePricer(self.grid, smile, self.knots[index], self.steps[index])

    def bare(self) -> "Layout":
        """Without the arrays that its grid has cached."""
        return replace(self, grid=replace(self.grid))


def _grid(smiles: list[Smile], spot: float) -> StrikeGrid:
    centre = math.log(spot)
    width = _WIDTH_IN_DEVIATIONS * min(max(min(smile.deviation for smile in smiles), 1e-5), 0.5)
    # Local volatility in a wing is about twice the implied one, and the map makes reach cheap.
    deviation = max(min(smile.values.max(), 4 * smile.level) * smile.root_time for smile in smiles)
    reach = min(12 * deviation + deviation**2, 30.0)
    forwards = [spot, *(f for smile in smiles for p in smile.periods for f in (p.forward_before, p.forward_after))]
    low = min(math.log(min(forwards)) - reach, min(smile.logs[0] for smile in smiles) - reach / 3)
    high = max(math.log(max(forwards)) + reach, max(smile.logs[-1] for smile in smiles) + reach / 3)
    if any(period.amount for smile in smiles for period in smile.periods):
        # Cash dividends carry the spot towards zero, where the lowest node must find the floor's worth.
        low = min(low, math.log(min(forwards)) - 12)
    below, above = (math.ceil(math.asinh(span / width) / _SPACING) for span in (centre - low, high - centre))
    return StrikeGrid(centre, width, _SPACING, below, above)


def _steps(smile: Smile, before: Smile | None) -> tuple[int, ...]:
    """By the share of the variance so far that a period adds, and by the deviations through which it drifts."""
    rate = 1.0
    if before:
        rate = max(rate, (1 - (before.deviation / smile.deviation) ** 2) / (1 - before.time / smile.time))
    counts, span = [], smile.time - smile.periods[0].start
    for period in smile.periods:
        length = period.end - period.start
        drifted = abs(period.drift) * length / (smile.level * math.sqrt(period.end))
        count = math.ceil(_STEPS_FROM_THE_KINK * min(rate * length / period.end, 1.0) + 3 * drifted)
        counts.append(min(max(count, math.ceil(_LEAST_STEPS * length / span)), 100))
    return tuple(counts)


def _knots(smile: Smile) -> Array:
    """The strikes whose quotes have a price, thinned or filled in, and a knot a deviation out on each side."""
    priced, money = smile.logs[smile.priced].tolist(), math.log(smile.forward)
    # The volatility must be free to fall from a steep wing to the money, and on towards quotes that have no price.
    unpriced = smile.log_moneyness[~smile.priced]
    for side in (0, *np.unique(np.sign(unpriced))):
        anchor = money + 2 * side * smile.deviation
        if all(abs(log - anchor) > smile.deviation for log in priced):
            priced = sorted([*priced, anchor])
    gap = _LEAST_KNOT_GAP * smile.deviation
    while True:
        knots = priced[:1]
        for log in priced[1:]:
            if log - knots[-1] >= gap:
                knots.append(log)
        if len(knots) <= _MOST_KNOTS - 2:
            break
        gap *= 1.15
    knots[-1] = priced[-1]
    filled = knots[:1]
    for low, high in pairwise(knots):
        pieces = min(math.ceil((high - low) / (_WIDEST_KNOT_GAP * smile.deviation)), 3, (_MOST_KNOTS - 2) // len(knots))
        filled += [low + (high - low) * piece / pieces for piece in range(1, pieces + 1)]
    return np.array([knots[0] - smile.deviation, *filled, knots[-1] + smile.deviation])

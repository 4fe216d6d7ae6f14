"""From the sums over paths to a price and an interval that covers every source of error."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from basketry.arrays import Array
from basketry.execution import Estimate
from basketry.methods.monte_carlo.blocks import REPLICATES, Sums
from basketry.methods.monte_carlo.events import events_of, is_american, value_before
from basketry.methods.monte_carlo.exercise import LOWER, POLICY, UPPER
from basketry.methods.monte_carlo.layout import Layout
from basketry.methods.monte_carlo.probe import SURE_HITS
from basketry.methods.monte_carlo.traits import (
    has_decisions,
    has_steps,
    is_certain,
    is_rough,
    needs_coarser_grids,
    steps_exactly,
)
from basketry.problem import Curve, Option, Problem
from basketry.problem.resolve import notional

STANDARD_ERRORS = 3.2
"""Student's t for 99.7%, which leaves room for skew and for stopping when the error happens to look small."""
UNBOUNDED_WARNING = (
    "The script uses V in a way for which no dual bound exists (a condition on V, rights of both sides at one time, "
    "or a negative multiple of V). This is the value of a fitted policy, whose bias is unknown. "
    "Write each right as max(V, x) or min(V, x) at a time of its own, or use finite_difference."
)

_FEW_HITS = 10
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Verdict:
    """An estimate, and the shares of its error that each cure can remove."""

    estimate: Estimate
    error: float
    """Even where the estimate can promise none."""
    gap: float
    """Falls with a better policy and more branches."""
    bias: float
    """Falls with more steps; only as much as stands out from the noise."""

    @property
    def noise(self) -> float:
        """Falls with more paths."""
        return max(self.error - self.gap - self.bias, 0.0)


class _GridError(NamedTuple):
    """The true value less the fine grid's lies from `low x change - below` to `high x change + above`.

    `change` is the fine grid's value less the next one's.
    """

    low: float = 0.0
    high: float = 0.0
    below: float = 0.0
    above: float = 0.0


def standard_error(replicates: Array) -> float:
    return float(replicates.std(ddof=1)) / math.sqrt(REPLICATES)


def _grid_error(problem: Problem, change: float, earlier: float, surplus: float, used_today: bool) -> _GridError:
    """`earlier` is the change between the two coarser grids, and `surplus` how far `change` exceeds half of it.

    At first order the remainder equals `change`, and the surplus is 0. At order 1/2 they are 2.41 and 0.29 of it.
    """
    rough = is_rough(problem)
    if is_american(problem.product) and steps_exactly(problem):
        # More dates can only add value.
        factor = 3.0 if rough else 1.25
        # Where it pays to exercise today, all that waiting loses is the carry until the first date: first order.
        remainder = max(change, 0.0) if used_today and not rough else factor * max(change, earlier / 2, 0.0)
        return _GridError(0.0, factor, 0.0, remainder - factor * change + (2.0 if rough else 5.0) * max(surplus, 0.0))
    size = max(abs(change), abs(earlier) / 2)
    margin = 2 * size if rough else max(size if is_american(problem.product) else size / 2, 2 * abs(surplus))
    return _GridError(1.0, 1.0, margin, margin)


def _date_floor(problem: Problem, layout: Layout) -> float:
    """What the best time to exercise can gain on the nearest date by drift alone, when all grids pick one date."""
    model, product = problem.model, problem.product
    curves = [curve for curve in (model.rate, *model.yields) if isinstance(curve, Curve)]
    drift = 2 * max((abs(value) for curve in curves for value in curve.values), default=0.0)
    drift *= problem.maturity / layout.steps
    jumps = isinstance(product, Option) and (product.digital is not None or product.barrier is not None)
    return notional(model, product) * (drift if jumps or has_steps(problem) else drift**2 / 8)


def _lumpiness(problem: Problem, layout: Layout, sums: Sums) -> float:
    """What single paths can be worth, of which agreeing replicates say nothing."""
    paths, reach = REPLICATES * layout.points, sums.highest - sums.lowest
    total = float(sums.totals[0].sum())
    constant = reach <= 1e-10 * abs(sums.highest)
    if is_certain(problem):
        return 0.0
    # One outlier among equal values counts as one hit.
    few_hits = not has_decisions(problem) and sums.squares - total * total / paths < _FEW_HITS * reach * reach
    if constant or few_hits:
        return SURE_HITS * max(reach, notional(problem.model, problem.product)) / (paths * layout.branches)
    return (SURE_HITS if has_steps(problem) else 1.0) * reach / paths


def _unseen(problem: Problem, layout: Layout) -> float:
    unseen = 1.25 * layout.tails.beyond(REPLICATES * layout.points)
    if has_decisions(problem) and unseen:
        # The regression carries the value on into the tails, unless they hold so much that it had little to learn from.
        return unseen * min(2.0, 10 * unseen / layout.tails.spread)
    return unseen


def _today(problem: Problem, following: Array) -> Array:
    return value_before(events_of(problem.product)[0], problem.model.spots, (), following)


def settled(problem: Problem, layout: Layout) -> Estimate:
    """A script with no wait."""
    return Estimate(float(_today(problem, np.zeros(1))[0]), 0.0, layout.settings(problem), layout=layout)


def judged(problem: Problem, layout: Layout, sums: Sums, smoothed: bool = False) -> Verdict:
    decides = has_decisions(problem)
    means = sums.totals.reshape(-1, 3 if decides else 1, REPLICATES) / layout.points
    policy, lower, upper = (means[:, row if decides else 0] for row in (POLICY, LOWER, UPPER))
    change, grid, sure = np.zeros(REPLICATES), _GridError(), _GridError()
    if needs_coarser_grids(problem):
        change, earlier = policy[0] - policy[1], policy[1] - policy[2]
        surplus = change - earlier / 2
        used_today = is_american(problem.product) and _today(problem, upper[0].mean()) > upper[0].mean()
        grid = _grid_error(problem, change.mean(), earlier.mean(), _shrunk(surplus, 1.0), bool(used_today))
        sure = _grid_error(problem, _shrunk(change, 2.0), _shrunk(earlier, 2.0), _shrunk(surplus, 2.0), False)
    # A ramp's bias is of second order in its width, or of first where it meets a kink.
    blur = policy[-1] - policy[0] if smoothed else np.zeros(REPLICATES)
    lows, highs = lower[0] + grid.low * change - blur / 3, upper[0] + grid.high * change - blur / 3
    lumps, unseen = _lumpiness(problem, layout, sums), _unseen(problem, layout) + abs(blur.mean())
    floor = _date_floor(problem, layout) if is_american(problem.product) and _is_still(problem) else 0.0
    lowest = lows.mean() - math.hypot(STANDARD_ERRORS * standard_error(lows), lumps) - unseen - grid.below
    highest = highs.mean() + math.hypot(STANDARD_ERRORS * standard_error(highs), lumps) + unseen + grid.above + floor
    centres = (lows + highs) / 2
    centre, gap = float(np.clip(centres.mean(), lowest, highest)), float((upper[0] - lower[0]).mean()) / 2
    spread = (grid.high - grid.low) / 2
    residuals = np.r_[
        (centres - centres.mean()) * STANDARD_ERRORS / math.sqrt(REPLICATES * (REPLICATES - 1)),
        gap,
        (spread or 1.0) * change.mean(),
        blur.mean(),
    ]
    price, *outcomes = _today(problem, np.r_[centre, np.linspace(lowest, highest, 65)]).tolist()
    least, most = min(price, *outcomes), max(price, *outcomes)
    error = max(price - least, most - price) + _ROUNDING * abs(price)
    # The parts pass through today's event as the whole does: a right used today leaves nothing of them.
    share = (most - least) / (highest - lowest) if highest > lowest else 1.0
    estimate = Estimate(
        price,
        None if sums.unbounded else error,
        layout.settings(problem),
        (least, most) if decides and not sums.unbounded else None,
        (UNBOUNDED_WARNING,) if sums.unbounded else (),
        layout=layout,
        residuals=share * residuals,
    )
    bias = spread * abs(_shrunk(change, 2.0)) + sure.above + floor
    return Verdict(estimate, error, share * gap, share * bias)


def _shrunk(replicates: Array, standard_errors: float) -> float:
    """The mean, moved towards 0 by its noise."""
    mean = float(replicates.mean())
    return math.copysign(max(abs(mean) - standard_errors * standard_error(replicates), 0.0), mean)


def _is_still(problem: Problem) -> bool:
    """Whether drift outruns noise, so that all paths want to exercise at about the same time."""
    return bool(problem.model.spot_volatilities().min() < 0.02)

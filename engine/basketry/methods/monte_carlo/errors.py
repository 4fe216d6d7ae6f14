"""From the sums over paths to a price and an interval that covers every source of error."""

import math
from dataclasses import dataclass

import numpy as np

from basketry.execution import Estimate
from basketry.methods.monte_carlo.blocks import REPLICATES, Sums
from basketry.methods.monte_carlo.events import events_of, value_before
from basketry.methods.monte_carlo.grid_error import grid_error
from basketry.methods.monte_carlo.layout import SamplingLayout
from basketry.methods.monte_carlo.longstaff_schwartz import LOWER, POLICY, UPPER
from basketry.methods.monte_carlo.parity import excess_over_opposite
from basketry.methods.monte_carlo.scheme import is_certain
from basketry.numerics.arrays import Array
from basketry.numerics.replicates import SURE_HITS, error_of_mean, residuals_of_mean
from basketry.problem import Problem
from basketry.problem.resolve import notional

UNBOUNDED_WARNING = (
    "The script uses V in a way for which no dual bound exists (a condition on V, rights of both sides at one time, "
    "or a negative multiple of V). This is the value of a fitted policy, whose bias is unknown. "
    "Write each right as max(V, x) or min(V, x) at a time of its own, or use finite_difference."
)
HEAVY_TAIL_WARNING = (
    "Much of the value lies in a tail that paths cannot reach, so the price may be far off and no error can be given. "
    "Cap the payoff, or use fourier or finite_difference."
)

MOST_SECONDS = 600.0
"""Of modelled work on one thread, after which a solve with no time limit gives up."""
# A tolerance that would take this many times the budget gets only so many seconds.
_HOPELESS, _HOPELESS_SECONDS = 100.0, 20.0
_FEW_HITS = 10
# Of the notional. Where nearly all paths exercise a jump at once, the fit is poor on the few that wait, and a sample
# may hold none of them. Those that were met left residuals of 0.07 to 0.25.
_UNSEEN_RESIDUAL = 0.1
# Of the trade's size. Where a survey finds more than this beyond the paths, it may have missed as much again.
_MOST_UNSEEN = 0.05
_ROUNDING = 1e-12


@dataclass(frozen=True)
class ErrorBudget:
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


def allowed_seconds(needed: float) -> float:
    return _HOPELESS_SECONDS if needed > _HOPELESS * MOST_SECONDS else MOST_SECONDS


def shortfall_warning(cause: str) -> str:
    return (
        f"Monte Carlo stopped short of the tolerance; most of the error is from {cause}. "
        "Loosen the tolerance, or pin paths and steps for a longer run."
    )


def lumpiness(problem: Problem, points: int, sums: Sums, branches: int = 1) -> float:
    """What single paths can be worth, of which agreeing replicates say nothing."""
    if is_certain(problem):
        return 0.0
    paths, reach, total = REPLICATES * points, sums.highest - sums.lowest, float(sums.totals[0].sum())
    lump = (SURE_HITS if problem.product.is_discontinuous else 1.0) * reach / paths
    if problem.product.is_discontinuous and problem.product.has_decisions:
        lump = max(lump, SURE_HITS * _UNSEEN_RESIDUAL * notional(problem.model, problem.product) / paths)
    # One outlier among equal values counts as one hit.
    few_hits = sums.squares - total * total / paths < _FEW_HITS * reach * reach
    if few_hits or reach <= 1e-10 * abs(sums.highest):
        return max(lump, SURE_HITS * max(reach, notional(problem.model, problem.product)) / (paths * branches))
    return lump


def unseen_value(problem: Problem, layout: SamplingLayout) -> float:
    """What may lie beyond the paths' reach."""
    if layout.residual_tails and layout.residual_tails.unseen is not None:
        return 1.25 * layout.residual_tails.beyond(REPLICATES * layout.points)
    unseen = 1.25 * layout.tails.beyond(REPLICATES * layout.points)
    if problem.product.has_decisions and unseen:
        # The regression carries the value on into the tails, unless they hold so much that it had little to learn from.
        return unseen * min(2.0, (4 * unseen / layout.tails.spread) ** 2)
    return unseen


def _obstacles_to_a_bar(problem: Problem, layout: SamplingLayout, sums: Sums) -> tuple[str, ...]:
    model = problem.model
    # Only a lognormal tail is sure to end within the survey's own reach.
    is_lognormal = model.is_black_scholes and model.jumps is None
    size = max(notional(model, problem.product), layout.tails.spread)
    is_blind = not is_lognormal and unseen_value(problem, layout) > _MOST_UNSEEN * size
    return (UNBOUNDED_WARNING,) * sums.unbounded + (HEAVY_TAIL_WARNING,) * is_blind


def _today(problem: Problem, following: Array) -> Array:
    return value_before(events_of(problem.product)[0], problem.model.spots, (), following)


def error_budget(problem: Problem, layout: SamplingLayout, sums: Sums, smoothed: bool = False) -> ErrorBudget:
    decides = problem.product.has_decisions
    # By track and replicate.
    means = sums.totals.reshape(-1, 3 if decides else 1, REPLICATES) / layout.points
    means += excess_over_opposite(problem) if layout.by_parity else 0.0
    policy, lower, upper = (means[:, row if decides else 0] for row in (POLICY, LOWER, UPPER))
    used_today = problem.product.american and bool(_today(problem, upper[0].mean()) > upper[0].mean())
    grid = grid_error(problem, layout.steps, policy, used_today, layout.tails.spread)
    # A ramp's bias is of second order in its width, or of first where it meets a kink.
    blur = policy[-1] - policy[0] if smoothed else np.zeros(REPLICATES)
    lows, highs = lower[0] + grid.lows - blur / 3, upper[0] + grid.highs - blur / 3
    lumps, unseen = (
        lumpiness(problem, layout.points, sums, layout.branches),
        unseen_value(problem, layout) + abs(blur.mean()),
    )
    noise_below, noise_above = (math.hypot(error_of_mean(side), lumps) + unseen for side in (lows, highs))
    lowest, highest = lows.mean() - noise_below - grid.below, highs.mean() + noise_above + grid.above
    centres, gap = (lows + highs) / 2, float((upper[0] - lower[0]).mean()) / 2
    values = np.r_[np.clip(centres.mean(), lowest, highest), np.linspace(lowest, highest, 65)]
    outcomes = _today(problem, values)
    price, least, most = float(outcomes[0]), float(outcomes.min()), float(outcomes.max())
    error = max(price - least, most - price) + _ROUNDING * abs(price)
    deviations = residuals_of_mean(centres)
    # Today's event passes on only so much of the error: next to none, if a right is used at once.
    passed = (most - least) / (highest - lowest) if highest > lowest else 1.0
    obstacles = _obstacles_to_a_bar(problem, layout, sums)
    estimate = Estimate(
        price,
        None if obstacles else error,
        layout.settings(problem),
        (least, most) if decides and not obstacles else None,
        obstacles,
        layout=layout,
        residuals=passed * np.r_[deviations, gap, grid.change, blur.mean(), unseen_value(problem, layout)],
        unresolved=passed * (lumps + 2 * gap),
    )
    share = error / ((gap + grid.certain + grid.doubtful + noise_above) or 1.0)
    return ErrorBudget(estimate, error, share * gap, share * grid.certain)

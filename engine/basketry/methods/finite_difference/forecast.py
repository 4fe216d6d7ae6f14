"""How fine the grids will have to be, guessed from the problem alone."""

import math
from dataclasses import replace
from itertools import islice

import numpy as np

from basketry.methods.finite_difference.combined import CombinationPlan, first_combination, pinned_combination
from basketry.methods.finite_difference.full_grids import FIRST_GRIDS, GridSequence
from basketry.methods.finite_difference.tasks import DOMAIN_MARGIN, LONGEST_SECONDS, Sizing
from basketry.problem import Option

MOST_FULL_DIFFUSIONS = 4
_PILOT_SECONDS = 3e-3


def effort(sizing: Sizing) -> tuple[float, float]:
    """Seconds on one thread, and the bytes of the largest grid."""
    if sizing.problem.pinned:
        plan = CombinationPlan(sizing, pinned_combination(sizing))
        return plan.seconds(), plan.memory()
    pilot = 0.0 if sizing.problem.model.is_black_scholes else _PILOT_SECONDS
    precision = _payoff_variation(sizing) / sizing.problem.tolerance
    seconds, memory = (_of_full_grids if sizing.diffusions <= MOST_FULL_DIFFUSIONS else _of_levels)(sizing, precision)
    return seconds + pilot, memory


def _of_full_grids(sizing: Sizing, precision: float) -> tuple[float, float]:
    sequence, is_discontinuous = GridSequence(sizing), sizing.problem.product.is_discontinuous
    factor, order = _CONVERGENCE[sizing.expected_order]
    # A note on two assets took 16 cells a deviation for 1e-3 of its notional, where a Bermudan takes 4.
    factor *= 10 if sizing.state_names else 15 if sizing.expected_order == 1.5 and is_discontinuous else 1
    if isinstance(option := sizing.problem.product, Option) and option.is_rainbow and option.has_decisions:
        factor *= (
            1 if sizing.has_ridge else 4 ** (len(sizing.dynamics.assets) - 1)
        )  # each tie is a kink of the obstacle
    needed = (factor * precision) ** (1 / order)
    needed *= max(1.0, sizing.roughness / math.sqrt(12))
    first = list(islice(sequence.sizes(), FIRST_GRIDS))
    seconds, memory = sizing.seconds(sequence.resolution(first[1], DOMAIN_MARGIN)), 0.0
    for size in sequence.sizes():
        resolution = sequence.resolution(size)
        grid, memory = sizing.seconds(resolution), sizing.memory(resolution)
        seconds += grid if grid <= LONGEST_SECONDS else math.inf
        if math.isinf(seconds) or (size >= first[-1] and sequence.fineness(size) >= needed):
            break
    return seconds, memory


# By expected order: the error bar at size n is about factor x variation / n^order.
_CONVERGENCE = {3.0: (0.4, 3.5), 1.5: (0.03, 2.3), 1.0: (0.005, 1.4), 0.5: (0.015, 1.4)}


def _of_levels(sizing: Sizing, precision: float) -> tuple[float, float]:
    combination = first_combination(sizing)
    rough = sizing.expected_order < 2
    extra = max(0, math.ceil(math.log(max(precision * (6e-3 if rough else 2e-3), 1.0), 3 if rough else 4)))
    if extra > 4:
        return math.inf, 0.0
    plan = CombinationPlan(sizing, replace(combination, level=combination.level + min(extra, 1)))
    # Listing the grids of a high level would take longer than a guess may.
    seconds = plan.seconds() * 6 ** max(extra - 1, 0)
    return seconds if seconds <= 2 * LONGEST_SECONDS else math.inf, plan.memory() * 2 ** max(extra - 1, 0)


def _payoff_variation(sizing: Sizing) -> float:
    """About how much the payoff varies, which is what grid errors are proportional to."""
    problem, product = sizing.problem, sizing.problem.product
    used = list(sizing.dynamics.assets)
    deviations = sizing.deviations
    spots = problem.model.spots
    if not isinstance(product, Option):
        return float(spots[used].mean() * (1.0 if product.is_discontinuous else deviations.mean()))
    if product.digital is not None:
        return abs(product.digital)
    if product.on == "geometric":
        return float(product.underlying(spots) * np.linalg.norm(product.weights[used] * deviations))
    sizes = np.abs(product.weights * spots)[used] * deviations
    return float(np.linalg.norm(sizes) if product.on == "basket" else sizes.max())

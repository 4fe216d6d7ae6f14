"""What the method can price, and at what cost."""

import math

from basketry.methods.interface import Cost, Objection
from basketry.methods.monte_carlo.errors import MOST_SECONDS
from basketry.methods.monte_carlo.forecast import expected_layout, multilevel_seconds
from basketry.methods.monte_carlo.layout import first_layout
from basketry.methods.monte_carlo.likelihood_ratio import likelihood_ratio_greeks
from basketry.methods.monte_carlo.multilevel.solver import is_multilevel
from basketry.methods.monte_carlo.one_touch import as_one_touch
from basketry.methods.monte_carlo.workload import workload
from basketry.problem import Feature, Problem, RandomClock

FEATURES = frozenset({
    Feature.FORMULA, Feature.TIMELINE, Feature.GEOMETRIC, Feature.RAINBOW, Feature.DIGITAL, Feature.EARLY_EXERCISE,
    Feature.BARRIER, Feature.JUMPS, Feature.FACTORS, Feature.FORMULA_RATE, Feature.STOCHASTIC_RATE,
    Feature.LOCAL_VOLATILITY, Feature.STOCHASTIC_VOLATILITY,
    Feature.DOUBLE_BARRIER, Feature.CONTINUOUS_WATCH, Feature.IMPLIED_SURFACE, Feature.SPOT_DIVIDENDS,
    Feature.QUANTO, Feature.PROPORTIONAL_DIVIDENDS, Feature.ESCROWED_DIVIDENDS,
})  # fmt: skip


def limit(problem: Problem) -> Objection | None:
    model = problem.model
    if isinstance(model.jumps, RandomClock) and model.correlation[: model.size, model.size :].any():
        return Objection(
            ("market", "factor_correlation"), "an asset on a random clock that is correlated with a factor"
        )
    return None


def cost(problem: Problem) -> Cost:
    problem = as_one_touch(problem)
    if is_multilevel(problem):
        seconds = multilevel_seconds(problem) * (1 + 1.5 * bool(problem.greeks) + 2.5 * ("gamma" in problem.greeks))
        return Cost(seconds if seconds < 3 * MOST_SECONDS else math.inf, 2e8 if problem.greeks else 5e7, problem.greeks)
    if (layout := first_layout(problem) if problem.pinned else expected_layout(problem)) is None:
        return Cost(math.inf, workload(problem, first_layout(problem)).sampling_bytes)
    work = workload(problem, layout)
    overhead = 0.008 + 2e-4 * layout.steps + 5e-9 * len(problem.model.motions) ** 3
    seconds = overhead + work.seconds(layout) * (1.0 if problem.pinned else 1.5)
    reachable = problem.pinned or seconds < 3 * MOST_SECONDS
    return Cost(
        seconds if reachable else math.inf,
        max(work.sampling_bytes, work.training_bytes),
        likelihood_ratio_greeks(problem),
    )

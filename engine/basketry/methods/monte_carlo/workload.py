"""A model of the time and memory that tasks take. Every choice of sizes rests on it, and none on a clock."""

from dataclasses import dataclass

from basketry.methods.monte_carlo.blocks import REPLICATES, block_size
from basketry.methods.monte_carlo.layout import SamplingLayout
from basketry.methods.monte_carlo.longstaff_schwartz import PROBES
from basketry.methods.monte_carlo.scheme import decision_count, needs_coarser_grids
from basketry.problem import Curve, Model, Option, Problem, Script, VolatilityCurve

_NANOSECOND = 1e-9
_BASE_BYTES = 1e7


@dataclass(frozen=True)
class Workload:
    path_seconds: float
    """For one path, or one branch over all legs, on all grids."""
    training_seconds: float
    """On the fine grid."""
    sampling_bytes: float
    training_bytes: float
    grids: float
    """The work of all grids, over that of the fine one."""

    def sampling_seconds(self, layout: SamplingLayout) -> float:
        return REPLICATES * layout.points * layout.evaluated_branches * self.path_seconds

    def seconds(self, layout: SamplingLayout) -> float:
        return self.sampling_seconds(layout) + self.grids * self.training_seconds


def _step_nanoseconds(problem: Problem) -> float:
    model = problem.model
    parts = (model.rate, *model.yields, *model.volatilities)
    random_parts = sum(not isinstance(part, Curve | VolatilityCurve) for part in parts) + len(model.factors)
    return 2 + model.size + 16 * random_parts + (15 if problem.barrier else 0)


def _noise_nanoseconds(model: Model) -> float:
    jumps = 0 if model.jumps is None else 25 + 6 * model.size
    return len(model.motions) * (5 + 0.03 * len(model.motions)) + jumps


def _event_nanoseconds(problem: Problem, dates: int) -> float:
    product, size = problem.product, problem.model.size
    if isinstance(product, Script):
        return sum(size + len(event.program.instructions) for event in product.timeline.events)
    return dates * (2 * size + (2 if isinstance(product, Option) else len(product.formula.program.instructions)))


def workload(problem: Problem, layout: SamplingLayout) -> Workload:
    model, motions = problem.model, len(problem.model.motions)
    decisions, grids = decision_count(problem, layout.steps), 1.75 if needs_coarser_grids(problem) else 1.0
    noise = layout.steps * _noise_nanoseconds(model)
    stepping, events = layout.steps * _step_nanoseconds(problem), _event_nanoseconds(problem, decisions + 1)
    # Every level of the bridge holds a block, and every event a few.
    block_bytes = _BASE_BYTES + 8 * block_size(motions) * motions * (8 + 2 * layout.steps.bit_length())
    if not problem.product.has_decisions:
        nanoseconds = noise + grids * stepping + (3 if grids > 1 else 1) * events
        return Workload(nanoseconds * _NANOSECOND, 0.0, block_bytes, 0.0, grids)
    training_size, regressors = layout.training_size(problem), min(model.size, 10) + min(motions - model.size, 16) + 1
    looking = decisions * (25 + 3 * model.size + 0.12 * training_size.hinges * (regressors + 4))
    branch = 0.7 * noise + stepping + events + looking
    unknowns = (training_size.hinges + 1) * (regressors + 2)
    fitting = decisions * training_size.rounds * (0.012 * unknowns**2 + 1.5 * unknowns + 200)
    training = training_size.paths * ((training_size.branches + 2 * len(PROBES) + 2) * branch + fitting)
    if grids > 1 and not problem.product.american:
        grids = 2.5
    history = 8 * (decisions + 8) * (motions + 8)
    return Workload(
        grids * branch * _NANOSECOND,
        training * _NANOSECOND,
        block_bytes + history * min(outer_block(problem, layout), REPLICATES * layout.points),
        block_bytes + history * training_size.paths,
        grids,
    )


def outer_block(problem: Problem, layout: SamplingLayout) -> int:
    """The paths of one backward pass in valuation."""
    return min(1024, layout.history_paths(problem))

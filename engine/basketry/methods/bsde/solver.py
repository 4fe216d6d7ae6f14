"""Fits, corrects, and spends more on whichever of steps, fit and paths keeps the error above the tolerance."""

import math
from dataclasses import replace
from operator import itemgetter

import numpy as np

from basketry.execution import Estimate, Resources, Round, Rounds, Solve, Task
from basketry.execution.rounds import amended
from basketry.methods.bsde.basis import Fit
from basketry.methods.bsde.equation import Equation
from basketry.methods.bsde.forecast import BUDGET_SECONDS, Effort
from basketry.methods.bsde.grid import GradedSteps
from basketry.methods.bsde.picard import correct_today, iteration, penalty_at
from basketry.methods.bsde.polynomials import Polynomials
from basketry.methods.bsde.resolution import FIRST_PATHS, PicardSettings
from basketry.methods.bsde.stage import FitLayout, Stage, settings_of
from basketry.methods.bsde.survey import Survey, survey
from basketry.methods.interface import sample_problem
from basketry.problem import Problem
from basketry.schema.refusal import Refusal
from basketry.simulation import stream_key

# A refinement must cut the error within reach to this share, or refining stops.
_PROGRESS = 0.85
_ITERATING = "This is an iteration's price, without the final correction that gives the error."


def has_own_deltas(problem: Problem) -> bool:
    """Likelihood ratios need every spot to move, and to move apart from the others."""
    model = problem.model
    if "delta" not in problem.greeks:
        return False
    return bool(model.spot_volatilities().min() > 1e-3 and np.linalg.eigvalsh(model.correlation)[0] > 0.01)


class _PicardRun:
    """A solve's state between stages: its best estimate, its count of iterations and its budget."""

    def __init__(self, problem: Problem) -> None:
        self.equation, self.tolerance = Equation.of(problem), problem.tolerance
        self.with_deltas = has_own_deltas(problem)
        self.so_far: Estimate | None = None
        self.iterations = 0
        self.seconds_left = BUDGET_SECONDS

    def first_stage(self, resolution: PicardSettings, paths: int) -> Rounds[Stage]:
        polynomials = Polynomials(self.equation.model.size, resolution.degree, resolution.sparsity)
        effort = Effort(self.equation, resolution)
        arguments = (self.equation, polynomials, stream_key(resolution.seed, 0))
        task = Task("survey", survey, arguments, effort.survey, effort.memory, components=0)
        found: Survey = yield Round([task], itemgetter(0))
        zero = found.basis.zero(resolution.grid(self.equation))
        return (yield from self.stage(zero, resolution, found.unseen, paths))

    def stage(self, fit: Fit, resolution: PicardSettings, unseen: float, paths: int) -> Rounds[Stage]:
        equation = self.equation
        for left in range(resolution.iterations, 0, -1):
            penalty = penalty_at(equation, self.iterations, last=left == 1)
            rounds = iteration(equation, fit, resolution, penalty, self.iterations)
            iterate = yield from amended(rounds, lambda work: work.after(self.so_far))
            if iterate is None:
                raise _divergence(self.equation)
            fit, self.iterations = iterate.fit, self.iterations + 1
            if self.so_far is None or self.so_far.error is None:
                self.so_far = Estimate(iterate.price, None, settings_of(equation, resolution), warnings=(_ITERATING,))
        layout = FitLayout(fit, resolution, resolution.grid(equation).counts, unseen, self.iterations)
        self.seconds_left -= Effort(equation, resolution).stage
        return (yield from self.extended(Stage(equation, layout, self.with_deltas), paths))

    def extended(self, stage: Stage, paths: float) -> Rounds[Stage]:
        stage = yield from stage.extended(paths, self.so_far)
        if not stage.is_finite:
            raise _divergence(self.equation)
        if self.so_far is None or self.so_far.error is None or stage.interval.error < self.so_far.error:
            self.so_far = stage.estimate
        return stage

    def improved(self, stage: Stage) -> Rounds[Stage]:
        """Adds steps and points while they help and are the cheaper way on, and paths otherwise."""
        refining_helps = True
        while not stage.estimate.meets(self.tolerance):
            interval = stage.interval
            steps = interval.grid.steps * (4 if interval.step_bias > 2 * self.tolerance else 2)
            enrich = interval.fit_bias > max(self.tolerance, interval.step_bias) / 4
            finer = stage.layout.resolution.refined(self.equation, steps, enrich)
            on_paths = min(self.seconds_left, stage.effort.correction(self._paths_needed(stage)))
            if refining_helps and 2 * Effort(self.equation, finer).stage < on_paths:
                challenger = yield from self.stage(stage.layout.fit, finer, stage.layout.unseen, FIRST_PATHS)
                before, after = _within_reach(stage), _within_reach(challenger)
                refining_helps = after < _PROGRESS * before or challenger.interval.step_bias > after / 3
                stage = challenger if refining_helps or after < before else stage
            elif paths := self._next_paths(stage):
                self.seconds_left -= stage.effort.correction(paths)
                stage = yield from self.extended(stage, paths)
            else:
                break
        return stage

    def _next_paths(self, stage: Stage) -> float:
        """Zero once the budget is spent, or when sampling is a small part of an error that is out of reach."""
        needed, fewest = self._paths_needed(stage), stage.paths / 4
        affordable = stage.paths * self.seconds_left / stage.effort.correction(stage.paths)
        is_idle = math.isinf(needed) and stage.interval.sampling < stage.interval.error / 5
        if affordable < fewest or is_idle or not stage.is_settled:
            return 0.0
        return min(max(needed, fewest), (3 if math.isinf(needed) else 7) * stage.paths, affordable)

    def _paths_needed(self, stage: Stage) -> float:
        """Beyond those it has, to meet the tolerance."""
        interval = stage.interval
        room = self.tolerance - interval.fit_bias - interval.step_bias
        if room < 0.1 * self.tolerance or not stage.is_settled:
            return math.inf
        return stage.paths * (1.2 * ((interval.error - interval.fit_bias - interval.step_bias) / room) ** 2 - 1)


def _within_reach(stage: Stage) -> float:
    """The error that a fair share of the budget, spent on paths, would leave."""
    interval, spent = stage.interval, stage.effort.correction(stage.paths)
    return interval.fit_bias + interval.step_bias + interval.sampling * math.sqrt(4 * spent / BUDGET_SECONDS)


def solve(problem: Problem, resources: Resources) -> Solve:
    run, resolution = _PicardRun(problem), PicardSettings.first(problem)
    if problem.pinned:
        return (yield from run.first_stage(resolution, resolution.pinned_paths)).estimate
    stage = yield from run.first_stage(resolution, FIRST_PATHS)
    return (yield from run.improved(stage)).estimate


def replay(problem: Problem, layout: FitLayout, resources: Resources) -> Solve:
    empty = Stage(Equation.of(problem), replace(layout, blocks=0), has_own_deltas(problem))
    stage = yield from empty.extended(layout.blocks * empty.block, None)
    if not stage.is_finite:
        raise _divergence(stage.equation)
    return stage.estimate


def _divergence(equation: Equation) -> Refusal:
    if equation.model.driver is None:
        return Refusal(("contract",), "The values diverged: check that the payoff has a finite mean.", "diverged")
    message = "The iterations diverged. Check that the driver grows no faster than Y and hedge."
    return Refusal(("market", "driver"), message, "diverged")


def warm() -> None:
    market = {"rate": 0.05, "assets": [{"name": "A", "spot": 1.0, "volatility": 0.2}]}
    contract = {"type": "option", "right": "put", "strike": 1.0, "maturity": 1.0, "exercise": "american"}
    equation, key = Equation.of(sample_problem(market, contract)), stream_key(0)
    grid = GradedSteps(equation.claim, (2,))
    correct_today(equation, survey(equation, Polynomials(1, 1, 1.0), key).basis.zero(grid), grid, math.inf, key)

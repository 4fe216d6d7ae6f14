"""The ways in to solving, and what the caller is told."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from basketry.execution import Control, Rounds, Runner, TimeLimitReached
from basketry.execution.driver import Driver
from basketry.execution.interruption import interruptible
from basketry.execution.local_runner import LocalRunner, clock_stopped_while_compiling
from basketry.execution.threads import serial_blas
from basketry.inversion.search import along_line, close_in, crossings, error_of, secant
from basketry.inversion.survey import survey
from basketry.inversion.trials import Trial, Trials
from basketry.inversion.unknown import Unknown
from basketry.pricing.choice import first_choice
from basketry.pricing.entry import Resolver, time_limit_of
from basketry.pricing.reporting import TIME_LIMIT_WARNING, result_of
from basketry.pricing.solving import with_statistics
from basketry.problem import Problem, resolve
from basketry.schema.refusal import Refusal
from basketry.schema.result import Result, Work
from basketry.schema.solve import Solution, SolveRequest
from basketry.schema.validation import validated

if TYPE_CHECKING:
    from distributed import Client

_USUAL_PRICES = 4
_FIRST_COUPON, _FEWEST_COUPONS = 0.01, 0.1


def _with_statistics(trial: Trial) -> Rounds[Trial]:
    if trial.estimate.statistics:
        return trial
    return trial._replace(estimate=(yield from with_statistics(trial.problem, trial.estimate)))


@dataclass
class _Inversion:
    """Keeps what it has learnt, which outlives an interruption."""

    unknown: Unknown
    trials: Trials
    first: tuple[float, Problem] = field(init=False)
    found: Trial | None = None
    error: float | None = None

    def rounds(self) -> Rounds[None]:
        unknown, found = self.unknown, (yield from self._search())
        self.found = yield from _with_statistics(found)
        if not unknown.is_monotone(found.problem):
            yield from survey(self.trials, self.first[0], unknown.scale, unknown.request.solve.between)

    def _search(self) -> Rounds[Trial]:
        unknown, trials, between = self.unknown, self.trials, self.unknown.request.solve.between
        limits, scale, problem = between or (-math.inf, math.inf), unknown.scale, trials.pose(unknown.guess)
        is_linear = unknown.is_linear(problem.model)
        guess = min(max(unknown.guess or is_linear * _FIRST_COUPON, limits[0]), limits[1])
        self.first = guess, trials.pose(guess)
        start = yield from trials.fresh(guess)
        if is_linear:
            start = yield from _with_statistics(start)  # no coupon changes them
            if answer := (yield from along_line(trials, start, limits, self._coupon_slope(start))):
                self.found, slope = answer
                self.error = (abs(self.found.miss) + self.found.error) / slope
                return self.found
        self.found = yield from close_in(trials, start, limits, scale)
        for far in (False, True):
            if self.found is None:
                yield from survey(trials, guess, scale, between, far)
                self.found = yield from self._from_survey(guess)
        if self.found is None:
            raise self._out_of_reach()
        self.error = yield from error_of(trials, self.found, scale)
        return self.found

    def other_values(self) -> list[float]:
        value = self.found.value if self.found else math.nan
        return [secant(*pair) for pair in crossings(self.trials.made) if not pair[0].value <= value <= pair[1].value]

    def _coupon_slope(self, trial: Trial) -> float:
        """Roughly: the notional for each of the unknown coupons that the note is expected to pay."""
        statistics, entry = trial.estimate.statistics, self.unknown.path[2:]
        chances = zip(trial.problem.schedule or (), statistics.coupon_probability if statistics else (), strict=False)
        coupons = sum(
            chance for place, (each, chance) in enumerate(chances) if each.amount is None and entry in ((), (place,))
        )
        return getattr(self.unknown.request.contract, "notional", 1.0) * max(coupons, _FEWEST_COUPONS)

    def _from_survey(self, guess: float) -> Rounds[Trial | None]:
        pairs = crossings(self.trials.made)
        if not (pair := min(pairs, key=lambda each: abs(secant(*each) - guess), default=None)):
            return None
        start = yield from self.trials.fresh(secant(*pair))
        return (yield from close_in(self.trials, start, (pair[0].value, pair[1].value), self.unknown.scale, pair))

    def _out_of_reach(self) -> Refusal:
        name, made, target = self.unknown.name, self.trials.made, self.trials.target
        if pairs := crossings(made):
            left, right = min(pairs, key=lambda pair: pair[1].value - pair[0].value)
            reach = f"The price jumps from {left.estimate.price:.6g} to {right.estimate.price:.6g} at {left.value:.5g}."
        else:
            values, prices = [each.value for each in made], [each.estimate.price for each in made]
            reach = (
                f"From {min(values):.4g} to {max(values):.4g}, the prices within reach run from about "
                f"{min(prices):.6g} to {max(prices):.6g}."
            )
        message = f"No value of {name} gives {target:.10g}. {reach} Change the price, or `between`."
        return Refusal(("solve", "price"), message, "out_of_reach")


def check_solve(request: SolveRequest) -> None:
    """Raises the refusal that the request's `solve` would meet before any price."""
    Unknown(request)


def _doubts_of_coupon(coupon: float, result: Result) -> list[str]:
    doubts = []
    if coupon < 0:
        doubts.append("The coupon is negative. Check that the price is in the notional's currency, not in percent.")
    if result.state and (result.state.coupons_owed or result.state.unpaid):
        doubts.append("The coupon also applies to the past observations whose cash is owed or unpaid.")
    return doubts


@serial_blas()
def run_solve(request: SolveRequest, runner: Runner, control: Control, resolve: Resolver = resolve) -> Solution:
    """Blocks until the value is found. The deadline is the control's, as in `run_request`."""
    started, goal = time.perf_counter(), request.solve
    unknown = Unknown(request)

    @lru_cache(maxsize=4)
    def pose(value: float) -> Problem:
        control.check()
        with interruptible(control.check), clock_stopped_while_compiling(control):
            return resolve(unknown.request_at(value))

    inversion = _Inversion(unknown, Trials(pose, goal.price, runner.resources()))
    driver, warnings = Driver(runner, control, "solve", request.method.pinned), []
    if control.on_progress and math.isfinite(seconds := first_choice(pose(unknown.guess)).seconds):
        driver.expected_seconds = _USUAL_PRICES * seconds
    try:
        driver.drive(inversion.rounds())
    except TimeLimitReached:
        if not inversion.trials.made:
            if driver.best is None:
                raise
            inversion.trials.record(*inversion.first, driver.best)
        lack = "Other values may fit too." if inversion.found else "This is only the nearest value tried."
        warnings.append(f"{TIME_LIMIT_WARNING.partition('.')[0]}. {lack} Raise time_limit.")
    trial = inversion.found or min(inversion.trials.made, key=lambda each: abs(each.miss))
    tally, elapsed = driver.tally, time.perf_counter() - started
    work = Work(components=tally.components, tasks=tally.tasks, workers=len(tally.workers), seconds=elapsed)
    result = result_of(trial.problem, trial.estimate, work)
    error, others = (
        None if result.error is None else inversion.error,
        inversion.other_values() if inversion.found else [],
    )
    if inversion.error is None and not warnings:
        warnings.append(f"The price hardly moves with {unknown.name} here, so a range of values fits it.")
    if others:
        listed = ", ".join(f"{value:.3g}" for value in others)
        warnings.append(f"More than one value fits: there is also about {listed}. Choose one with `between`.")
    if unknown.name == "contract.coupon":
        warnings += _doubts_of_coupon(trial.value, result)
    return Solution(
        value=trial.value,
        error=error,
        converged=result.converged and error is not None,
        other_values=others,
        prices=len(inversion.trials.made),
        warnings=warnings,
        result=result,
    )


def solve(request: SolveRequest | Mapping[str, Any], client: "Client | None" = None) -> Solution:
    """Finds the number that the request's `solve` names, in this process or on the cluster of a Dask `client`.

    Raises `Refusal` if the request is wrong or no value gives the price, and `TimeLimitReached` as `price` does.
    """
    request = validated(SolveRequest, request)
    control = Control.within(time_limit_of(request.time_limit))
    if client is None:
        return run_solve(request, LocalRunner(), control)
    from basketry.execution.dask_runner import DaskRunner  # Dask is slow to import

    return run_solve(request, DaskRunner(client), control)

"""The ways in: price a request, or only plan it."""

import math
import time
from collections.abc import Callable, Mapping
from operator import itemgetter
from typing import TYPE_CHECKING, Any

from basketry.execution import Control, Estimate, Resources, Round, Runner, Solve, Task, TimeLimitReached
from basketry.execution.driver import Driver, require_memory
from basketry.execution.interruption import interruptible
from basketry.execution.local_runner import LocalRunner, clock_stopped_while_compiling
from basketry.execution.packing import batches
from basketry.execution.runner import Tally
from basketry.execution.threads import serial_blas
from basketry.methods import Cost, Objection
from basketry.pricing.choice import Candidate, first_choice, survey
from basketry.pricing.reporting import result_of
from basketry.pricing.solving import solved
from basketry.pricing.whole import SMALL_SECONDS, solve_whole
from basketry.problem import Problem, resolve
from basketry.schema.refusal import Refusal
from basketry.schema.request import DEFAULT_TIME_LIMIT, MAX_TIME_LIMIT, Request
from basketry.schema.result import Alternative, Plan, Result, Work
from basketry.schema.validation import validated

if TYPE_CHECKING:
    from distributed import Client

Resolver = Callable[[Any], Problem]
"""Poses a request, for a caller who holds its market resolved already."""


def time_limit_of(asked: float | None) -> float:
    """The seconds allowed to a request that is not a job."""
    if asked is not None and asked > MAX_TIME_LIMIT:
        raise Refusal(("time_limit",), f"The time limit is at most {MAX_TIME_LIMIT:g} s. For longer, submit a job.")
    return asked or DEFAULT_TIME_LIMIT


def _whole_if_small(problem: Problem, resources: Resources, first: Candidate, tally: Tally) -> Solve:
    task = Task("solve", solve_whole, (problem, resources, first), first.seconds, components=0)
    finished: tuple[Estimate, int] | None = yield Round([task], itemgetter(0))
    if finished is None:
        return (yield from solved(problem, resources, first))
    tally.components += finished[1]
    return finished[0]


@serial_blas()
def run_request(request: Request, runner: Runner, control: Control, resolve: Resolver = resolve) -> Result:
    """Blocks until the price is ready. The deadline is the control's; the request's own is not read here."""
    started = time.perf_counter()
    with interruptible(control.check), clock_stopped_while_compiling(control):
        problem = resolve(request)
        first, resources = first_choice(problem), runner.resources()
    seconds = first.seconds
    driver = Driver(
        runner, control, first.name, problem.pinned, seconds if math.isfinite(seconds) else 0.0, problem.tolerance
    )
    if 0 < seconds < SMALL_SECONDS and not problem.pinned and not isinstance(runner, LocalRunner):
        solve = _whole_if_small(problem, resources, first, driver.tally)
    else:
        solve = solved(problem, resources, first)
    try:
        estimate, cut_short = driver.drive(solve), False
    except TimeLimitReached:
        if driver.best is None:
            raise
        estimate, cut_short = driver.best, True
    tally, elapsed = driver.tally, time.perf_counter() - started
    work = Work(components=tally.components, tasks=tally.tasks, workers=len(tally.workers), seconds=elapsed)
    return result_of(problem, estimate, work, cut_short)


def _alternative(name: str, opinion: Cost | Objection) -> Alternative:
    if isinstance(opinion, Objection):
        return Alternative(name=name, objection=f"It cannot price {opinion.reason}.")
    return Alternative(name=name, seconds=opinion.seconds if math.isfinite(opinion.seconds) else None)


@serial_blas()
def plan_request(request: Request, resources: Resources, resolve: Resolver = resolve) -> Plan:
    """Solves nothing. Refuses a request whose first round would not fit a worker."""
    problem = resolve(request)
    first = first_choice(problem)
    tasks = [] if problem.is_settled else next(solved(problem, resources, first), Round([])).tasks
    require_memory(max((task.memory for task in tasks), default=0), resources.memory)
    seconds = first.seconds
    return Plan(
        method=first.name,
        pinned=problem.pinned,
        tolerance=problem.tolerance,
        maturity=problem.maturity,
        components=sum(task.components for task in tasks),
        tasks=len(batches(tasks, problem.pinned, resources.workers)),
        seconds=seconds if math.isfinite(seconds) else None,
        memory=min(first.cost.memory, resources.memory),
        alternatives=[] if problem.is_settled else [_alternative(*opinion) for opinion in survey(problem).items()],
    )


def price(request: Request | Mapping[str, Any], client: "Client | None" = None) -> Result:
    """Prices a request in this process, or on the cluster of a Dask `client`.

    Raises `Refusal` if the request is wrong, and `TimeLimitReached` if time runs out before any estimate.
    """
    request = validated(Request, request)
    control = Control.within(time_limit_of(request.time_limit))
    if client is None:
        return run_request(request, LocalRunner(), control)
    from basketry.execution.dask_runner import DaskRunner  # Dask is slow to import

    return run_request(request, DaskRunner(client), control)

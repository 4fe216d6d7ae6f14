"""A worker's side of a batch: from bodies to replies, so that the service neither parses nor plans them."""

import asyncio
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from distributed import Worker

from basketry import Request
from basketry.execution import Control, Interrupted, Resources, Round
from basketry.execution.dask_worker import station_of, tasks_can_rest
from basketry.execution.interruption import interruptible
from basketry.execution.runner import Assignment
from basketry.pricing import run_request, time_limit_of
from basketry_service import orders
from basketry_service.cluster.warming import NotCompiled
from basketry_service.quotes.in_place import is_small_solve, run_in_place

OPERATION = "basketry_quotes"

_BATCH_SECONDS = 0.05
_QUOTE_SECONDS = 0.25


class Answer(NamedTuple):
    reply: str
    method: str
    converged: bool


def take_quotes(worker: Worker) -> None:
    """Lets the service call this worker directly, over Dask's own connection and under its TLS."""
    thread, station = ThreadPoolExecutor(1, "basketry-quotes"), station_of(worker)

    async def answer(bodies: Sequence[bytes], memory: float, workers: int) -> list[tuple[Any, ...] | None]:
        if not station.admitted or (worker.state.all_running_tasks and not tasks_can_rest()):
            return [None] * len(bodies)
        station.batches_of_quotes += 1
        try:
            answers = await asyncio.wrap_future(thread.submit(answers_to, bodies, Resources(memory, workers)))
        finally:
            station.batches_of_quotes -= 1
        return [each and tuple(each) for each in answers]

    worker.handlers[OPERATION] = answer


def answers_to(bodies: Sequence[bytes], resources: Resources) -> list[Answer | None]:
    """To as many of the leading bodies as a short time allows, and to one at least."""
    answers, end = [], time.monotonic() + _BATCH_SECONDS
    for body in bodies:
        answers.append(_answer_to(body, resources))
        if time.monotonic() > end:
            break
    return answers


def _answer_to(body: bytes, resources: Resources) -> Answer | None:
    """None for all but a small solve that succeeds. The service's usual way then prices it, or words its failure."""
    control = Control.within(_QUOTE_SECONDS)
    with suppress(Exception, NotCompiled), interruptible(control.check):
        request = orders.read_as(Request, body)
        time_limit_of(request.time_limit)
        result = run_request(request, _SmallOnly(resources), control)
        control.check()  # a result that this limit cut short is not the caller's
        return Answer(result.model_dump_json(), result.method["name"], result.converged)
    return None


@dataclass(frozen=True)
class _SmallOnly:
    cluster: Resources

    def resources(self) -> Resources:
        return self.cluster

    def run(self, work: Round, assignment: Assignment) -> Any:
        if not is_small_solve(work):
            raise Interrupted
        return run_in_place(work, assignment)

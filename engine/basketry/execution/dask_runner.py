"""Runs rounds on a Dask cluster."""

import asyncio
import concurrent.futures
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Reversible, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

from dask.base import annotate
from distributed import Client, Future, KilledWorker
from distributed.client import ClosedClientError

from basketry.execution.control import Control
from basketry.execution.dask_graph import Graph
from basketry.execution.dask_worker import Output, Rank, in_task_order
from basketry.execution.memory import memory_limit
from basketry.execution.rounds import Feed, Round, Task
from basketry.execution.runner import Assignment, Resources, Unavailable
from basketry.schema.refusal import Refusal

WorkerInfo = Mapping[str, Any]
"""A worker as Dask's scheduler describes it."""

SPAN = "basketry"
"""Dask files all our tasks under this one span. Left to itself it opens one for each request, and keeps them all."""

_QUICK_SECONDS = 1.0
_POLL_SECONDS = 0.05
_SURVEY_SECONDS = 1.0
# Of a feed: one to run, and one to start on while the first one's output travels.
_TASKS_A_WORKER = 2
# Dask pauses a worker at this share of its memory, of which Python and the kernels take the first part.
_USABLE_MEMORY = 0.8
_IDLE_WORKER_BYTES = 300e6
_SMALLEST_TASK_BYTES = 16e6


class SchedulerLost(Unavailable):
    def __init__(self, message: str = "The connection to the Dask scheduler was lost.") -> None:
        super().__init__(message)


def survey(client: Client, timeout: float = 10) -> dict[str, Any]:
    """The scheduler's account of itself and its workers. Unlike `scheduler_info`, it is never stale or endless."""
    if client.status != "running" or client.scheduler is None:
        raise SchedulerLost
    try:
        return client.sync(client.scheduler.identity, n_workers=-1, callback_timeout=timeout)
    except TimeoutError:
        raise Unavailable("The Dask scheduler does not answer.") from None
    except (OSError, RuntimeError) as error:
        raise SchedulerLost from error


def resources_of(workers: Sequence[WorkerInfo]) -> Resources:
    """Any task may land on the smallest worker. With none yet, this machine stands in for one."""
    sizes = [(worker["memory_limit"] or memory_limit(), worker["nthreads"]) for worker in workers]
    sizes = sizes or [(memory_limit(), 1)]
    memory = min((limit * _USABLE_MEMORY - _IDLE_WORKER_BYTES) / threads for limit, threads in sizes)
    return Resources(max(memory, _SMALLEST_TASK_BYTES), sum(threads for _, threads in sizes))


class DaskRunner:
    """Safe to share among threads, and meant to be: it keeps their requests out of each other's way.

    A request fails after `patience` seconds without a worker; background work waits until it is cancelled.
    `workers` lists the usable workers, for a caller who watches them anyway.
    """

    def __init__(
        self, client: Client, patience: float = 15, workers: Callable[[], Sequence[WorkerInfo]] | None = None
    ) -> None:
        if client.asynchronous:
            raise TypeError("Pricing blocks, so it needs a Client made with asynchronous=False.")
        self._client: Any = client
        self._patience = patience
        self._workers = workers or self._surveyed_workers
        self._last_survey: tuple[float, list[WorkerInfo]] | None = None
        self._background_rounds: set[object] = set()
        self._quarantine = threading.Lock()

    def resources(self) -> Resources:
        return resources_of(self._workers())

    def run(self, work: Round, assignment: Assignment) -> Any:
        if work.feed is not None:
            return self._feed(work.feed, assignment)
        try:
            return self._attempt(work, assignment)
        except KilledWorker:
            # Dask blames every task that a dead worker held. Suspects run again one by one, which clears the innocent.
            with _holding(self._quarantine, assignment.control):
                try:
                    return self._attempt(work, assignment)
                except KilledWorker as error:
                    raise Refusal(
                        ("method",),
                        "Every worker that took up this request died, most likely for want of memory. "
                        "Lower the resolution, loosen the tolerance, or give the workers more memory.",
                        "workers_died",
                    ) from error

    def _attempt(self, work: Round, assignment: Assignment) -> Any:
        assignment.control.check()
        futures: list[Future[Output]] = []
        with self._session(assignment.control, futures):
            rank = _rank_of(sum(task.seconds for task in work.tasks), assignment.control)
            graph, submitted = self._submit(work, assignment, rank)
            futures += submitted
            gathering, reported = self._gathering(futures[-1:] if graph.reduced else futures), 0.0
            for _ in self._polls(gathering, assignment.control):
                done = sum(seconds for seconds, future in zip(graph.seconds, futures, strict=False) if future.done())
                if done > reported:
                    reported = done
                    assignment.on_advance(done / sum(graph.seconds))
            outputs = gathering.result()
        assignment.tally.tasks += len(graph.groups)
        assignment.tally.workers.update(*(output.workers for output in outputs))
        assignment.on_advance(1.0)
        return outputs[0].value if graph.reduced else in_task_order(graph.groups, [each.value for each in outputs])

    def _feed(self, feed: Feed, assignment: Assignment) -> None:
        running: dict[Future[Output], Task] = {}
        ended: SimpleQueue[Future[Output]] = SimpleQueue()
        seconds, fresh = 0.0, []
        try:
            with self._session(assignment.control, running):
                for _ in self._looks(assignment.control):
                    room = max(_TASKS_A_WORKER * self.resources().workers - len(running), 0)
                    if fresh := list(islice(iter(feed.take, None), room)):
                        seconds += sum(task.seconds for task in fresh)
                        rank = _rank_of(seconds, assignment.control)
                        futures = self._submit(Round(fresh, feed=feed), assignment, rank)[1]
                        running.update(zip(futures, fresh, strict=True))
                        fresh = []
                        for future in futures:
                            future.add_done_callback(ended.put)
                    if not running:
                        return
                    for future, output in self._collected(ended, assignment.control).items():
                        future.release()
                        if output is None:
                            feed.take_back(running.pop(future), is_suspect=True)
                            continue
                        assignment.tally.tasks += 1
                        assignment.tally.workers.update(output.workers)
                        feed.give(running.pop(future), *output.value)
        finally:
            for task in (*running.values(), *fresh):
                feed.take_back(task, is_suspect=False)

    def _collected(self, ended: SimpleQueue[Future[Output]], control: Control) -> dict[Future[Output], Output | None]:
        """The outputs of the tasks that have ended, or do within a poll. None for one whose workers died."""
        futures = []
        with suppress(Empty):
            futures.append(ended.get(timeout=_POLL_SECONDS))
            futures += [ended.get() for _ in range(ended.qsize())]
        outputs: dict[Future[Output], Output | None] = {}
        while futures := [future for future in futures if future not in outputs]:
            gathering = self._gathering(futures)
            for _ in self._polls(gathering, control):
                pass
            try:
                outputs.update(zip(futures, gathering.result(), strict=True))
            except KilledWorker as death:
                outputs.update({future: None for future in futures if future.key == death.task})
        return outputs

    @contextmanager
    def _session(self, control: Control, futures: Reversible[Future[Output]]) -> Iterator[None]:
        """Lets go of whatever `futures` holds in the end, which is what stops unfinished tasks."""
        ticket = object()
        try:
            if control.background:
                self._background_rounds.add(ticket)
            yield
        except (concurrent.futures.CancelledError, ClosedClientError) as error:
            raise SchedulerLost from error
        finally:
            self._background_rounds.discard(ticket)
            # Last first, so that none starts in a slot just freed.
            for future in reversed(futures):
                future.release()

    def _submit(self, work: Round, assignment: Assignment, rank: Rank) -> tuple[Graph, list[Future[Output]]]:
        jump_queue = rank is Rank.QUICK or (rank is Rank.LONG and bool(self._background_rounds))
        graph, futures = Graph(work, assignment, rank, self.resources().workers, jump_queue), []
        for nodes in graph.waves():
            with annotate(priority=graph.priorities(nodes).get, span={"name": (SPAN,), "ids": (SPAN,)}):
                futures += self._client.get(nodes, list(nodes), sync=False)
        return graph, futures

    def _gathering(self, futures: list[Future[Output]]) -> concurrent.futures.Future[list[Output]]:
        return asyncio.run_coroutine_threadsafe(self._gather(futures), self._client.loop.asyncio_loop)

    def _polls(self, gathering: concurrent.futures.Future[list[Output]], control: Control) -> Iterator[None]:
        """Yields now and then until the gathering is over."""
        looks = self._looks(control)
        while not concurrent.futures.wait([gathering], _POLL_SECONDS).done:
            yield next(looks)

    def _looks(self, control: Control) -> Iterator[None]:
        """Each step raises if there is no more point in waiting."""
        staffed_at = time.monotonic()
        while True:
            control.check()
            if self._client.status != "running":
                raise SchedulerLost
            if self._workers():
                staffed_at = time.monotonic()
            elif not control.background and time.monotonic() - staffed_at > self._patience:
                raise Unavailable(f"The Dask cluster has had no worker for {self._patience:g} s. Start one.")
            yield

    async def _gather(self, futures: list[Future[Output]]) -> list[Output]:
        try:
            return await self._client.gather(futures, asynchronous=True)
        except OSError as error:
            if any(future.status == "error" for future in futures):
                raise
            raise SchedulerLost from error

    def _surveyed_workers(self) -> list[WorkerInfo]:
        if self._last_survey is None or time.monotonic() - self._last_survey[0] > _SURVEY_SECONDS:
            workers = survey(self._client)["workers"].values()
            self._last_survey = time.monotonic(), [worker for worker in workers if worker["status"] == "running"]
        return self._last_survey[1]


def _rank_of(seconds: float, control: Control) -> Rank:
    if control.background:
        return Rank.BACKGROUND
    return Rank.QUICK if seconds <= _QUICK_SECONDS else Rank.LONG


@contextmanager
def _holding(lock: "threading.Lock", control: Control) -> Iterator[None]:
    while not lock.acquire(timeout=_POLL_SECONDS):
        control.check()
    try:
        yield
    finally:
        lock.release()

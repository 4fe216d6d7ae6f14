"""Sends quotes that arrive together straight to the workers, in batches that grow with the load."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from distributed.comm.core import Comm, connect
from distributed.core import send_recv
from pydantic_core import from_json

from basketry_service.cluster import Cluster
from basketry_service.cluster.connection import Connection
from basketry_service.logs import log
from basketry_service.markets.models import names_a_market
from basketry_service.quotes.on_worker import OPERATION, Answer

_LARGEST_BODY_BYTES = 64_000
_LARGEST_BATCH = 16
_PATIENCE_SECONDS = 2.0
# A request that has had a thread for longer is waiting on the cluster, and is in nobody's way.
_PLANNING_SECONDS = 0.05
_CALL_SECONDS = 10
_SHUN_SECONDS = 30


class _Quote(NamedTuple):
    body: bytes
    answer: "asyncio.Future[Answer | None]"


class Batcher:
    """Belongs to the event loop. Each worker has one batch at a time, and the next gathers meanwhile."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._waiting: deque[_Quote] = deque()
        self._calls: dict[str, asyncio.Task[None]] = {}
        self._comms: dict[str, Comm] = {}
        self._shunned_until: dict[str, float] = {}
        self._planning_until = 0.0

    @contextmanager
    def planning_here(self) -> Iterator[None]:
        """Marks a request that the service plans itself, on a thread. Those that arrive meanwhile are batched."""
        self._planning_until = until = time.monotonic() + _PLANNING_SECONDS
        try:
            yield
        finally:
            if self._planning_until == until:
                self._planning_until = 0.0

    async def answer(self, body: bytes) -> Answer | None:
        """None if the request must go the usual way: it is alone, or not small, or wrong, or its worker failed."""
        crowded = self._calls or time.monotonic() < self._planning_until
        if not crowded or (patience := _patience_for(body)) <= 0:
            return None
        quote = _Quote(body, asyncio.get_running_loop().create_future())
        self._waiting.append(quote)
        self._send()
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):
                return await quote.answer
        return None

    def close(self) -> None:
        while self._comms:
            self._comms.popitem()[1].abort()

    def _send(self) -> None:
        while self._waiting and (connection := self._cluster.connection) and (worker := self._free_worker(connection)):
            taken = [self._waiting.popleft() for _ in range(min(len(self._waiting), _LARGEST_BATCH))]
            if batch := [quote for quote in taken if not quote.answer.done()]:
                self._calls[worker] = asyncio.create_task(self._call(connection, worker, batch))
        while self._waiting and not self._calls:
            _settle(self._waiting.popleft(), None)

    def _free_worker(self, connection: Connection) -> str | None:
        now = time.monotonic()
        ready = (worker.address for worker in connection.workers if worker.state == "ready")
        return next(
            (each for each in ready if each not in self._calls and self._shunned_until.get(each, 0) < now), None
        )

    async def _call(self, connection: Connection, worker: str, batch: list[_Quote]) -> None:
        try:
            async with asyncio.timeout(_CALL_SECONDS):
                if worker not in self._comms:
                    self._forget_departed(connection)
                    self._comms[worker] = await connect(worker, _PATIENCE_SECONDS, **connection.client.connection_args)
                bodies, resources = [quote.body for quote in batch], vars(self._cluster.runner.resources())
                answers = await send_recv(self._comms[worker], op=OPERATION, bodies=bodies, **resources)
        except Exception as error:
            log("a worker cannot be called directly, so quotes avoid it for a time", logging.WARNING, error)
            answers, self._shunned_until[worker] = [None] * len(batch), time.monotonic() + _SHUN_SECONDS
            if comm := self._comms.pop(worker, None):
                comm.abort()
        for quote, answer in zip(batch, answers, strict=False):
            _settle(quote, answer and Answer(*answer))
        self._waiting.extendleft(reversed(batch[len(answers) :]))
        del self._calls[worker]
        self._send()

    def _forget_departed(self, connection: Connection) -> None:
        present = {worker.address for worker in connection.workers} | self._calls.keys()
        self._shunned_until = {each: until for each, until in self._shunned_until.items() if each in present}
        for worker in self._comms.keys() - present:
            self._comms.pop(worker).abort()


def _settle(quote: _Quote, answer: Answer | None) -> None:
    if not quote.answer.done():  # its caller may have stopped waiting
        quote.answer.set_result(answer)


def _patience_for(body: bytes) -> float:
    """How long a request may wait for a batch, and still have time to go the usual way. Zero keeps it out."""
    if len(body) <= _LARGEST_BODY_BYTES:
        with suppress(ValueError, TypeError, AttributeError, OverflowError):
            if not names_a_market(request := from_json(body)):  # which only the service holds
                limit = request.get("time_limit")
                return _PATIENCE_SECONDS if limit is None else min(_PATIENCE_SECONDS, limit / 2)
    return 0.0

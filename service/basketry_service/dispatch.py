"""Runs the work of callers who wait for their answer: off the event loop, and only so many at a time."""

import asyncio
import contextvars
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from http import HTTPStatus
from typing import Any, TypeVar

from starlette.requests import ClientDisconnect

from basketry.execution import Control
from basketry_service.failures import Failure

Value = TypeVar("Value")


class Dispatcher:
    """Belongs to the event loop. A request in progress has a thread, which mostly waits on the cluster."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._threads = ThreadPoolExecutor(capacity, thread_name_prefix="basketry-request")
        self._controls: dict[int, Control] = {}
        self._abandoned: dict[int, asyncio.Future[Any]] = {}

    @property
    def in_progress(self) -> int:
        return len(self._controls)

    @contextmanager
    def admitted(self) -> Iterator[Control]:
        """Counts a request as in progress, within the block and for as long as its thread runs."""
        if self.in_progress >= self._capacity:
            message = f"The service has its limit of {self._capacity} requests in progress. Retry shortly."
            raise Failure.saying(HTTPStatus.TOO_MANY_REQUESTS, "busy", message)
        control = Control()
        self._controls[id(control)] = control
        try:
            yield control
        finally:
            control.cancel()
            if working := self._abandoned.pop(id(control), None):
                working.add_done_callback(partial(self._release, control))
            else:
                del self._controls[id(control)]

    async def run(
        self, work: Callable[[Control], Value], control: Control, caller_left: Callable[[], Awaitable[None]]
    ) -> Value:
        """The value of `work` for an admitted request, unless its caller leaves first."""
        working = asyncio.wrap_future(self._threads.submit(contextvars.copy_context().run, work, control))
        leaving = asyncio.ensure_future(caller_left())
        either: list[asyncio.Future[Any]] = [working, leaving]
        try:
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        finally:
            leaving.cancel()
            if not working.done():
                self._abandoned[id(control)] = working
        if not working.done():
            raise ClientDisconnect
        return working.result()

    def cancel_all(self) -> None:
        for control in list(self._controls.values()):
            control.cancel()

    def close(self) -> None:
        self.cancel_all()
        self._threads.shutdown()

    def _release(self, control: Control, working: "asyncio.Future[Any]") -> None:
        del self._controls[id(control)]
        working.exception()  # or asyncio would log the cancellation of work that nobody waits for

"""Runs the work of callers who wait for their answer: off the event loop, and only so many at a time."""

import asyncio
import contextvars
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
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
        self._controls: dict[object, Control] = {}

    @property
    def in_progress(self) -> int:
        return len(self._controls)

    async def run(self, work: Callable[[Control], Value], caller_left: Callable[[], Awaitable[None]]) -> Value:
        """The value of `work`, which is cancelled if the caller leaves first."""
        if self.in_progress >= self._capacity:
            message = f"The service has its limit of {self._capacity} requests in progress. Retry shortly."
            raise Failure.saying(HTTPStatus.TOO_MANY_REQUESTS, "busy", message)
        control = Control()
        working = asyncio.wrap_future(self._threads.submit(contextvars.copy_context().run, work, control))
        self._controls[working] = control
        working.add_done_callback(self._release)
        leaving = asyncio.ensure_future(caller_left())
        either: list[asyncio.Future[Any]] = [working, leaving]
        try:
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        finally:
            leaving.cancel()
            control.cancel()
        if not working.done():
            raise ClientDisconnect
        return working.result()

    def cancel_all(self) -> None:
        for control in list(self._controls.values()):
            control.cancel()

    def close(self) -> None:
        self.cancel_all()
        self._threads.shutdown()

    def _release(self, working: "asyncio.Future[Value]") -> None:
        del self._controls[working]
        working.exception()  # or asyncio would log the cancellation of work that nobody waits for

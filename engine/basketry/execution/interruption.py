"""Lets a running task notice its deadline or a cancellation, since Dask cannot stop it from outside."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Interrupted(Exception):
    """The work was stopped before it ended."""


class TimeLimitReached(Interrupted):
    """The time limit passed. It reaches the caller only when there is no estimate to return."""


class Cancelled(Interrupted):
    """The caller no longer wants the answer."""


_check: ContextVar[Callable[[], None] | None] = ContextVar("interruption_check", default=None)


def checkpoint() -> None:
    """Raises `Interrupted` if the current task should stop. Cheap enough to call at every time step."""
    if check := _check.get():
        check()


@contextmanager
def interruptible(check: Callable[[], None]) -> Iterator[None]:
    """Makes `checkpoint` call `check` within the block, on this thread."""
    token = _check.set(check)
    try:
        yield
    finally:
        _check.reset(token)

"""Lets a running task notice its deadline or a cancellation, since Dask cannot stop it from outside."""

from collections.abc import Callable
from contextlib import AbstractContextManager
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


class _Interruptible:
    """A class, since every request enters several, and one made from a generator costs three times as much."""

    def __init__(self, check: Callable[[], None]) -> None:
        self._check = check

    def __enter__(self) -> None:
        self._token = _check.set(self._check)

    def __exit__(self, *failure: object) -> None:
        _check.reset(self._token)


def interruptible(check: Callable[[], None]) -> AbstractContextManager[None]:
    """Makes `checkpoint` call `check` within the block, on this thread."""
    return _Interruptible(check)

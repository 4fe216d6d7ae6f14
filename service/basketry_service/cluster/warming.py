"""Loads every method's kernels. Processes that share a kernel cache also share the work of filling it."""

import fcntl
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from basketry.jit import cache_root
from basketry.methods import METHOD_NAMES, method_named


def warm_kernels(on_start: Callable[[str], None]) -> dict[str, str]:
    """Returns the methods that failed, each with its error: they fail their own requests and no others."""
    failures = {}

    def warm(name: str) -> None:
        on_start(name)
        try:
            method_named(name).warm()
        except Exception as error:
            failures[name] = f"{type(error).__name__}: {error}"[:300]

    left_to_others = []
    for name in METHOD_NAMES:
        with _claim(name, wait=False) as ours:
            if ours:
                warm(name)
            else:
                left_to_others.append(name)
    for name in left_to_others:
        on_start(name)
        with _claim(name, wait=True):
            pass
        warm(name)
    return failures


@contextmanager
def _claim(name: str, wait: bool) -> Iterator[bool]:
    """A lock that ends with its process. Where the file system has no locks, everyone compiles."""
    with ExitStack() as held:
        ours = True
        try:
            file = held.enter_context((cache_root() / f"{name}.lock").open("w"))
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except OSError as error:
            ours = not isinstance(error, BlockingIOError)
        yield ours

"""Loads every method's kernels. Processes that share a kernel cache also share the work of filling it."""

import fcntl
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from basketry.methods import METHOD_NAMES, method_named
from basketry.numerics.kernel_cache import cache_root


def warm_method(name: str) -> str | None:
    """Returns the error, if any: a broken method fails its own requests and no others."""
    try:
        method_named(name).warm()
    except Exception as error:
        return f"{type(error).__name__}: {error}"[:300]
    return None


def warm_kernels(on_start: Callable[[str], None]) -> dict[str, str]:
    """Takes the methods that no other process has claimed, then loads the rest. Returns the errors by method."""
    errors: dict[str, str | None] = {}
    for name in METHOD_NAMES:
        with _claim(name, wait=False) as ours:
            if ours:
                on_start(name)
                errors[name] = warm_method(name)
    for name in METHOD_NAMES:
        if name not in errors:
            on_start(name)
            with _claim(name, wait=True):
                pass  # whoever compiled it is done, and loading needs no lock
            errors[name] = warm_method(name)
    return {name: error for name, error in errors.items() if error}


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

"""Loads every method's kernels. Processes that share a kernel cache also share the work of filling it.

Compiling leaves some 400 MB behind for good, so a process that lasts has it done by one that ends.
"""

import fcntl
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar

from numba.core import event

from basketry.market import surface
from basketry.methods import METHOD_NAMES, method_named
from basketry.methods.registry import SHORTCUTS
from basketry.numerics.kernel_cache import cache_root

_SURFACES = "surfaces"
KERNEL_SETS = (*METHOD_NAMES, *SHORTCUTS, _SURFACES)
"""The service fits surfaces itself, and loads what a worker has compiled."""

_may_compile = ContextVar("may_compile", default=True)


class NotCompiled(BaseException):
    """A kernel is not in the cache. It is no `Exception`, so that nothing on the way takes it for a failure."""


class _CompileGuard(event.Listener):
    def on_start(self, _: event.Event) -> None:
        if not _may_compile.get():
            raise NotCompiled

    def on_end(self, _: event.Event) -> None:
        pass


event.register("numba:compile", _CompileGuard())


@contextmanager
def without_compiling() -> Iterator[None]:
    """Within the block, on this thread, a kernel loads from the cache or raises `NotCompiled`."""
    token = _may_compile.set(False)
    try:
        yield
    finally:
        _may_compile.reset(token)


def warm_method(name: str) -> str | None:
    """Returns the error, if any: a broken method fails its own requests and no others."""
    try:
        (surface if name == _SURFACES else method_named(name)).warm()
    except Exception as error:
        return f"{type(error).__name__}: {error}"[:300]
    return None


def warm_kernels(on_start: Callable[[str], None]) -> dict[str, str]:
    """Takes the methods that no other process has claimed, then loads the rest. Returns the errors by method."""
    errors: dict[str, str | None] = {}
    for name in KERNEL_SETS:
        with _claim(name, wait=False) as ours:
            if ours:
                on_start(name)
                errors[name] = _load(name)
    for name in KERNEL_SETS:
        if name not in errors:
            on_start(name)
            with _claim(name, wait=True):
                pass  # whoever compiled it is done, and loading needs no lock
            errors[name] = _load(name)
    return {name: error for name, error in errors.items() if error}


def _load(name: str) -> str | None:
    with suppress(NotCompiled), without_compiling():
        return warm_method(name)
    # If that process cannot start or fails, compiling here is the last resort, and shows any error.
    with suppress(OSError):
        _compile_apart(name)
    return warm_method(name)


def _compile_apart(name: str) -> None:
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache_root())}
    command = [sys.executable, "-P", "-c", f"from {__name__} import main; main()", name]
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment) as child:
        child.wait()


def _end_with_parent() -> None:
    os.read(0, 1)  # returns when the parent's end of the pipe closes
    os._exit(1)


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


def main() -> None:
    """What the process that compiles runs."""
    threading.Thread(target=_end_with_parent, daemon=True).start()
    warm_method(sys.argv[1])

"""Holds numba and BLAS to a task's share of the cores."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ContextDecorator, contextmanager, nullcontext
from functools import cache, cached_property
from typing import Any

import numba
import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
from numba.np.ufunc.parallel import threading_layer
from threadpoolctl import ThreadpoolController


class _SerialBlas(ContextDecorator):
    """One BLAS thread while any request or task runs: more would oversubscribe the cores and change last digits."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._lowered: list[tuple[Any, int]] = []

    @cached_property
    def _libraries(self) -> list[Any]:
        return list(ThreadpoolController().select(user_api="blas").lib_controllers)

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                # The controller's own `limit` gathers much else, which takes a good part of a quick solve.
                self._lowered = [(each, count) for each in self._libraries if (count := each.get_num_threads()) != 1]
                for library, _ in self._lowered:
                    library.set_num_threads(1)
            self._users += 1

    def __exit__(self, *failure: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                for library, count in self._lowered:
                    library.set_num_threads(count)


_SERIAL_BLAS = _SerialBlas()


def serial_blas() -> _SerialBlas:
    """Also decorates a function. Planning needs it as much as tasks do, because solves reuse its factorisations."""
    return _SERIAL_BLAS


@cache
def _kernel_lock() -> AbstractContextManager[Any]:
    """numba's fallback threading layer aborts the process if two threads enter parallel kernels at once."""
    numba.get_num_threads()  # chooses the layer
    return threading.RLock() if threading_layer() == "workqueue" else nullcontext()


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Runs the block's kernels on `count` threads, or on as many as before. numba keeps that per calling thread."""
    previous = None if count is None else numba.get_num_threads()
    if count is not None and count != previous:
        numba.set_num_threads(max(1, min(count, vars(numba.config)["NUMBA_NUM_THREADS"])))
    try:
        with _kernel_lock(), _SERIAL_BLAS:
            yield
    finally:
        if previous is not None and count != previous:
            numba.set_num_threads(previous)

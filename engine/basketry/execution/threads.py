"""Holds numba and BLAS to a task's share of the cores."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache

import numba
import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
from numba.np.ufunc.parallel import threading_layer
from threadpoolctl import ThreadpoolController

# numba's fallback threading layer aborts the process if two threads enter parallel kernels at once.
_workqueue_lock = threading.RLock()


class _SerialBlas:
    """One BLAS thread while any request or task runs: more would oversubscribe the cores and change last digits."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
        self._counts: list[int] = []

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                # The controller's own `limit` gathers much else, which takes a fiftieth of a quick solve.
                self._counts = [library.get_num_threads() for library in self._libraries]
                for library in self._libraries:
                    library.set_num_threads(1)
            self._users += 1

    def __exit__(self, *failure: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                for library, count in zip(self._libraries, self._counts, strict=True):
                    library.set_num_threads(count)


_shared_limit = cache(_SerialBlas)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Also decorates a function. Planning needs it as much as tasks do, because solves reuse its factorisations."""
    with _shared_limit():
        yield


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Runs the block's kernels on `count` threads. numba keeps that count per calling thread."""
    previous = numba.get_num_threads()
    numba.set_num_threads(max(1, min(count, vars(numba.config)["NUMBA_NUM_THREADS"])))
    try:
        with _workqueue_lock if threading_layer() == "workqueue" else nullcontext(), _shared_limit():
            yield
    finally:
        numba.set_num_threads(previous)

"""The worker's side of a round: runs a batch of tasks, notices cancelling, and gives way to quicker work.

Dask never pre-empts. So a long task computes on a thread of its own while its Dask thread keeps watch: when
quicker work arrives, the watcher gives up the Dask slot, and the task rests at its checkpoints until that work ends.
"""

import hashlib
import pickle
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cache
from itertools import chain
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from distributed import Reschedule, Worker, get_worker, secede
from distributed.protocol.pickle import dumps
from numba.np.ufunc.parallel import threading_layer

import basketry
from basketry.execution.interruption import Cancelled, interruptible
from basketry.execution.runner import Unavailable
from basketry.execution.threads import using_threads

# Each look takes the GIL from the task, so looking more often slows it.
_WATCH_SECONDS = 0.025
_QUOTE_PERIOD_SECONDS, _QUOTE_SHARE = 0.4, 0.75


class Rank(IntEnum):
    """Each rank gives way to those above it."""

    BACKGROUND = 0
    LONG = 1
    QUICK = 2

    @property
    def ceiling(self) -> float:
        """The rank's Dask priorities lie under this, by a Unix time, and so above the next rank's."""
        return self.value * 1e10


def release(*others: ModuleType) -> str:
    """The version, and a digest of the engine's source and any `others`, since many commits share one version."""
    return f"{basketry.__version__}+{_source_digest(basketry, *others)}"


@cache
def _source_digest(*packages: ModuleType) -> str:
    digest = hashlib.sha256()
    for package in packages:
        for file in sorted(Path(package.__path__[0]).rglob("[a-z_]*.py")):
            digest.update(file.read_text("utf-8").encode())  # as text, so that line endings do not count
    return digest.hexdigest()[:8]


class Parcel:
    """A pickled value that only a worker of the same release opens. Schedulers and logs see nothing of it."""

    def __init__(self, value: object) -> None:
        self._release = release()
        self._pickled = dumps(value)

    def open(self) -> Any:
        if self._release != release():
            raise Unavailable(
                f"A worker has Basketry {release()} and the client {self._release}. Install one release on both."
            )
        return pickle.loads(self._pickled)


class Output(NamedTuple):
    value: Any
    workers: frozenset[str]


@dataclass
class Station:
    """What Basketry keeps on one worker."""

    threads: int = 1
    """numba threads for each task."""
    admitted: bool = True
    """False while the worker's tasks should go to the others."""
    batches_of_quotes: int = 0
    """Quick work in hand that came past the scheduler."""
    pools: dict[Rank, ThreadPoolExecutor] = field(default_factory=dict)


_stations: WeakKeyDictionary[Worker, Station] = WeakKeyDictionary()


def station_of(worker: Worker) -> Station:
    return _stations.setdefault(worker, Station())


def tasks_can_rest() -> bool:
    """Under numba's "workqueue" layer a task holds the lock that quicker work needs."""
    return bool(threading_layer() != "workqueue")


def run_batch(rank: Rank, calls: Parcel, reduction: Parcel | None = None) -> Output:
    """Makes each call in turn. A round of one batch brings its reduction along, which saves a trip."""
    turn = _Turn(get_worker(), rank)

    def compute() -> Any:
        values = []
        for function, arguments in calls.open():
            turn.check()
            values.append(function(*arguments))
        return values if reduction is None else _reduce(reduction, [values])

    return Output(turn.take(compute), frozenset([turn.worker.address]))


def run_collection(*outputs: Output) -> Output:
    """Joins the outputs of consecutive batches, as if they were one batch."""
    values = [value for output in outputs for value in output.value]
    return Output(values, frozenset().union(*(output.workers for output in outputs)))


def run_reduction(rank: Rank, reduction: Parcel, *outputs: Output) -> Output:
    joined = run_collection(*outputs)
    return Output(_Turn(get_worker(), rank).take(lambda: _reduce(reduction, [joined.value])), joined.workers)


def in_task_order(groups: Sequence[Sequence[int]], values: Sequence[Sequence[Any]]) -> list[Any]:
    """Undoes the batching."""
    placed = dict(zip(chain.from_iterable(groups), chain.from_iterable(values), strict=True))
    return [placed[position] for position in range(len(placed))]


def _reduce(reduction: Parcel, values: Sequence[Sequence[Any]]) -> Any:
    groups, reduce = reduction.open()
    return reduce(in_task_order(groups, values))


class _Turn:
    """One Dask task's stay on a worker."""

    def __init__(self, worker: Worker, rank: Rank) -> None:
        self.worker = worker
        self._rank = rank
        self._station = station_of(worker)
        self._task = worker.state.tasks[worker.get_current_task()]
        self._gave_way = False

    def take(self, compute: Callable[[], Any]) -> Any:
        if not self._station.admitted:
            raise Reschedule
        return self._compute(compute) if self._rank is Rank.QUICK else self._watch(compute)

    def check(self) -> None:
        self._require_wanted()
        while self._should_rest() and tasks_can_rest():
            time.sleep(_WATCH_SECONDS)
            self._require_wanted()

    def _should_rest(self) -> bool:
        # Quotes may never let up, so the task rests for only a share of each period.
        resting_phase = time.monotonic() % _QUOTE_PERIOD_SECONDS < _QUOTE_SHARE * _QUOTE_PERIOD_SECONDS
        if self._station.batches_of_quotes and self._rank is not Rank.QUICK and resting_phase:
            return True
        state = self.worker.state
        return self._gave_way and self._outranked(state.ready, state.executing, state.long_running)

    def _require_wanted(self) -> None:
        # Dask marks a running task once its client lets go of it: at a deadline, a cancellation or a crash.
        if self._task.state == "cancelled" or self.worker.status.name in ("closing", "closed", "failed"):
            raise Cancelled("The request no longer needs this task.")

    def _compute(self, compute: Callable[[], Any]) -> Any:
        try:
            with using_threads(self._station.threads), interruptible(self.check):
                return compute()
        except Cancelled:
            # Dask drops a cancelled task either way, and runs this one afresh if it was wanted again meanwhile.
            raise Reschedule from None

    def _watch(self, compute: Callable[[], Any]) -> Any:
        # The pool is as large as the worker, so slots given up never put more long tasks on the cores.
        pool = self._station.pools.setdefault(self._rank, ThreadPoolExecutor(self.worker.state.nthreads, "basketry"))
        future = pool.submit(self._compute, compute)
        while not wait([future], _WATCH_SECONDS).done:
            in_the_way = not self._gave_way and self._outranked(self.worker.state.ready)
            if (in_the_way or self._task.state == "cancelled") and future.cancel():
                raise Reschedule
            if in_the_way:
                self._gave_way = True
                secede()
        return future.result()

    def _outranked(self, *groups: Iterable[Any]) -> bool:
        # The worker's event loop may change a group under our feet; the next look will tell.
        with suppress(RuntimeError):
            return any(
                task.priority and -task.priority[0] > self._rank.ceiling for group in groups for task in tuple(group)
            )
        return False

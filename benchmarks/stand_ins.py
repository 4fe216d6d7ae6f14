"""A real Dask scheduler on loopback, with many workers in one other process, for tasks that only sleep."""

import asyncio
import logging
import multiprocessing
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from multiprocessing.synchronize import Event
from typing import NamedTuple

import psutil
from distributed import Client, LocalCluster, Worker

from basketry.execution import dask_worker
from basketry.execution.dask_runner import DaskRunner
from basketry.methods.registry import METHOD_NAMES
from basketry_service.cluster.heap import settle_heap
from basketry_service.cluster.tuning import tune_dask

STAND_INS = 64


def stand_in(seconds: float, size: int, *arguments: object) -> bytes:
    """Takes a recorded task's time and arguments, and gives an output as large as its own."""
    time.sleep(seconds)
    return bytes(size)


class StandIns(NamedTuple):
    runner: DaskRunner
    process: psutil.Process

    def cpu_seconds(self) -> float:
        return sum(self.process.cpu_times()[:2])


def _serve(scheduler: str, count: int, stop: Event) -> None:
    async def until_stopped() -> None:
        options = {"nthreads": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
        workers = [await Worker(scheduler, **options) for _ in range(count)]
        await asyncio.to_thread(stop.wait)
        await asyncio.gather(*(worker.close() for worker in workers))

    tune_dask()
    for module in ("basketry.portfolio", *(f"basketry.methods.{name}.solver" for name in METHOD_NAMES)):
        import_module(module)  # or the first tasks would wait for it
    settle_heap()
    # All the workers share one core, which their looking out for quicker work would fill. None comes here.
    dask_worker._WATCH_SECONDS = 10.0
    logging.disable(logging.ERROR)
    asyncio.run(until_stopped())


@contextmanager
def stand_in_cluster(workers: int = STAND_INS) -> Iterator[StandIns]:
    """The scheduler shares this process with its client, as in the service."""
    tune_dask()
    context = multiprocessing.get_context("spawn")
    stop = context.Event()
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        process = context.Process(target=_serve, args=(cluster.scheduler_address, workers, stop), daemon=True)
        process.start()
        try:
            client.wait_for_workers(workers, timeout=120)
            yield StandIns(DaskRunner(client), psutil.Process(process.pid))
        finally:
            stop.set()
            process.join(30)

"""A cluster that lives as long as one `mpiexec`: rank 0 schedules and prices, and the other ranks work."""

import socket
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

import dask.config
from distributed.utils import get_ip_interface

from basketry.execution import Runner
from basketry.execution.memory import memory_limit
from basketry_service.cluster.settings import ClusterSettings
from basketry_service.cluster.supervisor import Cluster
from basketry_service.cluster.tuning import adopt_dask_logs, tune_dask
from basketry_service.config import SettingsError, is_loopback

Value = TypeVar("Value")
Work = Callable[[Runner], Value]


def run_under_mpi(prepare: Callable[[], Work[Value]], interface: str, threads: int, dashboard: str) -> Value | None:
    """Every rank calls this. Rank 0 prepares the work, runs it once all workers are warm, and gets its value.

    The other ranks get None when it is done.
    """
    try:
        from dask_mpi import execute
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise SettingsError(f"MPI needs Basketry's `mpi` extra and an MPI library: {error}") from None
    world = MPI.COMM_WORLD
    nodes = world.allgather((socket.gethostname(), _address_on(interface)))
    # Workers would wait for ever for a scheduler that closed before they came, so refusals come first.
    work = None
    try:
        if world.rank == 0:
            _require_network(nodes, interface)
            work = prepare()
    finally:
        accepted = world.bcast(work is not None)
    if not accepted:
        return None
    outcome: Future[Value] = Future()

    def lead() -> None:
        # dask-mpi runs this on a thread, and ends the other ranks only if it returns.
        try:
            assert work is not None
            with Cluster(ClusterSettings(scheduler=dask.config.get("scheduler_address"), threads=threads)) as cluster:
                cluster.wait_until_ready(workers=world.size - 1)
                outcome.set_result(work(cluster.runner))
        except BaseException as error:
            outcome.set_exception(error)

    tune_dask()
    adopt_dask_logs()
    execute(
        lead,
        client_kwargs={},
        client_rank=0,
        interface=interface,
        local_directory=None,
        dashboard_address=dashboard,
        memory_limit=memory_limit() // nodes[1:].count(nodes[world.rank]) if world.rank else None,
        worker_options={"dashboard_address": "127.0.0.1:0"},
    )
    return outcome.result(timeout=0) if world.rank == 0 else None


def _address_on(interface: str) -> str | None:
    try:
        return get_ip_interface(interface)
    except ValueError:
        return None


def _require_network(nodes: list[tuple[str, str | None]], interface: str) -> None:
    """Takes each rank's host name and its address on the interface."""
    if len(nodes) < 2:
        raise SettingsError("Start this with mpiexec and two ranks or more: one schedules and the others work.")
    for host, address in nodes:
        if address is None:
            raise SettingsError(f"{host} has no address on {interface!r}. Name one of its networks in --interface.")
        if is_loopback(address) and host != nodes[0][0]:
            raise SettingsError("The ranks are on several machines. Name their network in --interface, such as ib0.")

"""What HTTP and Dask add to a solve, and how the service stands up to load."""

import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from typing import Any

import httpx
import numpy as np
import psutil
from distributed import Client

from benchmarks.marks import Mark, price_here
from tests.support.calls import ENDLESS, submitted, wait_until_busy, wait_until_idle
from tests.support.requests import market, option, request
from tests.support.server import Server, running_server

WORKERS, CLIENTS, SOAK_SECONDS, SETTLING_SECONDS = 2, 32, 60, 15
# Dask holds a message that follows another closely, which would flatter the ratio by slowing the bare round trip.
PAUSE_SECONDS = 0.02


def quote(strike: float = 100.0) -> dict[str, Any]:
    return request(market(5, volatility=[0.2, 0.22, 0.25, 0.28, 0.3]), option(strike=strike))


def post_quote(http: httpx.Client, strike: float = 100.0) -> None:
    http.post("/v1/price", json=quote(strike)).raise_for_status()


def milliseconds(*actions: Callable[[], object], repeats: int = 80) -> np.ndarray:
    """A row of times for each action. They take turns, so that all meet the same machine."""
    times = np.empty((len(actions), repeats))
    for repeat in range(repeats):
        for row, action in enumerate(actions):
            time.sleep(PAUSE_SECONDS)
            started = time.perf_counter()
            action()
            times[row, repeat] = 1000 * (time.perf_counter() - started)
    return times


def overhead(server: Server) -> Mark:
    with Client(server.http.get("/v1/cluster").json()["scheduler"], set_as_default=False) as dask:
        times = milliseconds(
            lambda: post_quote(server.http),
            lambda: price_here(quote()),
            lambda: dask.submit(abs, 1, pure=False).result(),
        )
    served, solve, trip = np.median(times, axis=1)
    return Mark(
        "A small request over HTTP, on top of its solve",
        (served - solve) / trip,
        "bare Dask round trips",
        at_most=3,
        detail=f"{served:.1f} ms in all, {solve:.1f} ms in process, {trip:.1f} ms for a round trip on that cluster",
    )


def under_a_long_job(server: Server) -> Iterator[Mark]:
    with submitted(server, ENDLESS) as job:
        wait_until_busy(server)
        health, quotes = milliseconds(
            lambda: server.http.get("/healthz").raise_for_status(), lambda: post_quote(server.http)
        )
        if server.http.get(job).json()["status"] != "running":
            raise AssertionError("The long job did not last.")
    wait_until_idle(server)
    for title, times, limit in (("/healthz", health, 100), ("A small quote", quotes, 2000)):
        yield Mark(
            f"{title} while a long job fills the cluster, 95th percentile",
            float(np.percentile(times, 95)),
            "ms",
            at_most=limit,
            detail=f"median {np.median(times):.1f} ms, slowest of {times.size} {times.max():.0f} ms",
        )


def megabytes(server: Server) -> float:
    service = psutil.Process(server.process.pid)
    return sum(process.memory_info().rss for process in (service, *service.children(recursive=True))) / 1e6


def soak(server: Server) -> Iterator[Mark]:
    end, strikes = time.monotonic() + SOAK_SECONDS, count(80, 1e-3)

    def client() -> list[bool]:
        successes = []
        with httpx.Client(base_url=server.url, timeout=60, trust_env=False) as http:
            while time.monotonic() < end:
                try:
                    post_quote(http, next(strikes))
                    successes.append(True)
                except httpx.HTTPError:
                    successes.append(False)
        return successes

    with ThreadPoolExecutor(CLIENTS) as threads:
        clients = [threads.submit(client) for _ in range(CLIENTS)]
        time.sleep(SETTLING_SECONDS)
        settled = megabytes(server)
        successes = [success for each in clients for success in each.result()]
    final = megabytes(server)
    yield Mark(
        f"{CLIENTS} concurrent clients for {SOAK_SECONDS} s",
        successes.count(False),
        "failures",
        at_most=0,
        detail=f"{len(successes):,} different quotes, {len(successes) / SOAK_SECONDS:.0f} a second",
    )
    yield Mark(
        f"Memory of the service and its workers, from {SETTLING_SECONDS} s into that load to its end",
        100 * (final / settled - 1),
        "% more",
        at_most=5,
        detail=f"{settled:.0f} MB, then {final:.0f} MB",
    )


def restart(folder: str) -> Mark:
    started = time.perf_counter()
    with running_server(folder, "--workers", WORKERS) as server:
        ready = time.perf_counter() - started
        post_quote(server.http)
        priced = time.perf_counter() - started
    return Mark("From a start with compiled kernels to the first price", priced, "s", detail=f"ready in {ready:.1f} s")


def marks() -> Iterator[Mark]:
    with tempfile.TemporaryDirectory() as folder:
        with running_server(folder, "--workers", WORKERS) as server:
            server.while_alive(lambda: server.metric("basketry_workers", state="ready") == WORKERS)
            yield overhead(server)
            yield from under_a_long_job(server)
            yield from soak(server)
        yield restart(folder)

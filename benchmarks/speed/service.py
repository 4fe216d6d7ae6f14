"""What HTTP and Dask add to a solve, and how the service stands up to load."""

import asyncio
import json
import re
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from itertools import count
from typing import Any

import numpy as np
import psutil

from benchmarks.marks import Mark, price_here, timed
from tests.support.calls import ENDLESS, submitted, wait_until_busy, wait_until_idle
from tests.support.requests import market, option, request
from tests.support.server import Server, running_server

WORKERS, CLIENTS, LOAD_SECONDS, SOAK_SECONDS = 2, 32, 10, 20
# A lone quote meets processes that have gone to sleep.
PAUSE_SECONDS = 0.01


def quote(strike: float = 100.0) -> dict[str, Any]:
    return request(market(5, volatility=[0.2, 0.22, 0.25, 0.28, 0.3]), option(strike=strike))


def wide_quote(strike: float) -> dict[str, Any]:
    """Pinned, so that it goes through Dask's scheduler, with a correlation matrix of 320 kB."""
    return request(market(200), option(strike=strike), {"name": "principal_axes", "components": 1, "order": 1})


def call(connection: HTTPConnection, path: str, body: dict[str, Any] | None = None) -> None:
    text = body and json.dumps(body).encode()
    connection.request("POST" if body else "GET", path, text, {"Content-Type": "application/json"})
    reply = connection.getresponse()
    if not json.loads(reply.read()) or reply.status != 200:
        raise AssertionError(f"{path} answered {reply.status}.")


def connected(server: Server) -> closing[HTTPConnection]:
    return closing(HTTPConnection(server.http.base_url.host, server.http.base_url.port))


def milliseconds(*actions: Callable[[], object], repeats: int = 300) -> np.ndarray:
    """A row of times for each action. They take turns, so that all meet the same machine."""
    times = np.empty((len(actions), repeats))
    for repeat in range(repeats):
        for row, action in enumerate(actions):
            time.sleep(PAUSE_SECONDS)
            started = time.perf_counter()
            action()
            times[row, repeat] = 1000 * (time.perf_counter() - started)
    return times


def lone_quotes(server: Server) -> Iterator[Mark]:
    with connected(server) as connection:
        health, served = lambda: call(connection, "/healthz"), lambda: call(connection, "/v1/price", quote())
        times = milliseconds(served, lambda: price_here(quote()), lambda: server.http.post("/v1/price", json=quote()))
        idle, solve, by_httpx = np.median(times, axis=1)
        yield Mark(
            "A lone quote over HTTP, on top of its time in process",
            float(idle - solve),
            "ms",
            at_most=2,
            detail=f"{solve:.1f} ms in process, {idle:.1f} ms by `http.client`, {by_httpx:.1f} ms by httpx",
        )
        with submitted(server, ENDLESS) as job:
            wait_until_busy(server)
            probes, quotes = milliseconds(health, served, repeats=500)
            if server.http.get(job).json()["status"] != "running":
                raise AssertionError("The long job did not last.")
    wait_until_idle(server)
    yield Mark(
        "/healthz while a long job fills the cluster, 95th percentile",
        float(np.percentile(probes, 95)),
        "ms",
        at_most=100,
    )
    yield Mark(
        "A small quote while a long job fills the cluster, 99th percentile",
        np.percentile(quotes, 99) / idle,
        "times its idle median",
        at_most=5,
        detail=f"median {np.median(quotes):.1f} ms, slowest of {quotes.size} {quotes.max():.0f} ms",
    )


def load(server: Server, body_for: Callable[[float], dict[str, Any]], seconds: float, clients: int) -> list[bool]:
    """Whether each quote succeeded. The clients write HTTP by hand: httpx would take as much CPU as the solves."""
    end, strikes, url = time.monotonic() + seconds, count(80, 1e-3), server.http.base_url
    successes = []

    async def client() -> None:
        reader, writer = await asyncio.open_connection(url.host, url.port)
        while time.monotonic() < end:
            body = json.dumps(body_for(next(strikes)))
            head = f"POST /v1/price HTTP/1.1\r\nHost: {url.host}\r\nContent-Type: application/json\r\n"
            writer.write(f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode())
            length = re.search(rb"content-length: (\d+)", await reader.readuntil(b"\r\n\r\n"))
            successes.append("price" in json.loads(await reader.readexactly(int(length[1]))))
        writer.close()

    async def everyone() -> None:
        await asyncio.gather(*(client() for _ in range(clients)))

    asyncio.run(everyone())
    return successes


def crowd(server: Server) -> Iterator[Mark]:
    solve, _ = timed(lambda: price_here(quote()))
    service = psutil.Process(server.process.pid)
    before = sum(service.cpu_times()[:2])
    successes = load(server, quote, LOAD_SECONDS, CLIENTS)
    front_end, rate = (sum(service.cpu_times()[:2]) - before) / len(successes), len(successes) / LOAD_SECONDS
    yield Mark(f"{CLIENTS} concurrent clients for {LOAD_SECONDS} s", successes.count(False), "failures", at_most=0)
    yield Mark(
        "Their quotes in the time of one in process plus 1 ms",
        rate * (solve + 1e-3),
        "quotes",
        at_least=1,
        detail=f"{rate:.0f} different quotes a second, {1000 * solve:.1f} ms for one in process",
    )
    yield Mark(
        "What one front end could pass on with a core of its own, projected from its CPU time",
        1 / front_end,
        "quotes a second",
        detail=f"{1000 * front_end:.2f} ms a quote",
    )


def two_front_ends(server: Server, folder: str) -> Iterator[Mark]:
    """A second service attaches to the first one's scheduler, and half of the clients call each."""
    with running_server(folder, "--scheduler", server.http.get("/v1/cluster").json()["scheduler"]) as second:
        services = [psutil.Process(each.process.pid) for each in (server, second)]
        before = [sum(each.cpu_times()[:2]) for each in services]
        with ThreadPoolExecutor(2) as callers:
            halves = list(callers.map(lambda each: load(each, quote, LOAD_SECONDS / 2, CLIENTS // 2), (server, second)))
        spent = [sum(each.cpu_times()[:2]) - earlier for each, earlier in zip(services, before, strict=True)]
    if not all(map(all, halves)):
        raise AssertionError("A quote failed.")
    yield Mark(
        "What two front ends on one cluster could pass on with a core each, projected from their CPU time",
        sum(len(half) / seconds for half, seconds in zip(halves, spent, strict=True)),
        "quotes a second",
        at_least=2000,
        detail=f"They answered {len(halves[0]):,} and {len(halves[1]):,} quotes at the same time, with no failure",
    )


def soak(server: Server) -> Iterator[Mark]:
    """Small quotes in batches, and wide ones through the scheduler. The first half lets the heaps settle."""
    service, sizes = psutil.Process(server.process.pid), []
    for _ in range(2):
        small, wide = load(server, quote, SOAK_SECONDS / 4, CLIENTS), load(server, wide_quote, SOAK_SECONDS * 3 / 4, 2)
        if not all(small + wide):
            raise AssertionError("A quote failed.")
        workers = sum(process.memory_info().rss for process in service.children(recursive=True))
        sizes.append(np.array([service.memory_info().rss, workers]) / 1e6)
    for whose, settled, final in zip(("service", "workers"), *sizes, strict=True):
        yield Mark(
            f"Memory of the {whose} over {SOAK_SECONDS} s of load",
            float(100 * (final / settled - 1)),
            "% more",
            at_most=5,
            detail=f"{settled:.0f} MB, then {final:.0f} MB after {len(small):,} small and {len(wide)} wide quotes",
        )


def restart(folder: str) -> Mark:
    started = time.perf_counter()
    with running_server(folder, "--workers", WORKERS) as server:
        ready = time.perf_counter() - started
        server.http.post("/v1/price", json=quote()).raise_for_status()
        priced = time.perf_counter() - started
    return Mark("From a start with compiled kernels to the first price", priced, "s", detail=f"ready in {ready:.1f} s")


def marks() -> Iterator[Mark]:
    with tempfile.TemporaryDirectory() as folder:
        with running_server(folder, "--workers", WORKERS) as server:
            server.while_alive(lambda: server.metric("basketry_workers", state="ready") == WORKERS)
            yield from lone_quotes(server)
            yield from crowd(server)
            yield from soak(server)
            yield from two_front_ends(server, f"{folder}/second")
        yield restart(folder)

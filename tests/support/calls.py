"""Requests of known weight, and the calls that tests of the REST API make again and again."""

import contextlib
import json
import socket

from tests.support.processes import ENVIRONMENT
from tests.support.requests import market, option, request
from tests.support.server import running_server, wait_for

QUOTE = request(market(1), option())
"""A Black-Scholes call, priced in a moment."""

ENDLESS = request(
    market(2, volatility=[0.2, 0.3]),
    option("put", exercise="american"),
    {"name": "finite_difference", "level": 10, "truncation": 8, "steps": 100_000},
)
"""Five grids, each of which holds a worker for many minutes."""

UNREACHABLE = request(market(6), option(on="max"), "monte_carlo", tolerance=1e-9)
"""Has an estimate at once, and refines it for minutes."""

BOOK = {
    "market": market(2),
    "trades": [
        {"id": "call", "quantity": 10, "assets": ["A1"], "contract": option()},
        {"id": "wrong", "contract": option(maturity=-1)},
    ],
    "scenarios": [{"name": "up", "spot_shift": 0.1}],
}


def small_server(data_dir, *flags, environment=None, ready=True):
    """One worker, which loads only the kernels that it comes to need."""
    environment = ENVIRONMENT | (environment or {})
    return running_server(data_dir, "--workers", 1, *flags, environment=environment, ready=ready)


def fault_of(reply, status):
    """The first item of an error reply that has this status."""
    assert reply.status_code == status, reply.text
    return reply.json()["detail"][0]


def submit(server, body, **options):
    """The new job's address."""
    reply = server.http.post("/v1/jobs", json=body, **options)
    assert reply.status_code == 202, reply.text
    return reply.headers["Location"]


@contextlib.contextmanager
def submitted(server, body):
    job = submit(server, body)
    try:
        yield job
    finally:
        server.http.delete(job)


def job_when(server, job, status):
    return wait_for(lambda: (found := server.http.get(job).json())["status"] == status and found)


def events_of(reply):
    """Each server-sent event's name and data."""
    for line in reply.iter_lines():
        if line.startswith("event: "):
            name = line.removeprefix("event: ")
        elif line.startswith("data: "):
            yield name, json.loads(line.removeprefix("data: "))


def wait_until_busy(server):
    wait_for(lambda: all(worker["tasks_running"] for worker in server.workers()))


def wait_until_idle(server):
    """Far sooner than `ENDLESS` could end by itself."""
    wait_for(lambda: not any(worker["tasks_running"] for worker in server.workers()), seconds=20)


@contextlib.contextmanager
def caller_waiting(server, body):
    """Posts to /v1/price, and hangs up when the block ends."""
    text, url = json.dumps(body), server.http.base_url
    head = (
        f"POST /v1/price HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: {len(text)}"
    )
    with socket.create_connection((url.host, url.port)) as connection:
        connection.sendall(f"{head}\r\n\r\n{text}".encode())
        yield

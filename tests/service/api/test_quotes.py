"""Small prices, which skip Dask's scheduler."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client

import basketry
from basketry.execution import Resources
from basketry_service.quotes.on_worker import OPERATION, answers_to
from tests.support.calls import ENDLESS, QUOTE, UNREACHABLE, small_server
from tests.support.cluster_requests import digits
from tests.support.processes import ENVIRONMENT, Processes
from tests.support.requests import market, option, request
from tests.support.server import running_server, wait_for

QUOTES = [request(market(3), option(strike=strike), greeks=["delta"]) for strike in range(80, 128)]


@pytest.fixture(scope="module")
def expected():
    return [digits(basketry.price(body).model_dump(mode="json")) for body in QUOTES]


@pytest.fixture
def dask(server):
    with Client(server.http.get("/v1/cluster").json()["scheduler"], set_as_default=False) as client:
        yield client


def tasks_so_far(dask):
    return dask.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)


def at_once(server, bodies):
    with ThreadPoolExecutor(24) as callers:
        return list(callers.map(lambda body: server.http.post("/v1/price", json=body), bodies))


def test_a_lone_quote_needs_no_task_and_keeps_its_digits(server, dask, expected):
    before = tasks_so_far(dask)
    result = server.http.post("/v1/price", json=QUOTES[0]).json()
    assert digits(result) == expected[0]
    assert (result["work"]["tasks"], result["work"]["workers"]) == (1, 1)
    assert tasks_so_far(dask) == before


def test_a_crowd_shares_batches_and_each_caller_gets_its_own_answer_counted_once(server, dask, expected):
    def watch(dask_worker):
        answer, dask_worker.batch_sizes = dask_worker.handlers[OPERATION], []

        async def counting(bodies, **resources):
            dask_worker.batch_sizes.append(len(bodies))
            return await answer(bodies, **resources)

        dask_worker.handlers[OPERATION] = counting

    def crowd_shared_a_batch():
        counted = server.metric("basketry_prices_total")
        others = [QUOTE | {"tolerance": -1}, QUOTE | {"time_limit": 1e4}, ENDLESS | {"time_limit": 0.2}]
        replies = at_once(server, [*QUOTES[:24], *others, *QUOTES[24:]])
        assert [reply.status_code for reply in replies[24:27]] == [422, 422, 504]
        assert [digits(reply.json()) for reply in replies[:24] + replies[27:]] == expected
        assert server.metric("basketry_prices_total") - counted == len(QUOTES)
        return any(
            size > 1 for sizes in dask.run(lambda dask_worker: dask_worker.batch_sizes).values() for size in sizes
        )

    dask.run(watch)
    wait_for(crowd_shared_a_batch)
    assert server.metric("basketry_requests_in_progress") == 0


@pytest.mark.parametrize("body", [UNREACHABLE, ENDLESS, {"market": 1}])
def test_a_batch_leaves_all_but_small_prices_to_the_service(body):
    assert answers_to([json.dumps(body).encode()], Resources(1e9)) == [None]


def test_a_worker_that_fails_its_batch_costs_no_quote(tmp_path, expected):
    with small_server(tmp_path) as server:
        with Client(server.http.get("/v1/cluster").json()["scheduler"], set_as_default=False) as dask:
            dask.run(lambda dask_worker: dask_worker.handlers.update({OPERATION: int}))

        def crowd_met_the_fault():
            assert [digits(reply.json()) for reply in at_once(server, QUOTES)] == expected
            return "cannot be called directly" in server.logs()

        wait_for(crowd_met_the_fault)


def test_two_front_ends_share_a_cluster_and_one_on_another_cpu_solves_nothing_itself(tmp_path, expected):
    with Processes(tmp_path) as processes:
        processes.scheduler()
        processes.worker()
        flags, other_cpu = ("--scheduler-file", processes.scheduler_file), ENVIRONMENT | {"NUMBA_CPU_NAME": "generic"}
        with (
            running_server(tmp_path / "a", *flags, environment=ENVIRONMENT) as first,
            running_server(tmp_path / "b", *flags, environment=other_cpu) as second,
            Client(scheduler_file=str(processes.scheduler_file), set_as_default=False) as dask,
        ):
            second.http.post("/v1/price", json=QUOTE).raise_for_status()
            assert tasks_so_far(dask) == 1
            with ThreadPoolExecutor(2) as both:
                for replies in both.map(at_once, (first, second), [QUOTES] * 2):
                    assert [reply.json()["price"] for reply in replies] == pytest.approx(
                        [each["price"] for each in expected]
                    )
            assert '"ready": false' not in first.logs().partition('"ready": true')[2]

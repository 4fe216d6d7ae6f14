"""Whether `auto` chooses well, and whether plans foresee time and memory."""

import math
import time
import tracemalloc
from collections.abc import Iterator
from itertools import count, islice
from typing import NamedTuple

from basketry import Refusal, Request, TimeLimitReached
from basketry.execution.local_runner import LocalRunner
from basketry.methods import warm_all
from basketry.pricing import plan_request
from benchmarks.coverage.study import Body
from benchmarks.crosscheck.examination import draw_request
from benchmarks.marks import Mark, price_here

_SEED = 16_180_339
_REQUESTS = 100
_TIME_LIMIT = 4.0
# Less than a round trip to a worker, and than a worker's own idle memory by far, so no user would notice.
_SLACK_SECONDS = 0.005
_SLACK_BYTES = 10e6


class Observation(NamedTuple):
    auto: float
    best_named: float
    planned_seconds: float
    memory: float
    planned_memory: float


def _seconds_to_converge(body: Body, method: str, time_limit: float) -> float:
    started = time.perf_counter()
    try:
        converged = price_here({**body, "method": {"name": method}, "time_limit": time_limit}).converged
    except (Refusal, TimeLimitReached):
        converged = False
    return time.perf_counter() - started if converged else math.inf


def _peak_memory(body: Body) -> float:
    tracemalloc.start()
    try:
        price_here({**body, "time_limit": 10 * _TIME_LIMIT})
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def observe(body: Body) -> Observation | None:
    """None for a request that nothing prices within the time limit."""
    try:
        plan = plan_request(Request.model_validate(body), LocalRunner().resources())
    except Refusal:
        return None
    auto, best = _seconds_to_converge(body, "auto", _TIME_LIMIT), math.inf
    for alternative in plan.alternatives:
        if alternative.objection is None:
            # A method that is slower than `auto` or another need not finish to be ruled out.
            best = min(best, _seconds_to_converge(body, alternative.name, min(auto, best, _TIME_LIMIT)))
    if math.isinf(min(auto, best)):
        return None
    memory = _peak_memory(body) if math.isfinite(auto) else math.inf
    return Observation(auto, min(best, auto), plan.seconds or math.inf, memory, plan.memory)


def _within_three(planned: float, measured: float, slack: float) -> bool:
    return math.isfinite(measured) and 1 / 3 <= (planned + slack) / (measured + slack) <= 3


def marks() -> Iterator[Mark]:
    warm_all()
    requests = (draw_request(_SEED, number, _TIME_LIMIT) for number in count())
    seen = list(islice(filter(None, map(observe, requests)), _REQUESTS))
    shares = {
        "`auto` takes at most twice the best named method's time": (
            sum(each.auto <= 2 * each.best_named + _SLACK_SECONDS for each in seen),
            f"Over {_REQUESTS} random requests that some method prices in {_TIME_LIMIT:g} s, allowing 5 ms.",
        ),
        "The plan's time is within a factor of 3": (
            sum(_within_three(each.planned_seconds, each.auto, _SLACK_SECONDS) for each in seen),
            "The same requests, with 5 ms added to both times.",
        ),
        "The plan's memory is within a factor of 3": (
            sum(_within_three(each.planned_memory, each.memory, _SLACK_BYTES) for each in seen),
            "Against the traced peak, with 10 MB added to both.",
        ),
    }
    for title, (good, detail) in shares.items():
        yield Mark(title, 100 * good / len(seen), "% of requests", at_least=95, detail=detail)

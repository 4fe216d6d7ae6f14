"""The everyday trades against release 8fc7720, each on one core.

BASKETRY_PEER_PYTHON names the Python of an environment with that release. Without it, only our times are given.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator

from benchmarks.marks import Mark
from benchmarks.speed.trades import TRADES, Body

_LIMIT = 30
_GREEKS = ("delta", "gamma", "vega", "rho", "theta", "correlation")
# Each run nudges the rate, so that no cache of results can answer.
_TIMER = """
import json, os, statistics, sys, time
os.sched_setaffinity(0, {int(sys.argv[1])})
import basketry
for request in json.load(sys.stdin):
    times, whole = [], True
    while whole and sum(times) < (8 if len(times) < 2 else 0.5):
        request["market"]["rate"] += 1e-9
        started = time.perf_counter()
        try:
            result = basketry.price(request)
            whole = result.converged and len(result.greeks) == len(request["greeks"])
        except basketry.TimeLimitReached:
            whole = False
        times.append(time.perf_counter() - started)
    print(statistics.median(times[1:] or times) if whole else request["time_limit"], flush=True)
"""


def _timer(python: str, core: int, requests: list[Body]) -> "subprocess.Popen[str]":
    process = subprocess.Popen(
        [python, "-P", "-c", _TIMER, str(core)], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )
    with process.stdin as pipe:
        json.dump(requests, pipe)
    return process


def _shown(seconds: float) -> str:
    return (
        f"no whole answer in {_LIMIT} s"
        if seconds == _LIMIT
        else f"{1e3 * seconds:,.4g} ms"
        if seconds < 1
        else f"{seconds:.3g} s"
    )


def marks() -> Iterator[Mark]:
    rows = [
        (f"{name}{label}", trade.request(*greeks) | {"time_limit": _LIMIT}, mark)
        for name, trade in TRADES.items()
        for label, greeks, mark in zip(("", ", all Greeks"), ((), _GREEKS), trade.marks, strict=True)
    ]
    pythons = [sys.executable, *filter(None, [os.environ.get("BASKETRY_PEER_PYTHON")])]
    cores = sorted(os.sched_getaffinity(0))
    timers = [
        _timer(python, cores[-1 - place % len(cores)], [row[1] for row in rows]) for place, python in enumerate(pythons)
    ]
    for (title, _, mark), *lines in zip(rows, *(timer.stdout for timer in timers), strict=True):
        ours, *theirs = map(float, lines)
        if theirs:
            yield Mark(title, theirs[0] / ours, "times faster", mark, detail=f"{_shown(ours)}; was {_shown(theirs[0])}")
        else:
            yield Mark(title, ours, "s")
    for timer in timers:
        timer.wait()

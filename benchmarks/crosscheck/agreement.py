"""The cross-check's verdict: how often each method's bar meets the others', and every fault."""

from typing import Any

from basketry.methods import METHOD_NAMES, warm_all
from benchmarks.coverage.study import misses_allowed
from benchmarks.crosscheck.examination import draw_request, examine

SEED = 27_182_818
COUNT = 200
TIME_LIMIT = 3.0


def agreement(seed: int = SEED, count: int = COUNT) -> dict[str, Any]:
    methods = {name: {"priced": 0, "converged": 0, "compared": 0, "apart": 0} for name in METHOD_NAMES}
    distances, faults = [], []
    warm_all()
    for number in range(count):
        exam = examine(draw_request(seed, number, TIME_LIMIT), longest_plan=5 * TIME_LIMIT)
        for name, result in exam.results.items():
            methods[name]["priced"] += 1
            methods[name]["converged"] += result.converged
        for first, second, distance in exam.comparisons():
            distances.append(distance)
            for name in (first, second):
                methods[name]["compared"] += 1
                methods[name]["apart"] += distance > 1
            if distance > 1:
                print(f"request {number}: {first} and {second} are {distance:.2f} bars apart", flush=True)
        for fault in exam.faults:
            print(f"request {number}: {fault}", flush=True)
            faults.append(f"request {number}: {fault}")
    apart, allowed = sum(distance > 1 for distance in distances), misses_allowed(len(distances))
    return {
        "count": count,
        "time_limit": TIME_LIMIT,
        "methods": methods,
        "pairs": len(distances),
        "apart": apart,
        "allowed": allowed,
        "furthest": max(distances),
        "faults": faults,
        "passed": apart <= allowed and max(distances) <= 3 and not faults,
    }

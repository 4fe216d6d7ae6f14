"""Prices one request by every method, and lists what is wrong with the answers."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from basketry import Refusal, Request, Result, TimeLimitReached
from basketry.methods import Cost
from basketry.pricing.choice import survey
from basketry.problem import Option, Problem, resolve
from benchmarks.coverage.draws import log_uniform
from benchmarks.coverage.study import Body
from benchmarks.crosscheck.contracts import draw_contract
from benchmarks.crosscheck.markets import draw_market
from benchmarks.marks import price_here

_ROUNDING = 1e-9
_OVERRUN_SECONDS = 3.0
_STRIKE_STEP = 6.0


def draw_request(seed: int, number: int, time_limit: float) -> Body:
    random = np.random.default_rng([seed, number])
    market = draw_market(random)
    contract = draw_contract(random, market)
    return {
        "market": market,
        "contract": contract,
        "tolerance": log_uniform(random, 3e-3, 0.1),
        "time_limit": time_limit,
    }


@dataclass
class Examination:
    body: Body
    results: dict[str, Result] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    """Processor time, by method."""
    faults: list[str] = field(default_factory=list)

    def price(self, method: str, **contract: object) -> Result | None:
        """None where the method declines, runs out of time or states no error."""
        body = {**self.body, "contract": {**self.body["contract"], **contract}, "method": {"name": method}}
        started = time.process_time()
        try:
            result = price_here(body)
        except (Refusal, TimeLimitReached):
            result = None
        except Exception as failure:
            self.faults.append(f"{method} fails: {failure!r}")
            return None
        self.seconds.setdefault(method, seconds := time.process_time() - started)
        if seconds > self.body["time_limit"] + _OVERRUN_SECONDS:
            self.faults.append(f"{method} overruns its time limit: {seconds:.1f} s")
        return result if result is not None and result.error is not None else None

    def comparisons(self) -> Iterator[tuple[str, str, float]]:
        """Each pair of methods, and their distance over the sum of their bars."""
        for (first, one), (second, other) in combinations(self.results.items(), 2):
            yield first, second, abs(one.price - other.price) / (one.error + other.error + _ROUNDING)

    def require(self, rule: str, constant: float, *terms: tuple[float, Result | None], equal: bool = False) -> None:
        """Notes a fault unless constant + the weighted prices can be at least (or exactly) 0 within their bars."""
        if all(result is not None for _, result in terms):
            total = constant + sum(weight * result.price for weight, result in terms)
            slack = sum(abs(weight) * result.error for weight, result in terms) + _ROUNDING
            if total < -slack or (equal and total > slack):
                self.faults.append(f"{rule}, by {abs(total):.3g} with bars of {slack:.3g}")


def _check_arbitrage(exam: Examination, problem: Problem, method: str) -> None:
    product, model, base = problem.product, problem.model, exam.results[method]
    if not isinstance(product, Option):
        return
    if not product.european:
        exam.require(f"{method} is below the European", 0, (1, base), (-1, exam.price(method, exercise="european")))
    if product.american and not (product.barrier and product.barrier.knocks_in):
        exam.require(f"{method} is below exercise", -float(product.payoff(0.0, model.spots)), (1, base))
    if product.digital is not None or model.driver is not None:
        return
    wings = [(1, exam.price(method, strike=product.strike + step)) for step in (-_STRIKE_STEP, _STRIKE_STEP)]
    exam.require(f"{method} is not convex in the strike", 0, (-2, base), *wings)
    if product.european and product.on == "basket" and not product.barrier and model.has_deterministic_rates:
        forward = product.weights @ model.forwards(product.maturity) - product.strike
        other = exam.price(method, right="put" if product.sign > 0 else "call")
        value = product.sign * float(model.discount(product.maturity) * forward)
        exam.require(f"{method} breaks parity", -value, (1, base), (-1, other), equal=True)


def _check_barrier_parity(exam: Examination, method: str) -> None:
    contract = exam.body["contract"]
    barrier = contract.get("barrier")
    if barrier and not barrier["rebate"] and contract["exercise"] == "european" and "driver" not in exam.body["market"]:
        side, effect = barrier["kind"].split("_")
        other = exam.price(method, barrier=barrier | {"kind": f"{side}_{'in' if effect == 'out' else 'out'}"})
        terms = (1, exam.results[method]), (1, other), (-1, exam.price("auto", barrier=None))
        exam.require(f"{method}'s knock-in and knock-out do not add up", 0, *terms, equal=True)


def examine(body: Body, longest_plan: float = math.inf, fewest_methods: int = 1) -> Examination:
    """Leaves out the methods that expect to need more than `longest_plan` seconds."""
    exam = Examination(body)
    try:
        problem = resolve(Request.model_validate(body))
    except Refusal:  # a few draws pair features that exclude each other
        return exam
    if problem.is_settled:
        return exam
    able = [name for name, cost in survey(problem).items() if isinstance(cost, Cost) and cost.seconds <= longest_plan]
    for method in able if len(able) >= fewest_methods else ():
        if result := exam.price(method):
            exam.results[method] = result
    quick = [method for method, result in exam.results.items() if result.converged]
    if quick:
        quickest = min(quick, key=exam.seconds.__getitem__)
        _check_arbitrage(exam, problem, quickest)
        _check_barrier_parity(exam, quickest)
    return exam

"""Which methods to try, and in what order."""

import math
from dataclasses import dataclass, replace

from basketry.methods.interface import Cost, Objection
from basketry.methods.registry import INTRINSIC, METHOD_NAMES, SHORTCUTS, method_named
from basketry.problem import Problem
from basketry.schema.refusal import Refusal
from basketry.schema.settings import AutoSettings

# No other method beats the first where it is this quick, nor repays a survey where any is as quick as that.
_QUICK_SECONDS, _SURVEY_SECONDS = 0.02, 0.004
_FALLBACK = "monte_carlo"


@dataclass(frozen=True)
class Candidate:
    name: str
    cost: Cost
    solves: int
    """The price's own, and the replays that the Greeks need."""

    @property
    def seconds(self) -> float:
        return self.cost.seconds * self.solves


def _candidate(name: str, cost: Cost, problem: Problem) -> Candidate:
    size, bumped = problem.model.size, problem.greeks - cost.own_greeks
    if not bumped:
        return Candidate(name, cost, 1)
    singles, pairs = 2 * size, size * (size - 1)
    replays = {"delta": singles, "gamma": pairs, "vega": singles, "rho": 2, "theta": 2, "correlation": pairs}
    replays |= {greek: 2 * math.prod(problem.greek_shape(greek)) for greek in bumped - replays.keys()}
    return Candidate(
        name, cost, 1 + sum(replays[greek] for greek in bumped | ({"delta"} if "gamma" in bumped else set()))
    )


def survey(problem: Problem) -> dict[str, Cost | Objection]:
    """What each method, with its default settings unless it was named, makes of the problem."""
    unnamed = replace(problem, settings=AutoSettings())
    return {name: _opinion(name, problem if name == problem.settings.name else unnamed) for name in METHOD_NAMES}


def _opinion(name: str, problem: Problem) -> Cost | Objection:
    method = method_named(name)
    return method.objection(problem) or method.cost(problem)


def ranked(problem: Problem) -> list[Candidate]:
    """The methods worth trying, quickest first."""
    return _ranked(problem, survey(problem))


def _ranked(problem: Problem, opinions: dict[str, Cost | Objection]) -> list[Candidate]:
    able = [_candidate(name, cost, problem) for name, cost in opinions.items() if isinstance(cost, Cost)]
    if not able:
        objections = {name: opinion for name, opinion in opinions.items() if isinstance(opinion, Objection)}
        reasons = "; ".join(f"{name} cannot price {objection.reason}" for name, objection in objections.items())
        message = f"No method supports this request yet: {reasons}. Simplify the model or the contract."
        raise Refusal(objections[_FALLBACK].location, message, "unsupported")
    able.sort(key=lambda each: (each.seconds, each.name != _FALLBACK))
    return [able[0], *(each for each in able[1:] if math.isfinite(each.cost.seconds) or each.name == _FALLBACK)]


def _is_quick(candidate: Candidate) -> bool:
    if candidate.name == METHOD_NAMES[0]:
        return candidate.cost.seconds < _QUICK_SECONDS
    return candidate.seconds < _SURVEY_SECONDS


def first_choice(problem: Problem) -> Candidate:
    if problem.is_settled:
        return _candidate(INTRINSIC, method_named(INTRINSIC).cost(problem), problem)
    name: str = problem.settings.name
    if name == "auto":
        for name in SHORTCUTS:
            if isinstance(cost := _opinion(name, problem), Cost):
                return _candidate(name, cost, problem)
        opinions = {}
        for name in METHOD_NAMES:
            opinions[name] = opinion = _opinion(name, problem)
            if isinstance(opinion, Cost) and _is_quick(candidate := _candidate(name, opinion, problem)):
                return candidate
        return _ranked(problem, opinions)[0]
    opinion = _opinion(name, problem)
    if isinstance(opinion, Cost):
        return _candidate(name, opinion, problem)
    able = [other for other, cost in survey(problem).items() if isinstance(cost, Cost)]
    cure = f"Use {' or '.join(able)}, or auto." if able else "No other method can either."
    raise Refusal(opinion.location, f"The method {name} cannot price {opinion.reason}. {cure}", "unsupported")

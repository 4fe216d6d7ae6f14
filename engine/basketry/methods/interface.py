"""What a method's package provides."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from basketry.execution import Resources, Solve
from basketry.problem import Feature, Problem, resolve
from basketry.schema.refusal import Location
from basketry.schema.request import Request


@dataclass(frozen=True)
class Objection:
    location: Location
    reason: str
    """Completes "<method> cannot price ...": "a barrier", "more than 8 assets"."""


@dataclass(frozen=True)
class Cost:
    seconds: float
    """On one thread, for the price alone; infinite if the tolerance is out of reach."""
    memory: float
    """Bytes for the largest task."""
    own_greeks: frozenset[str] = frozenset()
    """The Greeks that come from the same solve, without replays."""


@dataclass(frozen=True)
class Method:
    features: frozenset[Feature]
    limit: Callable[[Problem], Objection | None]
    """Why a problem is beyond the method's numerical reach, though it has only those features."""
    cost: Callable[[Problem], Cost]
    """Judged from the problem alone, without solving."""
    solve: Callable[[Problem, Resources], Solve]
    """Refines until the tolerance is met, or runs once if pinned. It must end without a time limit."""
    replay: Callable[[Problem, Any, Resources], Solve]
    """Prices a shifted problem on an earlier estimate's layout, so that differences are smooth."""
    warm: Callable[[], None]
    """Compiles or loads every kernel."""

    def objection(self, problem: Problem) -> Objection | None:
        for feature, location in problem.features.items():
            if feature not in self.features:
                return Objection(location, feature.value)
        return self.limit(problem)


def sample_problem(market: dict[str, Any], contract: dict[str, Any], **more: Any) -> Problem:
    """For warming kernels."""
    return resolve(Request.model_validate({"market": market, "contract": contract, **more}))

"""What a method's package provides."""

from dataclasses import dataclass
from typing import Any, Protocol

from basketry.execution import Resources, Solve
from basketry.problem import Problem
from basketry.schema.refusal import Location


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


class Method(Protocol):
    def objection(self, problem: Problem) -> Objection | None: ...

    def cost(self, problem: Problem) -> Cost:
        """Judged from the problem alone, without solving."""

    def solve(self, problem: Problem, resources: Resources) -> Solve:
        """Refines until the tolerance is met, or runs once if pinned. It must end without a time limit."""

    def replay(self, problem: Problem, layout: Any, resources: Resources) -> Solve:
        """Prices a shifted problem on an earlier estimate's layout, so that differences are smooth."""

    def warm(self) -> None:
        """Compiles or loads every kernel."""

"""The seam between methods and runners: a method yields rounds of pure tasks and is sent their outcomes."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, Protocol, TypeVar

from basketry.execution.estimate import Estimate

Value = TypeVar("Value")
Reduction = Callable[[list[Any]], Any]


@dataclass(frozen=True)
class Task:
    """One grid, partition or batch. The function lives at module level; arguments and output are small."""

    kind: str
    """Names the task on the dashboard: "grid", "partition", "points"."""
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    seconds: float
    """Estimated time on one thread."""
    memory: float = 0
    """Estimated peak, in bytes."""
    components: int = 1
    """What the task adds to `work.components`: 0 for one that only supports others."""


class Feed(Protocol):
    """Tasks that are made as workers fall free, in the light of earlier outputs."""

    def take(self) -> Task | None:
        """None if there is nothing to do until a task ends."""

    def give(self, task: Task, output: Any) -> None: ...

    def take_back(self, task: Task, is_suspect: bool) -> None:
        """The task will give no output. A suspect was held by workers that died."""


@dataclass(frozen=True)
class Round:
    tasks: Sequence[Task]
    reduce: Reduction = list
    """Turns the tasks' outputs, in their order, into the outcome. It may run on a worker, so it must pickle."""
    estimate: Estimate | None = None
    """The best answer before this round: shown as progress, and returned if time runs out."""
    progress: float | None = None
    """The fraction of the work done before this round, where the method can tell."""
    label: str | None = None
    """The method's name, filled in by the pricing layer."""
    feed: Feed | None = None
    """In place of `tasks`, for a caller who hands the round straight to a runner. It runs until the feed is dry."""

    def after(self, estimate: Estimate | None) -> "Round":
        """With another best answer. Several layers do this to every round, and `replace` is slow."""
        return Round(self.tasks, self.reduce, estimate, self.progress, self.label)


Rounds = Generator[Round, Any, Value]
Solve = Rounds[Estimate]


@dataclass(frozen=True)
class WeightedSum:
    """Adds numbers or arrays pairwise in a fixed tree, so the digits do not depend on who finished first."""

    weights: Sequence[float]

    def __call__(self, outputs: list[Any]) -> Any:
        terms = [weight * output for weight, output in zip(self.weights, outputs, strict=True)]
        while len(terms) > 1:
            pairs = [left + right for left, right in zip(terms[::2], terms[1::2], strict=False)]
            terms = pairs + terms[2 * len(pairs) :]
        return terms[0]


@dataclass(frozen=True)
class _Split:
    """Hands each of several merged rounds its own outputs."""

    parts: Sequence[tuple[int, Reduction]]

    def __call__(self, outputs: list[Any]) -> list[Any]:
        remaining = iter(outputs)
        return [reduce(list(islice(remaining, count))) for count, reduce in self.parts]


def together(solves: Sequence[Rounds[Value]], estimate: Estimate | None = None) -> Rounds[list[Value]]:
    """Runs several solves side by side, in shared rounds. `estimate` is the best answer meanwhile."""
    values: dict[int, Value] = {}
    outcomes: dict[int, Any] = dict.fromkeys(range(len(solves)))
    while True:
        rounds: dict[int, Round] = {}
        for position, outcome in outcomes.items():
            try:
                rounds[position] = solves[position].send(outcome)
            except StopIteration as end:
                values[position] = end.value
        if not rounds:
            return [values[position] for position in range(len(solves))]
        tasks = [task for part in rounds.values() for task in part.tasks]
        split = _Split([(len(part.tasks), part.reduce) for part in rounds.values()])
        outcomes = dict(zip(rounds, (yield Round(tasks, split, estimate)), strict=True))


def completed_by(solve: Rounds[Value], run: Callable[[Round], Any]) -> Value:
    """The solve's value, with `run` giving the outcome of each round."""
    outcome = None
    while True:
        try:
            work = solve.send(outcome)
        except StopIteration as end:
            return end.value
        outcome = run(work)


def amended(solve: Rounds[Value], amend: Callable[[Round], Round]) -> Rounds[Value]:
    """The same solve, with each of its rounds passed through `amend`."""
    outcome = None
    while True:
        try:
            upcoming = solve.send(outcome)
        except StopIteration as end:
            return end.value
        outcome = yield amend(upcoming)

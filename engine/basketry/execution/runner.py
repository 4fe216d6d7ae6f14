"""What every runner offers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from basketry.execution.control import Control
from basketry.execution.rounds import Round


class Unavailable(RuntimeError):
    """There is no worker to run on."""


@dataclass(frozen=True)
class Resources:
    """What a method may know of the cluster. Only partition counts may depend on it, never digits."""

    memory: float
    """The bytes that one task may use."""
    workers: int = 1
    """How many tasks can run at once."""


@dataclass
class Tally:
    """The work done so far for one request."""

    components: int = 0
    tasks: int = 0
    workers: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class Assignment:
    """What a runner needs beside the round itself."""

    label: str
    """The method's name; with a task's kind it names the task on the dashboard."""
    control: Control
    tally: Tally
    """The runner adds the tasks that it ran and the workers that ran them."""
    separate: bool = False
    """A pinned run gives each grid, partition or component a task of its own."""
    on_advance: Callable[[float], None] = lambda fraction: None
    """Told the fraction of the round that is done, as tasks end."""


class Runner(Protocol):
    def resources(self) -> Resources: ...

    def run(self, work: Round, assignment: Assignment) -> Any:
        """Blocks until the round is reduced to its outcome. Raises `Interrupted`, or what a task raised."""

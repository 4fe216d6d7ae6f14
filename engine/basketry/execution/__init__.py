"""Rounds of tasks: what methods hand out, and the runners that carry them out in process or on Dask."""

from basketry.execution.control import Control, Progress
from basketry.execution.estimate import Estimate, Sensitivity
from basketry.execution.interruption import Cancelled, Interrupted, TimeLimitReached, checkpoint
from basketry.execution.rounds import Round, Rounds, Solve, Task, WeightedSum, together
from basketry.execution.runner import Resources, Runner, Tally, Unavailable

__all__ = [
    "Cancelled",
    "Control",
    "Estimate",
    "Interrupted",
    "Progress",
    "Resources",
    "Round",
    "Rounds",
    "Runner",
    "Sensitivity",
    "Solve",
    "Tally",
    "Task",
    "TimeLimitReached",
    "Unavailable",
    "WeightedSum",
    "checkpoint",
    "together",
]

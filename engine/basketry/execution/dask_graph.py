"""Turns a round into one Dask graph: its batches, largest first, then the reduction."""

import time
import uuid
from dataclasses import dataclass
from itertools import accumulate

from dask.task_spec import Task as Node
from dask.task_spec import TaskRef

from basketry.execution.dask_worker import Parcel, Rank, run_batch, run_reduction
from basketry.execution.packing import batches
from basketry.execution.rounds import Round
from basketry.execution.runner import Assignment

Key = tuple[str, int]


@dataclass(frozen=True)
class Graph:
    nodes: dict[Key, Node]
    """The batches, then the reduction if it is a task of its own."""
    priorities: dict[Key, float]
    groups: list[list[int]]
    """The positions of each batch's tasks in the round."""
    seconds: list[float]
    """Each batch's estimated time."""
    reduced: bool
    """Whether the last node gives the outcome. If not, the outcome is just the batches' outputs."""


def build_graph(work: Round, assignment: Assignment, rank: Rank, slots: int, jump_queue: bool) -> Graph:
    """`jump_queue` sends the tasks straight to the workers, where lower ranks can give way to them."""
    groups = (
        batches(work.tasks, assignment.separate, slots) if work.feed is None else [[n] for n in range(len(work.tasks))]
    )
    seconds = [sum(work.tasks[position].seconds for position in group) for group in groups]
    reduction = None if work.reduce is list else Parcel((groups, work.reduce))
    # Dask merges tasks of equal key, even across requests. The digit ends the name that the dashboard shows.
    token = f"0{uuid.uuid4().hex}"
    nodes: dict[Key, Node] = {}
    for number, group in enumerate(groups):
        # The scheduler holds back large families of tasks, which it knows by the first part of their keys.
        family = f"{token}-{number}" if jump_queue else token
        key = (f"{assignment.label}-{work.tasks[group[0]].kind}-{family}", number)
        calls = Parcel([(work.tasks[position].function, work.tasks[position].arguments) for position in group])
        nodes[key] = Node(key, run_batch, rank, calls, reduction if len(groups) == 1 else None)
    # A batch is due when it would start if its round had the cluster to itself, so rounds of one rank take turns.
    top = rank.ceiling - time.time()
    priorities = {key: top - ahead / slots for key, ahead in zip(nodes, accumulate([0.0, *seconds]), strict=False)}
    if reduction is not None and len(groups) > 1:
        key = (f"{assignment.label}-reduce-{token}", 0)
        nodes[key] = Node(key, run_reduction, rank, reduction, *map(TaskRef, nodes))
        priorities[key] = top
    return Graph(nodes, priorities, groups, seconds, reduction is not None)

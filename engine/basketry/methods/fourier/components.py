"""From lattices to a round of tasks: what each costs, and into how many partitions it must be cut."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, product

import numpy as np

from basketry.execution import Estimate, Resources, Round, Rounds, Task, WeightedSum
from basketry.methods.fourier.convolution import solve_grid, solve_partition
from basketry.methods.fourier.errors import OWN_GREEKS
from basketry.methods.fourier.forward_pass import tape_bytes
from basketry.methods.fourier.lattice import Lattice, Shape, exercise_dates
from basketry.methods.fourier.payoff import claim_of, directions
from basketry.methods.lognormal_greeks import chained_greeks
from basketry.numerics.arrays import Array
from basketry.problem import FormulaClaim, Option, Problem
from basketry.schema.settings import FourierSettings

MAX_PARTITIONS = 65536

# Seconds a point on one thread.
_PAYOFF, _INSTRUCTION, _TRANSFORM, _JUMPS = 2.5e-9, 1.5e-9, 7e-9, 20e-9
_DATE_SECONDS, _TASK_SECONDS = 8e-5, 3e-4
_DIRECT_STEP, _DIRECT_DATE_SECONDS, _FORWARD_SLOWDOWN = 1.2e-9, 4e-5, 3
_FIXED_BYTES = 1e7
# Tables for each axis and asset, which matter only when one axis holds most of the points.
_BYTES_AN_AXIS_NODE = 300


@dataclass(frozen=True)
class Component:
    lattice: Lattice
    date_count: int | None = None
    """Of the Bermudan claim that stands in for an American one."""


def settings_of(problem: Problem) -> FourierSettings:
    return problem.settings if isinstance(problem.settings, FourierSettings) else FourierSettings(name="fourier")


def _steps_directly(problem: Problem) -> bool:
    """On turned lattices."""
    claim, model = claim_of(problem), problem.model
    return isinstance(claim, Option) and claim.has_decisions and not model.jumps and model.has_flat_volatilities


def chained_names(problem: Problem) -> tuple[str, ...]:
    """The wanted Greeks that a forward pass gives on turned lattices. A digital's smoothed step has none."""
    wanted = problem.greeks - OWN_GREEKS
    if not wanted or not _steps_directly(problem) or claim_of(problem).is_discontinuous:
        return ()
    return tuple(sorted(wanted & chained_greeks(problem)))


def seconds(problem: Problem, points: Sequence[float], coupled: bool, partitions: int = 1) -> float:
    """For one task. `points` has the size of the window on each date."""
    claim = claim_of(problem)
    if not coupled and _steps_directly(problem):
        return (
            _TASK_SECONDS + _DIRECT_DATE_SECONDS * len(points) + _DIRECT_STEP * len(directions(problem)) * sum(points)
        )
    payoff = (
        _INSTRUCTION * (2 + len(claim.formula.program.instructions)) if isinstance(claim, FormulaClaim) else _PAYOFF
    )
    steps = (payoff + 2 * _TRANSFORM) * sum(points) - 2 * _TRANSFORM * points[0]
    law = (_TRANSFORM + (_JUMPS if problem.model.jumps else 0.0)) * points[-1] if coupled or partitions > 1 else 0.0
    return _TASK_SECONDS + _DATE_SECONDS * len(points) + steps + law * (1 if partitions == 1 else 2 / partitions)


def memory(problem: Problem, shape: Shape, partitions: int = 1) -> float:
    """For one task: values and their transform, and between dates a symbol and a cropped copy."""
    per_point = 20 if claim_of(problem).european else 36
    return _FIXED_BYTES + per_point * math.prod(shape) / partitions + _BYTES_AN_AXIS_NODE * _longest(shape, partitions)


def _longest(shape: Shape, partitions: int) -> float:
    return max(max(shape) / partitions, (math.prod(shape) / partitions) ** (1 / len(shape)))


def partition_splits(problem: Problem, shape: Shape, resources: Resources) -> Shape:
    """Cuts the longest axes until there are as many partitions as asked, and each fits a worker."""
    splits, asked = [1] * len(shape), settings_of(problem).partitions or 1
    while claim_of(problem).european and (count := math.prod(splits)) < MAX_PARTITIONS:
        if count >= asked and memory(problem, shape, count) <= resources.memory:
            break
        cuts = [
            (factor, -(nodes // split), axis)
            for axis, (nodes, split) in enumerate(zip(shape, splits, strict=True))
            for factor in (2, 3, 5, 7, 11)
            if nodes // split % factor == 0
        ]
        if not cuts or resources.memory <= _FIXED_BYTES:
            break
        factor, _, axis = min(cuts)
        splits[axis] *= factor
    return tuple(splits)


class ComponentSolver:
    """Solves components for one problem, each at most once."""

    def __init__(self, problem: Problem, resources: Resources, with_greeks: bool, coupled: bool) -> None:
        self.problem, self.resources, self.with_greeks, self.coupled = problem, resources, with_greeks, coupled
        self.chained = chained_names(problem) if with_greeks and not coupled else ()
        self.partitions = 1
        """The most that any grid was cut into."""
        self._taylors: dict[Component, Array] = {}

    def seconds(self, components: Sequence[Component]) -> float:
        """Still to be spent on these, if none were partitioned."""
        return sum(
            seconds(self.problem, self._points(each), self.coupled) for each in components if each not in self._taylors
        )

    def fits(self, lattice: Lattice) -> bool:
        return claim_of(self.problem).european or memory(self.problem, lattice.shape) <= self.resources.memory

    def solve(
        self, components: Sequence[Component], best: Estimate | None = None, counted: int | None = None
    ) -> Rounds[Array]:
        """Taylor coefficients for each component. Those after the first `counted` only support the others."""
        fresh = {each: counted is None or index < counted for index, each in enumerate(components)}
        groups = {each: self._tasks(each, counts) for each, counts in fresh.items() if each not in self._taylors}
        tasks = [task for group in groups.values() for task in group]
        sums = yield Round(tasks, _GroupSums([len(group) for group in groups.values()]), best)
        self._taylors.update(zip(groups, sums, strict=True))
        return np.array([self._taylors[each] for each in components])

    def _points(self, component: Component) -> list[float]:
        lattice, times = component.lattice, exercise_dates(self.problem, component.date_count)
        return list(lattice.shapes.prod(axis=1, dtype=float)[lattice.stage_at(times / times[-1])].tolist())

    def _tasks(self, component: Component, counts: bool) -> list[Task]:
        problem, lattice = self.problem, component.lattice
        splits = partition_splits(problem, lattice.shape, self.resources)
        partitions = math.prod(splits)
        self.partitions = max(self.partitions, partitions)
        points = self._points(component)
        tape = tape_bytes(points) if self.chained else 0.0
        work = seconds(problem, points, self.coupled, partitions) * (_FORWARD_SLOWDOWN if tape else 1)
        costs = (work, memory(problem, lattice.shape, partitions) + tape, int(counts))
        if partitions == 1:
            arguments = problem, lattice, component.date_count, self.with_greeks, self.chained
            return [Task("grid", solve_grid, arguments, *costs)]
        return [
            Task("partition", solve_partition, (problem, lattice, splits, residues, self.with_greeks), *costs)
            for residues in product(*map(range, splits))
        ]


@dataclass(frozen=True)
class _GroupSums:
    sizes: list[int]

    def __call__(self, taylors: list[Array]) -> list[Array]:
        edges = pairwise(accumulate(self.sizes, initial=0))
        return [WeightedSum([1.0] * (end - start))(taylors[start:end]) for start, end in edges]

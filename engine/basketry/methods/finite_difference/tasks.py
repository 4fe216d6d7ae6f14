"""One grid as one task, with its likely time and memory."""

import math
from bisect import bisect_right
from contextlib import nullcontext
from functools import cached_property
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from basketry.execution import Task
from basketry.execution.threads import using_threads
from basketry.methods.finite_difference.adjoint import GridTape, reading_weights
from basketry.methods.finite_difference.adjoint_greeks import chained, chained_names, hidden_in_chained
from basketry.methods.finite_difference.claims import solve_claim
from basketry.methods.finite_difference.domain import Domain, has_ridge
from basketry.methods.finite_difference.dynamics import dynamics_of
from basketry.methods.finite_difference.schedule import dates_of, periods_of
from basketry.methods.finite_difference.scripts import solve_script
from basketry.methods.finite_difference.shear import suits_shear
from basketry.methods.finite_difference.space import Resolution, Space, solver_settings
from basketry.methods.finite_difference.state_axes import is_continuous
from basketry.methods.finite_difference.stepping import exercise_sides
from basketry.numerics.arrays import Array
from basketry.problem import Heston, Option, Problem, Script
from basketry.scripting.operations import Values

DOMAIN_MARGIN = 0.1  # of the cells: takes a domain about half as far again
LONGEST_SECONDS = 200.0  # of a grid that nobody asked for by its level
_FEWEST_NODES_FOR_THREADS = 100_000
_SPLITTING_SHARE = 0.2
_NEARLY_SINGULAR = 0.075  # the lowest eigenvalue of the assets' correlation

# Measured on one core. Per node and step, for each axis and each correlated pair:
_AXIS_SECONDS, _PAIR_SECONDS, _EXERCISE_SECONDS = 3e-9, 0.8e-9, 6e-9
# Per node of an event; per step and axis, with and without a new operator; per grid and axis:
_EVENT_SECONDS, _STEP_SECONDS, _ASSEMBLY_SECONDS, _SETUP_SECONDS = 5e-8, 1.5e-5, 1.3e-4, 4e-4
_MULTIGRID_SLOWDOWN, _ADJOINT_SLOWDOWN = 12, 2.5
_MOST_ADJOINT_AXES, _LARGEST_TAPE = 3, 2e8
# On a single axis: per node and step, and per date of a grid.
_COMPILED_SECONDS, _COMPILED_SETUP_SECONDS = 1.5e-8, 1e-4


class GridOutput(NamedTuple):
    reading: Array
    """The price, then the deltas and gammas of the assets in use, then each of `Sizing.chained`, flattened."""
    hidden: Values
    """Errors of those that comparing grids cannot show."""
    unsolved: int
    """The number of systems that did not converge."""


def solve_grid(problem: Problem, domain: Domain, resolution: Resolution, greeks: tuple[str, ...] = ()) -> GridOutput:
    """`greeks` are those to be found by the adjoint."""
    space = Space(problem, domain, resolution)
    tape = GridTape(space) if greeks else None
    is_small = (
        len(resolution.cells) > 1 and math.prod(cells + 1 for cells in resolution.cells) < _FEWEST_NODES_FOR_THREADS
    )
    # A grid too coarse for its problem may overflow; the caller sees that in the result.
    with np.errstate(all="ignore"), using_threads(1) if is_small else nullcontext():
        hidden: Values
        if isinstance(problem.product, Script):
            (reading, unsolved), hidden = solve_script(space, problem.product.timeline, tape), 0.0
        else:
            solution = solve_claim(space, tape)
            reading, hidden, unsolved = solution.space.reading(solution.values[0]), solution.hidden(), solution.unsolved
        if tape is None:
            return GridOutput(reading, hidden, unsolved)
        tape.run(reading_weights(space))
        found = chained(tape, greeks, reading)
        return GridOutput(
            np.append(reading, found),
            np.append(hidden, hidden_in_chained(space, greeks, found, hidden)) if np.ndim(hidden) else 0.0,
            unsolved,
        )


class Sizing:
    """What a problem's grids will cost, known before any is laid out."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.dynamics = problem, dynamics_of(problem)
        product = problem.product
        self.states = [event.state_out for event in product.timeline.events[:-1]] if isinstance(product, Script) else []
        self.state_names = tuple(dict.fromkeys(s.name for period in self.states for s in period if is_continuous(s)))
        self.names = (*self.dynamics.names, *self.state_names)
        self.diffusions = len(self.dynamics.names)
        self.american = product.american
        self.has_ridge = has_ridge(problem, self.dynamics)
        self.is_sheared = not self.has_ridge and suits_shear(problem, self.dynamics)
        self.exercises_at_nodes = self.american and solver_settings(problem).solver == "multigrid"
        self.splits_exercise = self.american and self.diffusions > 1
        most_continuous = max((sum(map(is_continuous, period)) for period in self.states), default=0)
        self.dimensions = self.diffusions + most_continuous
        self.is_compiled = len(self.names) == 1 and solver_settings(problem).solver != "multigrid"
        self._steps: dict[tuple[float, bool], list[int]] = {}

    @property
    def doubted_share(self) -> float:
        """Of an extrapolation. Splitting exercise off a step leaves a term of first order, which coarse grids hide."""
        return 1.0 if self.exercises_at_nodes else _SPLITTING_SHARE * self.splits_exercise

    @cached_property
    def expected_order(self) -> float:
        """At which errors fall once their second-order part is extrapolated away."""
        return min(self._order_of_claim, self._order_of_correlation)

    @property
    def _order_of_correlation(self) -> float:
        """In a direction with hardly any diffusion, the payoff's kinks are never smoothed over a cell."""
        if self.is_sheared:
            return 1.5 if self.dynamics.falls else math.inf
        return (
            0.5 if self.dynamics.is_singular else 1.5 if self.dynamics.least_eigenvalue < _NEARLY_SINGULAR else math.inf
        )

    @property
    def _order_of_claim(self) -> float:
        product = self.problem.product
        # An obstacle, a state axis read at other nodes, or a step that a right compares with the value of waiting.
        is_unsmoothed = self.american or self.state_names or (product.has_decisions and not isinstance(product, Option))
        if self.has_ridge or self.dynamics.is_discontinuous or (is_unsmoothed and product.is_discontinuous):
            return 1.0
        if self.american and product.barrier and self.dynamics.falls:
            return 1.0  # a fall through the barrier is a step
        # Each right leaves a kink, which the short time to the date before it may not smooth over a cell.
        return 1.5 if product.has_decisions or self.dynamics.has_kinks or self.state_names else 3.0

    @cached_property
    def chainable(self) -> frozenset[str]:
        """The Greeks that an adjoint would give: on the assets' own axes alone, with no state but flags and counts."""
        problem, barrier = self.problem, self.problem.barrier
        is_plain = not (self.dynamics.variables or self.state_names or self.has_ridge or self.is_sheared)
        if not is_plain or problem.pinned or problem.model.has_escrow or (barrier and barrier.knocks_in):
            return frozenset()
        if solver_settings(problem).solver == "multigrid" or self.diffusions > _MOST_ADJOINT_AXES:
            return frozenset()
        if self.american and self.diffusions > 1 and np.any(exercise_sides(problem, list(self.dynamics.assets))):
            return frozenset()  # ADI's placing of a boundary between nodes has no transpose
        cells = (4 * 16 if self.diffusions > 1 else 16 * 24,) * self.diffusions  # a grid that is seldom exceeded
        return chained_names(problem) if self._tape_bytes(Resolution(cells, 3, 16)) < _LARGEST_TAPE else frozenset()

    @cached_property
    def chained(self) -> tuple[str, ...]:
        """Those of them that are wanted."""
        wanted = self.problem.greeks - {"delta", "gamma"}
        return tuple(sorted(wanted & self.chainable)) if wanted else ()

    def _tape_bytes(self, resolution: Resolution) -> float:
        return float(np.dot(self.steps(resolution), self.nodes(resolution))) * (48 if self.is_compiled else 11)

    @cached_property
    def roughness(self) -> float:
        """The deviation at maturity over that which smooths a kink or a step before the next one, or before today."""
        product = self.problem.product
        if isinstance(product, Script):
            dates = [event.time for event in product.timeline.events[1:] if event.switches]
        else:
            dates = (
                dates_of(self.problem, self.dynamics)[1:]
                if product.american or product.barrier
                else list(product.event_times)
            )
        gaps = [later - earlier for earlier, later in pairwise([0.0, *dates])] or [product.maturity]
        return math.sqrt(product.maturity / min(gaps[0], median(gaps)))

    @cached_property
    def deviations(self) -> Array:
        """Of the log spots in use, roughly: from today's volatility, or under Heston the long-run one if higher."""
        model = self.problem.model
        long_run = [math.sqrt(each.mean) if isinstance(each, Heston) else 0.0 for each in model.volatilities]
        volatilities = np.maximum(model.spot_volatilities(), long_run)[list(self.dynamics.assets)]
        return np.minimum(volatilities * math.sqrt(self.problem.maturity), 2.0)

    def steps(self, resolution: Resolution) -> list[int]:
        """Between each two of the contract's dates."""
        key = resolution.steps, resolution.pinned
        if key not in self._steps:
            dates = self.problem.product.event_times
            self._steps[key] = [0] * len(dates)
            for period in periods_of(self.problem, self.dynamics, *key):
                self._steps[key][bisect_right(dates, period.start)] += sum(period.steps)
        return [count * resolution.multiple for count in self._steps[key]]

    def nodes(self, resolution: Resolution) -> list[float]:
        """Likewise."""
        sizes = [cells + 1.0 + 2 * math.ceil(resolution.margin * cells) for cells in resolution.cells]
        diffusing = math.prod(sizes[: self.diffusions])
        if not self.states:
            return [diffusing] * len(self.steps(resolution))
        named = dict(zip(self.state_names, sizes[self.diffusions :], strict=True))
        return [
            diffusing * math.prod(len(s.levels) if s.levels else named[s.name] for s in period if not s.fixed_today)
            for period in self.states
        ]

    def seconds(self, resolution: Resolution) -> float:
        steps, nodes, axes = self.steps(resolution), self.nodes(resolution), self.diffusions
        pairs = axes * (axes - 1) if self.has_ridge else (np.count_nonzero(self.dynamics.correlation) - axes) // 2
        node_step = axes * _AXIS_SECONDS + pairs * _PAIR_SECONDS + self.american * _EXERCISE_SECONDS
        overhead = axes * (_STEP_SECONDS if self.dynamics.is_steady else _ASSEMBLY_SECONDS)
        if self.is_compiled:
            node_step, overhead = _COMPILED_SECONDS * (1 if self.dynamics.is_steady else 1.5), 0.0
        stepping = sum(count * (size * node_step + overhead) for count, size in zip(steps, nodes, strict=True))
        if solver_settings(self.problem).solver == "multigrid":
            stepping *= _MULTIGRID_SLOWDOWN
        events = _EVENT_SECONDS * (1 + len(self.state_names)) * sum(nodes) + _SETUP_SECONDS * (
            axes + len(nodes) * (1 if self.states else 0.3)
        )
        if self.is_compiled:
            events = _COMPILED_SETUP_SECONDS * (2 + len(nodes) + len(self.dynamics.falls) / 3)
        return float((stepping + events) * self._layers() * (_ADJOINT_SLOWDOWN if self.chained else 1))

    def memory(self, resolution: Resolution) -> float:
        arrays = 13 + 2 * self.american + 5 * bool(self.states)
        if solver_settings(self.problem).solver == "multigrid":
            arrays += 22
        if self.has_ridge and not self.problem.model.is_black_scholes:
            arrays += 4 * self.diffusions**2  # every coefficient varies along every axis
        stencils = 0.0
        if self.states:
            variables = math.prod(cells + 1 for cells in resolution.cells[: len(self.dynamics.variables)])
            stencils = (10 + 10 * max(map(len, self.states))) / variables
        tape = self._tape_bytes(resolution) + 80 * max(self.nodes(resolution)) if self.chained else 0.0
        lines = 200 * max(resolution.cells)  # the tables and work arrays of the longest axis
        return 8 * ((arrays + stencils) * max(self.nodes(resolution)) + lines) * self._layers() + tape

    def _layers(self) -> int:
        """A knock-in solves the plain claim too. Two levels take half of its cells, and the rest need more."""
        barrier = self.problem.barrier
        return 1 if not (barrier and barrier.knocks_in) else 2 if barrier.upper == math.inf else 4

    def task(self, domain: Domain, resolution: Resolution, components: int = 1) -> Task:
        arguments = self.problem, domain, resolution, self.chained
        return Task("grid", solve_grid, arguments, self.seconds(resolution), self.memory(resolution), components)

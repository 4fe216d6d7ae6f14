"""Scripts on one grid: each wait solves the equation for every state, and each event maps between state grids."""

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from basketry.execution import checkpoint
from basketry.methods.finite_difference.adjoint import GridTape
from basketry.methods.finite_difference.axes import along
from basketry.methods.finite_difference.dividends import Jump
from basketry.methods.finite_difference.smoothing import SmoothedRun, Smoother
from basketry.methods.finite_difference.space import Space
from basketry.methods.finite_difference.state_axes import StateAxis, interpolate_states, interpolation_weights
from basketry.methods.finite_difference.stepping import Compiled, Stepwise, is_compiled
from basketry.numerics.arrays import Array
from basketry.scripting import Choice, Event, Timeline
from basketry.scripting.operations import Values
from basketry.scripting.statements import VALUE

# Each step that feeds the state doubles the work of its event; any beyond these are blended in the state itself.
_MOST_BRANCHES = 4
_LARGEST_MAP = 200_000  # numbers kept for one recurring event


class _Wait(NamedTuple):
    """The grid between two events."""

    space: Space
    states: Sequence[StateAxis]
    nodes: Sequence[Array]

    @property
    def restarted(self) -> dict[int, str]:
        """The rows of the assets whose axes hold returns, with the variables that they are measured from."""
        return {state.restarts[0]: state.name for state in self.states if state.restarts}


def has_own_greeks(timeline: Timeline) -> bool:
    """Whether the spots act on the price only through the grid, and not through what the script does today."""
    return not timeline.events[0].assets and timeline.events[0].choice is Choice.NONE


def solve_script(space: Space, timeline: Timeline, tape: GridTape | None) -> tuple[Array, int]:
    """The price with its deltas and gammas, and the number of systems left unsolved."""
    waits = _waits(space, timeline)
    values: Array = np.zeros(())
    unsolved, periods, events = 0, list(space.periods), _Events(timeline, waits, tape)
    compiled = Compiled(space, tape) if is_compiled(space) else None
    for index in range(len(waits) - 1, 0, -1):
        values, own = events.back(index, values), waits[index - 1].space
        stepper = compiled or Stepwise(own, tape)
        if compiled:
            compiled.values = np.array(values, order="C")
        else:
            stepper.values[...] = values
        values = stepper.values
        while periods and periods[-1][0] > timeline.events[index - 1].time:
            for jump in own.jumps(float(periods[-1][0])):
                values[...] = jump.back(values)
                if tape and isinstance(jump, Jump):
                    tape.record(jump.transposed)
            stepper.march(periods.pop())
        unsolved += stepper.unsolved
        del stepper  # its work arrays would add to the next event's peak
    reading, spots = space.reading(values[0]), space.problem.model.spots
    price, above = (float(timeline.events[0].value(reading[0] + move, spots, ())) for move in (0.0, 1.0))
    if tape:
        tape.record(partial(np.multiply, above - price))
    return np.concatenate([[price], (above - price) * reading[1:]]), unsolved


def _waits(space: Space, timeline: Timeline) -> list[_Wait]:
    """The grid that follows each event."""
    resolution, waits = space.resolution, []
    today: list[Array] = []
    cells = dict(zip(resolution.state_names, resolution.cells[len(space.grid.axes) :], strict=True))

    def nodes_of(state: StateAxis, fixed: Array) -> Array:
        if state.extent is None:
            return np.array(state.levels or [fixed])
        coordinates = state.extent.axis(cells[state.name], resolution.margin).nodes
        return np.exp(coordinates) if state.extent.logarithmic else coordinates

    for event, states in zip(timeline.events, space.domain.states or [()] * len(timeline.events), strict=True):
        today = event.advance(space.problem.model.spots, today)
        nodes = list(map(nodes_of, states, today))
        axes, velocity = list(space.grid.axes), space.velocity.copy()
        for row, extent in filter(None, (state.restarts for state in states)):
            index = space.first_asset + row
            axes[index], velocity[row] = extent.axis(resolution.cells[index], resolution.margin), 0.0
        own = space
        if states:
            own = space.on(axes, math.prod(map(len, nodes)))
            own.velocity = velocity
        waits.append(_Wait(own, states, nodes))
    return waits


class _Events:
    """Crosses a timeline's events. One that recurs, like a daily watch, and is linear in V is worked out only once."""

    def __init__(self, timeline: Timeline, waits: list[_Wait], tape: GridTape | None) -> None:
        self._events, self._waits, self._tape = timeline.events, waits, tape
        numbers: dict[Hashable, int] = {}
        self._kinds = [numbers.setdefault(self._kind(index), index) for index in range(len(waits))]
        self._left = Counter(self._kinds)
        self._maps: dict[int, tuple[Array, Array]] = {}

    def _kind(self, index: int) -> Hashable:
        event, sides = self._events[index], self._waits[index - 1 : index + 1]
        if index in (0, len(self._events) - 1) or event.choice is not Choice.NONE or sides[0].space.moves:
            return index
        if any(state.extent for wait in sides for state in wait.states):
            return index
        return event.program, *(
            tuple((state.name, nodes.tobytes()) for state, nodes in zip(wait.states, wait.nodes, strict=True))
            for wait in sides
        )

    def back(self, index: int, after: Array) -> Array:
        """The values before an event, from those after it. Events must be taken from the last to the first."""
        kind, before = self._kinds[index], self._waits[index - 1]
        self._left[kind] -= 1
        if kind not in self._maps:
            crossing = _Crossing(self._events[index], before, self._waits[index])
            if not after.ndim or self._left[kind] <= len(after) or before.space.grid.size * len(after) > _LARGEST_MAP:
                values = crossing.back(after)
                if self._tape and after.ndim:
                    self._tape.record_local(crossing.back, after, values)
                return values
            cash = crossing.back(np.zeros(after.shape))
            units = (np.broadcast_to(along(unit, 0, after.ndim), after.shape) for unit in np.eye(len(after)))
            self._maps[kind] = cash, np.array([crossing.back(unit.copy()) - cash for unit in units])
        cash, slopes = self._maps[kind] if self._left[kind] else self._maps.pop(kind)
        if self._tape:
            self._tape.record(partial(np.einsum, "ab...,b...->a...", slopes))
        return cash + np.einsum("ab...,a...->b...", slopes, after)


class _Crossing:
    """One event. While it is crossed, arrays have an axis for each incoming state variable, then the diffusions."""

    def __init__(self, event: Event, before: _Wait, after: _Wait) -> None:
        self._event, self._before, self._after = event, before, after
        space, count = before.space, len(before.nodes)
        self._shape = (*map(len, before.nodes), *space.grid.shape[1:])
        continuous = [index for index, state in enumerate(before.states) if state.extent is not None]
        self._smoother = Smoother(space.resolution.pinned, (*continuous, *range(count, len(self._shape))))
        self._named = {
            state.name: along(nodes, index, len(self._shape))
            for index, (state, nodes) in enumerate(zip(before.states, before.nodes, strict=True))
        }
        self._spots: list[Values] = [
            np.reshape(spot, (1,) * count + np.shape(spot)[1:]) if np.ndim(spot) else spot
            for spot in space.spots(event.time)
        ]
        for row, name in before.restarted.items():
            self._spots[space.dynamics.assets[row]] = self._spots[space.dynamics.assets[row]] * self._named[name]

    def back(self, after: Array) -> Array:
        """The values before the event, by state and node, from those after it."""
        program = self._event.program
        state_outputs = program.outputs[: len(self._after.states)]
        feeding = {index for index, _ in program.schedule(state_outputs)}
        steps = [each.instruction for each in program.switches if each.is_step and each.instruction in feeding]
        branches = steps[:_MOST_BRANCHES]
        before: Values = 0.0
        for outcomes in product((False, True), repeat=len(branches)):
            checkpoint()
            forced = dict(zip(branches, outcomes, strict=True))
            run = SmoothedRun(program, self._smoother, self._named, self._spots, forced)
            run.variables[VALUE] = self._following(after, run.evaluate(state_outputs))
            (value,) = run.evaluate(program.outputs[-1:])
            before = before + run.weight * value if branches else value
        return np.broadcast_to(before, self._shape).reshape(self._before.space.grid.shape)

    def _following(self, after: Array, state: Sequence[Array]) -> Array:
        """The values after the event, at the state and spots to which each node leads."""
        if after.ndim == 0:  # nothing follows the last event
            return after
        space, count = self._after.space, len(self._before.states)
        nodes, targets = list(self._after.nodes), list[Values](state)
        cubic = [axis.extent is not None for axis in self._after.states]
        for row, asset in enumerate(space.dynamics.assets):
            index = space.first_asset + row
            if row in self._after.restarted:
                after = after.take([np.abs(space.grid.axes[index].nodes).argmin()], axis=index + 1)
            elif row in self._before.restarted:
                # The two grids differ along this asset, so it is interpolated like one more state variable.
                after = np.expand_dims(np.moveaxis(after, index + 1, 1), index + 2)
                after = after.reshape(-1, *after.shape[2:])
                nodes.append(np.ravel(space.spots(self._event.time)[asset]))
                targets.append(self._spots[asset])
                cubic.append(True)
        if len(after) == 1:
            return after.reshape((1,) * count + after.shape[1:])
        return self._interpolated(after, nodes, targets, cubic)

    def _interpolated(self, after: Array, nodes: list[Array], targets: list[Values], cubic: list[bool]) -> Array:
        count, first_asset = len(self._before.states), self._before.space.first_asset
        states, variables, assets = np.split(np.array(self._shape), [count, count + first_asset])
        points = (*states, *np.ones_like(variables), *assets)
        flat = (np.broadcast_to(target, points).ravel() for target in targets)
        first, weights = map(np.stack, zip(*map(interpolation_weights, nodes, flat, cubic), strict=True))
        strides = np.array([math.prod(map(len, nodes[index + 1 :])) for index in range(len(nodes))])
        kept = after.shape[1 + first_asset :]
        sources = np.broadcast_to(np.arange(math.prod(kept)).reshape(kept), tuple(assets)).flatten()
        out = np.zeros((states.prod(), variables.prod(), assets.prod()))
        values = np.ascontiguousarray(after).reshape(len(after), out.shape[1], -1)
        interpolate_states(out, values, sources, first, weights, strides)
        return out.reshape(self._shape)

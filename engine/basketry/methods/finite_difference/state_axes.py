"""A script's live state as axes without diffusion: where their nodes lie, and values between those nodes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numba import prange

from basketry.methods.finite_difference.axes import Extent
from basketry.methods.finite_difference.dynamics import Dynamics
from basketry.methods.finite_difference.pilot import PATHS, Pilot, centre_and_deviation
from basketry.numerics.arrays import Array, Integers, signed
from basketry.numerics.jit import kernel
from basketry.scripting import Event, State, Timeline
from basketry.scripting.operations import Operation, Values

_CUBIC = 4
_SAMPLES = 64


@dataclass(frozen=True)
class StateAxis:
    """One variable during one wait. With neither an extent nor levels, today's spots fix it."""

    name: str
    extent: Extent | None = None
    levels: tuple[float, ...] | None = None
    restarts: tuple[int, Extent] | None = None
    """Where it is an asset's spot at the start of the wait: that asset's row, and the extent of its log return."""

    def widened(self) -> "StateAxis":
        restarts = self.restarts and (self.restarts[0], self.restarts[1].widened())
        return replace(self, extent=self.extent and self.extent.widened(), restarts=restarts)

    def resembles(self, other: "StateAxis") -> bool:
        if self.extent is None or other.extent is None:
            return self == other
        return self.extent.resembles(other.extent)


def is_continuous(state: State) -> bool:
    return state.levels is None and not state.fixed_today


def restarted_assets(event: Event, dynamics: Dynamics) -> dict[str, int]:
    """The variables that an event sets to a spot, with their assets' rows.

    During the next wait such an asset's axis holds its return since the event, which spreads far less than its spot.
    """
    rows: dict[int, str] = {}
    for state, output in zip(event.state_out, event.program.outputs, strict=False):
        instruction = event.program.instructions[output]
        if (
            instruction.operation is Operation.SPOT
            and is_continuous(state)
            and not (dynamics.is_local or dynamics.falls)
        ):
            rows.setdefault(dynamics.assets.index(int(instruction.source)), state.name)
    return {name: row for row, name in rows.items()}


def _walk(timeline: Timeline, dynamics: Dynamics, pilot: Pilot) -> Iterator[tuple[Event, list[Values], list[Array]]]:
    """Each event with the pilot's spots at its time, and the state that comes into it."""
    state: list[Array] = []
    for event in timeline.events:
        spots = dynamics.all_spots(pilot.at(event.time)[len(dynamics.variables) :])
        yield event, spots, state
        state = event.advance(spots, state)


def state_axes(
    timeline: Timeline, dynamics: Dynamics, pilot: Pilot, assets: Sequence[Extent]
) -> tuple[tuple[StateAxis, ...], ...]:
    """The axes of the state that leaves each event."""
    first = len(dynamics.variables)
    history = np.exp(pilot.levels[:, first:, :_SAMPLES])

    def axis(state: State, samples: Array, restarted: dict[str, int], returns: Array) -> StateAxis:
        if not is_continuous(state):
            return StateAxis(state.name, levels=None if state.fixed_today else state.levels)
        samples = np.broadcast_to(samples, PATHS)
        if (row := restarted.get(state.name)) is not None:
            return StateAxis(state.name, _extent(samples), restarts=(row, _return_extent(returns[row])))
        # Any other remembered spot takes its asset's nodes, and so needs no interpolation.
        for row, extent in enumerate(assets):
            if np.isclose(history[:, row], samples[:_SAMPLES], rtol=1e-13, atol=0).any(axis=0).all():
                return StateAxis(state.name, extent)
        return StateAxis(state.name, _extent(samples))

    periods = []
    for (event, spots, state), following in zip(_walk(timeline, dynamics, pilot), timeline.times[1:], strict=False):
        restarted, returns = restarted_assets(event, dynamics), (pilot.at(following) - pilot.at(event.time))[first:]
        pairs = zip(event.state_out, event.advance(spots, state), strict=True)
        periods.append(tuple(axis(*pair, restarted, returns) for pair in pairs))
    return (*periods, ())


def _return_extent(returns: Array) -> Extent:
    middle, deviation = centre_and_deviation(returns)
    width = max(math.hypot(deviation, middle), 1e-5)
    reach = max(float(np.abs(returns).max()), 4.5 * width)
    return Extent(-reach, reach, 0.0, width, logarithmic=True, anchor=0.0)


def _extent(samples: Array) -> Extent:
    low, high = float(samples.min()), float(samples.max())
    logarithmic = low > 0 and high > 10 * low
    if logarithmic:
        samples, low, high = np.log(samples), math.log(low), math.log(high)
    centre, deviation = centre_and_deviation(samples)
    least = max((high - low) * 1e-4, abs(centre) * 1e-3, 1e-9)
    width = max(deviation / 2, least) if deviation > 0 else max((high - low) / 5, least)
    return Extent(low - width / 2, high + width / 2, centre, width, logarithmic)


def has_tied_condition(timeline: Timeline, dynamics: Dynamics, pilot: Pilot) -> bool:
    """Whether a comparison on continuous state is an exact tie on some paths, which no interpolation can see."""
    for event, spots, state in _walk(timeline, dynamics, pilot):
        continuous = {variable.name for variable in event.state_in if is_continuous(variable)}
        if not continuous or not any(switch.is_step for switch in event.switches):
            continue
        for switch, margin in zip(event.switches, event.margins(math.pi, spots, state), strict=True):
            if switch.is_step and continuous & event.program.variables_in([switch.instruction]) and np.any(margin == 0):
                return True
    return False


def interpolation_weights(nodes: Array, points: Array, cubic: bool) -> tuple[Integers, Array]:
    """The first of four nodes for each point, and their weights: cubic or linear inside, and linear outside."""
    count = len(nodes)
    weights = np.zeros((len(points), _CUBIC))
    if count == 1:
        weights[:, 0] = 1.0
        return np.zeros(len(points), dtype=np.int64), weights
    cell = np.clip(np.searchsorted(nodes, points, side="right") - 1, 0, count - 2)
    share = (points - nodes[cell]) / (nodes[cell + 1] - nodes[cell])
    weights[:, 0], weights[:, 1] = 1 - share, share
    if not cubic or count < _CUBIC:
        return cell, weights
    # A point that rounding has moved off a node reads that node alone.
    weights[np.abs(share) < 1e-9, :2], weights[np.abs(share - 1) < 1e-9, :2] = (1.0, 0.0), (0.0, 1.0)
    inside = np.flatnonzero((share >= 1e-9) & (share <= 1 - 1e-9))
    cell[inside] = np.clip(cell[inside] - 1, 0, count - _CUBIC)
    near = [nodes[cell[inside] + offset] for offset in range(_CUBIC)]
    distances = [points[inside] - node for node in near]
    for own in range(_CUBIC):
        others = [other for other in range(_CUBIC) if other != own]
        weights[inside, own] = math.prod(distances[other] / (near[own] - near[other]) for other in others)
    return cell, weights


@kernel
def _interpolate_row(
    out: Array, values: Array, row: int, sources: Integers, first: Integers, weights: Array, strides: Integers
) -> None:
    states, spots = len(strides), len(sources)
    for spot in range(spots):
        for corner in range(_CUBIC**states):
            weight, source, digits = 1.0, 0, corner
            for state in range(states):
                offset, digits = digits % _CUBIC, digits // _CUBIC
                weight *= weights[state, row * spots + spot, offset]
                source += (first[state, row * spots + spot] + offset) * strides[state]
            if weight != 0.0:
                for variable in range(out.shape[1]):
                    out[row, variable, spot] += weight * values[source, variable, sources[spot]]


@kernel(parallel=True)
def interpolate_states(
    out: Array, values: Array, sources: Integers, first: Integers, weights: Array, strides: Integers
) -> None:
    """Adds to out[old state, variables, spots] the values[new state, variables, sources[spots]] that it leads to."""
    for row in prange(out.shape[0]):
        _interpolate_row(out, values, signed(row), sources, first, weights, strides)

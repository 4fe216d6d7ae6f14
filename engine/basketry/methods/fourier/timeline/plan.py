"""Turns a timeline into linear maps between a few arrays.

Each state's value is a combination of the arrays. Their number is the rank of the states' maps, not the number of
states: a note with memory and a knock-in needs three, however many coupons may be owed.
"""

from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np

from basketry.execution import checkpoint
from basketry.methods.fourier.timeline.cells import CellTable, OutOfShapeError, tabulated
from basketry.numerics.arrays import Array
from basketry.problem import Model, Problem, Script
from basketry.scripting import Choice
from basketry.scripting.triggers import Extreme

_RANK_CUT = 1e-11


class EventMap(NamedTuple):
    """From the arrays just after an event to those just before it."""

    extreme: Extreme | None
    levels: tuple[float, ...]
    weights: Array
    """By array, cell and source, as the change from the cell below. Sources are the later arrays, then the rights."""
    cash: Array
    """By array and cell, as that change too."""
    slopes: Array
    """By array and cell, of the cash in the extreme."""
    holdings: Array
    """For each right, the combination of the later arrays that it gives up."""
    strikes: Array
    """What each right pays instead."""
    side: float
    """1 for the holder's rights, and -1 for the issuer's."""


class TimelinePlan(NamedTuple):
    times: Array
    """Of the events after today."""
    maps: list[EventMap]
    start: Array
    """The combination of the first arrays that is the value in today's state."""
    size: float
    """Roughly the largest payment."""
    grows: bool
    """Whether a payment rises without bound with the spots."""


def _map(table: CellTable, later: Array, side: float) -> tuple[EventMap, Array]:
    """With each incoming state's combination of its arrays. `later` has those of the outgoing states."""
    cash, weights, rights = table.cash.copy(), table.survival[..., None] * later[table.successor], []
    keys: dict[tuple[int, float], int] = {}
    for place in map(tuple, np.argwhere(table.allowed)):
        survival, amount = table.survival[place], table.exercise[place]
        if survival < 0:
            raise OutOfShapeError("a right on a value that is turned negative")
        if survival == 0:
            cash[place] = side * max(side * cash[place], side * amount)
        else:
            key = (table.successor[place], (amount - cash[place]) / survival)
            rights.append((place, keys.setdefault(key, len(keys))))
    chosen = np.zeros((*cash.shape, len(keys)))
    for place, right in rights:
        weights[place], chosen[(*place, right)] = 0.0, table.survival[place]
    whole, mixtures = np.dstack([weights, chosen, cash, table.slope]), np.eye(len(cash))
    if len(cash) > 1:
        matrix = whole.reshape(len(cash), -1)
        columns = np.abs(whole).max(axis=(0, 1))
        vectors, sizes, _ = np.linalg.svd(matrix / np.tile(np.where(columns, columns, 1.0), cash.shape[1]), False)
        if (rank := max(int((sizes > _RANK_CUT * sizes[0]).sum()), 1)) < len(cash):
            mixtures = vectors[:, :rank]
            whole = (mixtures.T @ matrix).reshape(rank, *whole.shape[1:])
    changes = np.diff(whole[..., :-1], axis=1, prepend=0.0)
    holdings, strikes = later[[state for state, _ in keys]], np.array([strike for _, strike in keys])
    parts = (changes[..., :-1].copy(), changes[..., -1].copy(), whole[..., -1], holdings, strikes)
    return EventMap(table.extreme, tuple(table.levels.tolist()), *parts, side), mixtures


def _size(table: CellTable, spots: Array) -> float:
    """The cash at both ends of each cell; the last reaches to the spots, or a little above its level."""
    level = max((scale * spots[asset] for asset, scale in table.extreme.scales), default=0.0) if table.extreme else 0.0
    edges = np.array([0.0, *table.levels, 1.5 * max((level, *table.levels))])
    ends = [table.cash + table.slope * each for each in (edges[:-1], edges[1:])]
    return float(np.abs([*ends, table.exercise]).max())


def _plan(model: Model, script: Script) -> TimelinePlan:
    today, *events = script.timeline.events
    if today.choice is Choice.GENERAL:
        raise OutOfShapeError("a script that uses V other than linearly or in one right")
    states, tables = np.array([[float(each) for each in today.advance(model.spots, ())]]), []
    known: dict[tuple[int, bytes], CellTable] = {}
    for event in events:
        if (key := (id(event.program), states.tobytes())) not in known:
            checkpoint()
            known[key] = tabulated(event, states, model.size)
        tables.append(known[key])
        if not len(states := known[key].states):
            break
    mixtures, maps = np.zeros((max(len(states), 1), 0)), []
    mapped: dict[tuple[int, bytes], tuple[EventMap, Array]] = {}
    for event, table in reversed(list(zip(events, tables, strict=False))):
        if (key := (id(table), mixtures.tobytes())) not in mapped:
            mapped[key] = _map(table, mixtures, -1.0 if event.choice is Choice.ISSUER else 1.0)
        event_map, mixtures = mapped[key]
        maps.append(event_map)
    size = max(_size(table, model.spots) for table in known.values())
    grows = any(table.slope[:, -1].any() for table in known.values())
    return TimelinePlan(np.array([event.time for event in events[: len(maps)]]), maps[::-1], mixtures[0], size, grows)


@lru_cache(maxsize=4)  # the choice and the solve both start here
def _plan_or_reason(model: Model, script: Script) -> TimelinePlan | str:
    try:
        return _plan(model, script)
    except OutOfShapeError as reason:
        return str(reason)


def plan_of(problem: Problem) -> TimelinePlan | str:
    """Or what it is about the timeline that no plan can hold."""
    return _plan_or_reason(problem.model, cast(Script, problem.product))

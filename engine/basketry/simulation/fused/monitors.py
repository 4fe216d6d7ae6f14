"""Finds the level that a timeline watches, continuously or on many dates, so that kernels can watch it directly."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from basketry.problem import Model, Script, Watch
from basketry.scripting import Event
from basketry.scripting.graph import Node, Term
from basketry.scripting.operations import Operation
from basketry.scripting.triggers import folded, triggers
from basketry.simulation.touch import log_level

# With fewer dates a shifted bridge is a poor likeness of them, and saves little.
_FEWEST_DATES = 24
# A weekend with two holidays, in usual gaps.
_LONGEST_GAP = 5.5
# A bridge fails a spot within a few deviations of the level (Broadie, Glasserman and Kou, 1997), so these dates stay.
_NEAR_DATES, _NEAR_DEVIATIONS = 6, 4.0


class Touch(NamedTuple):
    """What happens once any asset reaches its log level."""

    levels: tuple[tuple[int, float, float], ...]
    """Each asset, with its lower and its upper level."""
    flag: str | None
    rebate: float


@dataclass(frozen=True)
class Monitoring:
    touch: Touch
    dates: frozenset[int] = frozenset()
    """The events that do nothing but look at the level. With none, it is watched continuously."""


def continuous_touch(watch: Watch) -> Touch | None:
    """None unless one asset at its own level is a touch."""
    weights = watch.weights[list(watch.assets)]
    is_one_sided = math.isinf(watch.upper) if watch.on == "min" else watch.on == "max" and math.isinf(watch.lower)
    if (
        any(watch.divisors)
        or (weights <= 0).any()
        or watch.on == "geometric"
        or not (is_one_sided or len(weights) == 1)
    ):
        return None
    pairs = zip(watch.assets, weights.tolist(), strict=True)
    levels = tuple((asset, log_level(watch.lower / weight), log_level(watch.upper / weight)) for asset, weight in pairs)
    return Touch(levels, watch.flag, watch.rebate)


def _touch_of(event: Event, written: set[str]) -> Touch | None:
    """If the event does nothing but look at one level. A variable that is not yet `written` is 0."""
    found = triggers(event.program)
    if len(found) != 1:
        return None
    ((index, trigger),) = found.items()
    names = [state.name for state in event.state_out]

    def effects(holds: bool) -> tuple[dict[str, Term], Term, Term]:
        *states, cash, survival = folded(event.program, {index: float(holds)})[: len(names) + 2]
        changed = {name: term for name, term in zip(names, states, strict=True) if not _is_same(name, term, written)}
        return changed, cash, survival

    touches = trigger.holds_if_any if trigger.extreme.side else effects(False) == ({}, 0.0, 1.0)
    is_up = trigger.holds_above == touches
    changed, cash, survival = effects(touches)
    levels = tuple(
        (asset, -math.inf, at) if is_up else (asset, at, math.inf) for asset, at in trigger.log_levels.items()
    )
    if effects(not touches) != ({}, 0.0, 1.0) or isinstance(cash, Node):
        return None
    if survival == 0.0:
        return Touch(levels, None, cash)
    is_flag = (list(changed.values()), cash, survival) == ([1.0], 0.0, 1.0)
    flags = [state for state in event.state_out if state.name in changed and state.levels in ((0.0, 1.0), (1.0,))]
    return Touch(levels, flags[0].name, 0.0) if is_flag and flags else None


def _is_same(name: str, term: Term, written: set[str]) -> bool:
    if isinstance(term, Node):
        return term.operation is Operation.VARIABLE and term.source == name
    return term == 0.0 and name not in written


def monitoring_of(script: Script, model: Model) -> Monitoring | None:
    """For a watch, only one that `continuous_touch` takes."""
    if script.watch:
        watched = continuous_touch(script.watch)
        return Monitoring(watched) if watched else None
    events, times = script.timeline.events, script.timeline.times
    if len(events) <= _FEWEST_DATES or model.has_escrow:
        return None
    known: dict[tuple[int, int], Touch | None] = {}
    touches: list[Touch | None] = [None]
    written = {state.name for state in events[0].state_out}
    for event in events[1:]:
        if (key := (id(event.program), len(written))) not in known:
            known[key] = _touch_of(event, written)
        touches.append(known[key])
        written.update(state.name for state in event.state_out)
    counts = Counter(touch for touch in touches[:-1] if touch)
    if not counts or counts.most_common(1)[0][1] < _FEWEST_DATES:
        return None
    touch = counts.most_common(1)[0][0]
    dates = [index for index, each in enumerate(touches[:-1]) if each == touch]
    gaps = [later - earlier for earlier, later in pairwise(times)]
    usual = float(np.median([gaps[index - 1] for index in dates]))
    if _is_near(touch, model, usual) and times[dates[0]] < _LONGEST_GAP * usual:
        dates = dates[_NEAR_DATES:]
    # The dates on either side of a pause stay events, so that no bridge spans it.
    return Monitoring(touch, frozenset(each for each in dates if max(gaps[each - 1 : each + 1]) < _LONGEST_GAP * usual))


def _is_near(touch: Touch, model: Model, gap: float) -> bool:
    logs, reach = np.log(model.spots), _NEAR_DEVIATIONS * model.spot_volatilities() * math.sqrt(gap)
    return any(min(logs[asset] - lower, upper - logs[asset]) < reach[asset] for asset, lower, upper in touch.levels)

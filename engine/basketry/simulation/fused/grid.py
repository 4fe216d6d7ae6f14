"""The time steps of paths, each grid within the next."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from basketry.market.day_count import SAME_TIME
from basketry.numerics.arrays import Array
from basketry.problem import Curve, Heston, Merton, Model, Script, TabulatedVolatility, VolatilityCurve
from basketry.simulation.fused.monitors import Monitoring, continuous_touch
from basketry.simulation.leverage import rough_assets
from basketry.simulation.transitions import typical_volatility

REFINEMENT = 4
_LONGEST_STEP = 0.26
# Of the volatility's squared slope times the step. At 0.08 a steep equity skew's first quarter, which held four fifths
# of the first correction's variance, holds no more than the others.
_LARGEST_BEND, _MOST_PARTS = 0.08, 5
_LONGEST_PROGRAM, _MOST_JUMPS = 4000, 30


def is_fusable(model: Model, script: Script) -> bool:
    """Whether the kernels have all the dynamics and all the events."""
    known = all(isinstance(each, VolatilityCurve | TabulatedVolatility | Heston) for each in model.volatilities)
    if not (known and model.has_deterministic_rates) or model.factors or script.timeline.choices:
        return False
    if model.jumps and not (
        isinstance(model.jumps, Merton)
        and 0 < model.jumps.intensity * script.maturity <= _MOST_JUMPS
        and not rough_assets(model)
    ):
        return False
    if np.diff(script.timeline.times).min() <= 2 * SAME_TIME:
        return False
    if model.has_escrow and (script.watch or not model.is_black_scholes):
        return False
    # A fall at the watch's last moment would go unseen, since it is the next step's bridge that sees one.
    if script.watch and (continuous_touch(script.watch) is None or script.watch.end in model.ex_times):
        return False
    return all(len(event.program.instructions) <= _LONGEST_PROGRAM for event in script.timeline.events)


@dataclass(frozen=True, eq=False)
class PathGrid:
    times: Array
    """Of the nodes, from 0."""
    dates: Array
    """On which a level is looked at. Until they are all nodes, a shifted bridge stands in for them."""
    has_all_dates: bool
    clock: Array
    """At each node: time that runs faster where the volatility is steep. Steps are refined to be even in it."""
    first_stop: float
    """The first node of the coarsest grid."""

    @classmethod
    def coarsest(cls, model: Model, script: Script, monitoring: Monitoring | None) -> "PathGrid":
        skipped = monitoring.dates if monitoring else frozenset()
        events = np.array(script.timeline.times)
        is_date = np.isin(np.arange(len(events)), list(skipped))
        has_curves = not all(isinstance(each, VolatilityCurve) and each.is_flat for each in model.volatilities)
        is_exact = model.is_black_scholes and monitoring is None
        pillars = [*model.ex_times] if model.has_cash_falls or not is_exact else []
        pillars += _volatility_steps(model, script.maturity) if has_curves else []
        times = _merged(events[~is_date], _onto(np.array(pillars), events))
        grid = cls(times, events[is_date], not skipped, times, float(times[1]))
        if is_exact:
            return grid
        longest = min(_LONGEST_STEP, 0.51 * script.maturity)
        grid = grid._split(np.ceil(np.diff(times) / longest))
        steps = np.diff(grid.times)
        parts = np.clip(steps * _squared_slopes(model, grid.times) / _LARGEST_BEND, steps / longest, _MOST_PARTS)
        grid = replace(grid, clock=np.append(0.0, np.cumsum(parts * longest)))._split(np.ceil(parts - 0.25))
        return replace(grid, first_stop=float(grid.times[1]))

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    @cached_property
    def usual_step(self) -> float:
        """That in which a typical moment lies."""
        return _usual(np.diff(self.times), np.diff(self.clock))

    @cached_property
    def coarseness(self) -> float:
        """The usual step on the `clock`."""
        return _usual(np.diff(self.clock), np.diff(self.clock))

    def refined(self) -> "PathGrid":
        """Steps far shorter than the usual one wait for it."""
        return self._split(np.minimum(np.ceil(REFINEMENT * np.diff(self.clock) / self.coarseness - 0.25), REFINEMENT))

    def with_all_dates(self) -> "PathGrid":
        return replace(self._with(self.dates), has_all_dates=True)

    def aged(self, years: float) -> "PathGrid":
        """The steps up to the `first_stop` shrink alike, and the rest keep their lengths."""
        times = self.times - years * np.minimum(self.times / self.first_stop, 1.0)
        return replace(self, times=times, dates=self.dates - years)

    def _split(self, parts: Array) -> "PathGrid":
        """At dates, where a step holds any."""
        added: list[float] = []
        for (start, end), count in zip(pairwise(self.times.tolist()), parts.tolist(), strict=True):
            if count < 2:
                continue
            inside = self.dates[slice(*np.searchsorted(self.dates, [start + SAME_TIME, end - SAME_TIME]))]
            even = start + (end - start) * np.arange(1, count) / count
            added += (inside[np.abs(inside - even[:, None]).argmin(axis=1)] if len(inside) else even).tolist()
        return self._with(np.array(added))

    def _with(self, added: Array) -> "PathGrid":
        times = _merged(self.times, added)
        return replace(self, times=times, clock=np.interp(times, self.times, self.clock))


def _usual(steps: Array, weights: Array) -> float:
    order = np.argsort(steps)
    return float(steps[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]])


def _squared_slopes(model: Model, times: Array) -> Array:
    """By step: the mean square of the volatility's slope in log spot, for the steepest asset.

    The slope is a regression's over half the step's deviation, since shorter steps do little for a finer zigzag.
    """
    scores, found = np.linspace(-3.0, 3.0, 25), np.zeros(len(times) - 1)
    chances = np.exp(-0.5 * scores**2) / np.exp(-0.5 * scores**2).sum()
    for volatility, spot in zip(model.volatilities, model.spots.tolist(), strict=True):
        if isinstance(volatility, TabulatedVolatility):
            typical = typical_volatility(volatility, spot, times[-1])
            for step, (start, end) in enumerate(pairwise(times.tolist())):
                middle, width = (start + end) / 2, typical * math.sqrt(end - start) / 2
                logs = np.add.outer(typical * math.sqrt(middle) * scores, width * scores)
                slopes = volatility.at(middle, spot * np.exp(logs.ravel())).reshape(logs.shape) @ (chances * scores)
                found[step] = max(found[step], chances @ (slopes / width) ** 2)
    return found


def _volatility_steps(model: Model, horizon: float) -> list[float]:
    """A rate's pillars need no node, since a step takes the exact integral of its drift."""
    flat = Curve.flat(0.0)
    assets = tuple(replace(asset, dividend_yield=flat, quanto=None) for asset in model.assets)
    return replace(model, rate=flat, assets=assets).breakpoints(horizon)


def _nearest(times: Array, known: Array) -> Array:
    return known[np.searchsorted(known, times - SAME_TIME).clip(0, len(known) - 1)]


def _onto(times: Array, known: Array) -> Array:
    return np.where(np.abs(_nearest(times, known) - times) <= SAME_TIME, _nearest(times, known), times)


def _merged(known: Array, more: Array) -> Array:
    more = np.unique(_onto(more, known))
    return np.union1d(known, more[np.diff(more, prepend=-1.0) > SAME_TIME])

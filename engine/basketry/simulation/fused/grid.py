"""The time steps of paths, each grid within the next."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from basketry.market.day_count import SAME_TIME
from basketry.numerics.arrays import Array
from basketry.problem import Curve, Model, Script, TabulatedVolatility, VolatilityCurve
from basketry.simulation.fused.monitors import Monitoring, continuous_touch

REFINEMENT = 4
_LONGEST_STEP = 0.26
_LONGEST_PROGRAM = 4000


def is_fusable(model: Model, script: Script) -> bool:
    """Whether the kernels have all the dynamics and all the events."""
    known = all(isinstance(each, VolatilityCurve | TabulatedVolatility) for each in model.volatilities)
    if not (known and model.has_deterministic_rates) or model.jumps or model.factors or script.timeline.choices:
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

    @classmethod
    def coarsest(cls, model: Model, script: Script, monitoring: Monitoring | None) -> "PathGrid":
        skipped = monitoring.dates if monitoring else frozenset()
        events = np.array(script.timeline.times)
        is_date = np.isin(np.arange(len(events)), list(skipped))
        has_curves = not all(isinstance(each, VolatilityCurve) and each.is_flat for each in model.volatilities)
        is_exact = model.is_black_scholes and monitoring is None
        pillars = [*model.ex_times] if model.has_cash_falls or not is_exact else []
        pillars += _volatility_steps(model, script.maturity) if has_curves else []
        grid = cls(_merged(events[~is_date], _onto(np.array(pillars), events)), events[is_date], not skipped)
        if is_exact:
            return grid
        longest = min(_LONGEST_STEP, 0.51 * script.maturity)
        return grid._split([math.ceil(step / longest) for step in np.diff(grid.times)])

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    @cached_property
    def usual_step(self) -> float:
        """That in which a typical moment lies."""
        steps = np.sort(np.diff(self.times))
        return float(steps[np.searchsorted(np.cumsum(steps), self.times[-1] / 2)])

    def refined(self) -> "PathGrid":
        """Steps far shorter than the usual one wait for it."""
        shares = np.diff(self.times) / self.usual_step
        return self._split(np.clip(np.ceil(REFINEMENT * shares - 0.25), 1, REFINEMENT).astype(int).tolist())

    def with_all_dates(self) -> "PathGrid":
        return PathGrid(_merged(self.times, self.dates), self.dates, True)

    def aged(self, years: float, until: float) -> "PathGrid":
        """The steps up to the node `until` shrink alike, and the rest keep their lengths."""
        return replace(self, times=self.times - years * np.minimum(self.times / until, 1.0), dates=self.dates - years)

    def _split(self, parts: list[int]) -> "PathGrid":
        """At dates, where a step holds any."""
        added: list[float] = []
        for (start, end), count in zip(pairwise(self.times.tolist()), parts, strict=True):
            inside = self.dates[slice(*np.searchsorted(self.dates, [start + SAME_TIME, end - SAME_TIME]))]
            even = start + (end - start) * np.arange(1, count) / count
            added += (inside[np.abs(inside - even[:, None]).argmin(axis=1)] if len(inside) else even).tolist()
        return replace(self, times=_merged(self.times, np.unique(added)))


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

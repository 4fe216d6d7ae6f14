"""The equation to solve, and its driver made linear about a fit."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from basketry.market.curves import Curve
from basketry.market.dividends import JUST_BEFORE
from basketry.numerics.arrays import Array
from basketry.problem import Model, Option, Payoff, Problem, VolatilityCurve
from basketry.schema.settings import BsdeSettings
from basketry.scripting import Formula

_MOST_PILLARS, _MOST_BREAKS = 128, 10


def _pillars(model: Model, maturity: float) -> list[float]:
    curves = [model.rate, *model.yields, *(asset.quanto.rate for asset in model.assets if asset.quanto)]
    starts = {start for curve in curves if isinstance(curve, Curve) for start in curve.starts}
    return sorted(start for start in starts if 0 < start < maturity - JUST_BEFORE)


@dataclass(frozen=True, eq=False)
class Equation:
    model: Model
    claim: Payoff
    penalty: float
    """Infinite for the contract's own right to exercise."""

    @classmethod
    def of(cls, problem: Problem) -> "Equation":
        penalty = problem.settings.penalty if isinstance(problem.settings, BsdeSettings) else None
        claim = cast(Payoff, problem.product)
        if claim.american:
            # The best time to exercise may be just where a curve steps or a dividend falls.
            pillars = _pillars(problem.model, claim.maturity)
            dates = {time for ex_time in problem.model.ex_times for time in (ex_time - JUST_BEFORE, ex_time)}
            dates.update(pillars[:: len(pillars) // _MOST_PILLARS + 1], [claim.maturity])
            claim = replace(claim, exercise_times=tuple(sorted(time for time in dates if time > 0)))
        return cls(problem.model, claim, penalty if penalty is not None and claim.american else math.inf)

    def payoff(self, time: float, spots: Array, growth: Array | None = None) -> Array:
        """On a block of risky spots, each times its `growth`. A basket, the usual case, takes one matrix product."""
        claim = self.claim
        if self.model.has_escrow:
            return claim.payoff(time, (spots.T * (1.0 if growth is None else growth) + self.model.escrow(time)).T)
        if isinstance(claim, Option) and claim.on == "basket" and claim.digital is None:
            weights = claim.sign * claim.weights * (1.0 if growth is None else growth)
            return np.maximum(weights @ spots - claim.sign * claim.strike, 0.0)
        return claim.payoff(time, spots if growth is None else growth[:, None] * spots)

    def log_kept_from(self, times: Array) -> Array:
        """By time and asset: what the proportional dividends to come leave. Fits take them as paid, so do not jump."""
        kept = [asset.dividends.log_kept for asset in self.model.assets]
        return np.array([np.zeros(len(times)) + each(self.claim.maturity) - each(times) for each in kept]).T

    @property
    def breaks(self) -> tuple[float, ...]:
        """Just before the last date ahead of each dividend or step in a curve, if these are few.

        Exercise gathers on those dates, so the value of holding on jumps.
        """
        dates = self.claim.event_times
        falls = {bisect_left(dates, time) for time in self.model.ex_times}
        steps = {bisect_right(dates, time) for time in _pillars(self.model, self.claim.maturity)}
        choices = ([dates[n - 1] for n in sorted(each) if 0 < n < len(dates)] for each in (falls | steps, falls))
        chosen = next((each for each in choices if len(each) <= _MOST_BREAKS), [])
        return tuple(date - JUST_BEFORE / 2 for date in chosen)

    @property
    def payoff_today(self) -> float:
        """What exercise today pays, if it is allowed."""
        return float(self.claim.payoff(0.0, self.model.spots)) if self.claim.exercisable_today else -math.inf

    @property
    def is_penalised(self) -> bool:
        return math.isfinite(self.penalty)

    @property
    def is_smooth(self) -> bool:
        """Whether the payoff is known to have no ridge or step in the money."""
        return isinstance(self.claim, Option) and not (self.claim.is_discontinuous or self.claim.is_rainbow)

    @property
    def is_convex(self) -> bool:
        """Whether the price is linear in a payoff that is convex in the spots, so that Jensen's inequality holds."""
        return self.claim.is_convex and self.model.driver is None

    @property
    def steps_are_exact(self) -> bool:
        """Whether paths and discounting carry no time-step bias."""
        model = self.model
        flat = all(isinstance(each, VolatilityCurve) and each.is_flat for each in model.volatilities)
        return model.is_black_scholes and (flat or model.size == 1) and model.driver is None and not self.is_penalised


class Tangent(NamedTuple):
    """The driver as source + growth x Y + push x hedge: a rate of interest and a drift of every asset."""

    source: Array
    growth: Array
    push: Array


@dataclass(frozen=True, eq=False)
class StepDriver:
    """The driver over one step, at given spots."""

    formula: Formula
    start: float
    duration: float
    interest: float
    spots: Array

    def __call__(self, value: Array, hedge: Array) -> Array:
        inputs = {"t": self.start + self.duration / 2, "rate": self.interest / self.duration}
        return self.formula.evaluate({**inputs, "Y": value, "hedge": hedge}, self.spots)

    def tangent(self, value: Array, hedge: Array, scale: float) -> Tangent:
        """Slopes are held to what one step can follow. Any slopes are valid, since the remainder is measured."""
        here, nudge, limit = self(value, hedge), 1e-7 * scale, 1 / self.duration
        growth = np.minimum((self(value + nudge, hedge) - here) / nudge, limit)
        push = np.zeros(1)
        if "hedge" in self.formula.variables:
            push = np.clip((self(value, hedge + nudge) - here) / nudge, -limit, limit)
        return Tangent(here - growth * value - push * hedge, growth, push)

"""Fits one slice: least squares in volatility with Tikhonov's penalty on roughness, by Levenberg and Marquardt."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from basketry.market.surface.pricer import Evaluation, SlicePricer
from basketry.market.surface.quotes import Smile
from basketry.numerics.arrays import Array

Checkpoint = Callable[[], object]

# Light enough that a quoted option's vega falls on its own quote.
_USUAL_SMOOTHING = 3e-5
_LIGHT_SMOOTHING = 2e-6
_HEAVY_SMOOTHINGS = (1.5e-4, 7e-4, 3e-3)
# Half of the 0.0003 that is promised, which leaves the rest to the solvers.
_CLOSE_MISS = 1.5e-4
# Smoothness may cost this factor in the misses of a smile that holds arbitrage.
_TOLERATED_LOSS = 1.15
# Beyond the quotes little holds the volatility, so a slope costs more there.
_TENSION, _WING_TENSION = 1.0, 100.0
# Local volatility is pushed back inside these multiples of the nearby quotes.
LOWEST, _HIGHEST, _BOUND_WEIGHT = 0.15, 6.0, 1e-2
# So is a step of over this factor between knots, whose corner a table would cut; its weight is in smoothings.
_STEEPEST, _STEEPNESS_WEIGHT = math.log(3.5), 70.0
# A Jacobian costs several evaluations, and serves until a log volatility has moved this far.
_JACOBIAN_REACH = 0.3
# Settles what no quote sees.
_RIDGE = 1e-14


class Penalty:
    """`smoothing`^2 times the integral of u''^2 + tension u'^2, for u the log volatility over deviations of log S."""

    def __init__(self, smile: Smile, knots: Array) -> None:
        gaps = (knots[1:] - knots[:-1]) / smile.deviation
        identity = np.eye(knots.size)
        self._differences = identity[1:] - identity[:-1]
        slopes = self._differences / gaps[:, None]
        bends = (slopes[1:] - slopes[:-1]) / np.sqrt((gaps[1:] + gaps[:-1]) / 2)[:, None]
        tensions = _TENSION * gaps
        tensions[0] = tensions[-1] = _WING_TENSION
        self._roughness = bends.T @ bends + (slopes.T * tensions) @ slopes
        nearby = np.interp(knots, smile.logs, smile.values)
        self._low = np.log(LOWEST * np.minimum(nearby, smile.level))
        self._high = np.log(_HIGHEST * np.minimum(nearby, 4 * smile.level))

    def terms(self, parameters: Array, smoothing: float) -> tuple[float, Array, Array]:
        """Its value, and half of its gradient and of its Hessian."""
        hessian = smoothing**2 * self._roughness
        gradient = hessian @ parameters
        excess = _BOUND_WEIGHT * (parameters - np.minimum(np.maximum(parameters, self._low), self._high))
        hessian.ravel()[:: parameters.size + 1] += np.where(excess, _BOUND_WEIGHT**2, _RIDGE)
        value, gradient = gradient @ parameters + excess @ excess, gradient + _BOUND_WEIGHT * excess
        rises = self._differences @ parameters
        if np.abs(rises).max() > _STEEPEST:
            weight = _STEEPNESS_WEIGHT * min(smoothing, _USUAL_SMOOTHING)
            excess = weight * (rises - np.clip(rises, -_STEEPEST, _STEEPEST))
            rows = weight * self._differences * (excess != 0)[:, None]
            value, gradient, hessian = value + excess @ excess, gradient + excess @ rows, hessian + rows.T @ rows
        return float(value), gradient, hessian


@dataclass(frozen=True)
class SliceProblem:
    pricer: SlicePricer
    penalty: Penalty
    state: Array
    """The grid's prices at the slice's start."""
    checkpoint: Checkpoint

    def fitted(self, guess: Array, noisy: bool) -> tuple[Evaluation, float]:
        """The fit and its smoothing: light if that reprices the quotes, and else as heavy as costs little.

        A `noisy` surface has shown arbitrage already, and is not worth the roughness of the lightest smoothing.
        """
        usual = self.minimised(guess, _USUAL_SMOOTHING)
        for rise in (0.4, 0.8, 1.2):
            if self.pricer.smile.starved(usual.prices):
                again = self.minimised(guess + rise, _USUAL_SMOOTHING)
                usual = min(usual, again, key=lambda at: at.misses @ at.misses)
        if np.abs(usual.misses).max() <= _CLOSE_MISS:
            return usual, _USUAL_SMOOTHING
        if not noisy and np.abs(usual.misses).max() <= 20 * _CLOSE_MISS:
            light = self.minimised(usual.parameters, _LIGHT_SMOOTHING)
            if np.abs(light.misses).max() <= min(2 * _CLOSE_MISS, 0.8 * np.abs(usual.misses).max()):
                return light, _LIGHT_SMOOTHING
        best = usual, _USUAL_SMOOTHING
        if np.abs(usual.misses).max() > 2 * _CLOSE_MISS:
            for smoothing in _HEAVY_SMOOTHINGS:
                smoother = self.minimised(best[0].parameters, smoothing)
                if np.linalg.norm(smoother.misses) > _TOLERATED_LOSS * np.linalg.norm(usual.misses):
                    break
                best = smoother, smoothing
        return best

    def minimised(self, guess: Array, smoothing: float) -> Evaluation:
        at = self.pricer.evaluate(self.state, guess)
        value, gradient, hessian = self.penalty.terms(guess, smoothing)
        cost, damping = value + at.misses @ at.misses, 0.1
        identity, stale = np.eye(guess.size), np.inf
        for _ in range(50):
            self.checkpoint()
            if stale > _JACOBIAN_REACH:
                jacobian, stale = self.pricer.derivatives(at)[0], 0.0
            slope, curvature = jacobian.T @ at.misses + gradient, jacobian.T @ jacobian + hessian
            for _ in range(12):
                # Damping in proportion to the cost vanishes at an exact fit, so convergence stays quadratic.
                step = -dposv(curvature + damping * cost * identity, slope)[1]
                step /= max(np.abs(step).max(), 1.0)
                trial = self.pricer.evaluate(self.state, at.parameters + step)
                value, *terms = self.penalty.terms(trial.parameters, smoothing)
                new_cost = value + trial.misses @ trial.misses
                if new_cost <= cost or cost < 1e-16:
                    break
                if stale:
                    break
                damping *= 6
            else:
                return at
            if not new_cost <= cost and stale:
                stale = np.inf
                continue
            gain, promised = cost - new_cost, -step @ (2 * slope + curvature @ step)
            at, cost, (gradient, hessian) = trial, new_cost, terms
            # A step that damping did not shorten, and that gave what it promised, has left nothing to gain.
            left = abs(promised - gain) + damping * cost * (step @ step)
            if min(max(gain, promised), 5 * left) < 0.01 * cost + 1e-12:
                break
            stale += np.abs(step).max()
            damping *= 0.3 if gain > promised / 2 else 2.0
        return at


def first_guess(smile: Smile, before: Smile | None, knots: Array) -> Array:
    """The forward volatility near the money, with twice the smile's skew (Derman, Kani and Zou, 1996)."""
    variance = smile.level**2
    if before:
        variance = max((smile.deviation**2 - before.deviation**2) / (smile.time - before.time), variance / 10)
    skew = np.log(np.interp(knots, smile.logs, smile.values) / smile.level) * smile.priced.any()
    return math.log(variance) / 2 + np.clip(1.7 * skew, -0.7, 1.5)

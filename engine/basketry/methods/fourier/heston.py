"""A European on one asset under Heston or Bates, by Lewis's (2001) integral of the characteristic function.

With k = log(F / K), E min(S, K) = sqrt(F K) / pi x integral over u > 0 of Re[exp(i u k) phi(u - i/2)] / (u^2 + 1/4).
Taking Black's model out as a control removes the poles, and the trapezoid rule then converges geometrically.
"""

import math
from typing import Any, cast

import numpy as np
from scipy.special import ndtr

from basketry.execution import Estimate, Round, Sensitivity, Solve, Task, checkpoint
from basketry.methods.fourier.errors import OWN_GREEKS
from basketry.methods.interface import Cost, Objection
from basketry.numerics.arrays import Array
from basketry.problem import Feature, Heston, Merton, Option, Problem, RandomClock

COST = Cost(5e-4, 1e8, OWN_GREEKS)
_FIRST_NODES, _MOST_NODES = 256, 1 << 19
# Bumped Greeks difference these prices, so each is taken far beyond its tolerance.
_AIM, _ROUNDING = 1e-11, 1e-14


def limit(problem: Problem) -> Objection | None:
    option, model, where = problem.product, problem.model, problem.features[Feature.STOCHASTIC_VOLATILITY]
    if isinstance(option, Option) and option.european and len(option.assets) == 1 and option.on == "basket":
        asset = model.assets[option.assets[0]]
        is_plain = (
            isinstance(asset.volatility, Heston) and not asset.quanto and not isinstance(model.jumps, RandomClock)
        )
        if is_plain and option.weights.max() > 0 and option.strike > 0:
            return None
    return Objection(
        where, "a stochastic volatility, but for a European call, put or digital on one asset with no quanto"
    )


def _log1p_over(argument: Any) -> Any:
    """log(1 + z) / z, with its digits kept for a tiny complex z."""
    is_tiny = np.abs(argument) < 1e-4
    safe = np.where(is_tiny, 1.0, argument)
    return np.where(is_tiny, 1 - argument * (1 / 2 - argument * (1 / 3 - argument / 4)), np.log(1 + safe) / safe)


def _cumulant(variance: Heston, correlation: float, years: float, power: Any) -> Any:
    """log E (S / F)^power, in the form of Albrecher and others (2007), which stays on one branch of the logarithm.

    The volatility of variance is divided out, so that it may be tiny.
    """
    bend, squared = power * (power - 1), variance.volatility**2
    pull = max(variance.speed, 1e-12) - correlation * variance.volatility * power
    root = np.sqrt(pull**2 - squared * bend)
    settled, duration = bend / (pull + root), -np.expm1(-root * years) / root
    excess = squared * settled * duration / 2
    from_mean = variance.speed * variance.mean * settled * (years - duration * _log1p_over(excess))
    return from_mean + variance.initial * bend * duration / (2 * (1 + excess))


def _black(moneyness: float, deviation: float) -> Array:
    """E min(S, K) / K and its first three derivatives in log(F / K)."""
    lower = moneyness / deviation - deviation / 2
    share, density = math.exp(moneyness) * ndtr(-lower - deviation), math.exp(-(lower**2) / 2) / math.sqrt(math.tau)
    density /= deviation
    return np.array([share + ndtr(lower), share, share - density, share - density * (1 - lower / deviation)])


def _capped(problem: Problem, asset: int, moneyness: float, wanted: slice) -> tuple[Array, Array, int]:
    """E min(S, K) / K and its first three derivatives in log(F / K); their errors; and the nodes used."""
    model, years = problem.model, problem.maturity
    correlation = model.correlation[asset, model.motion(f"variance:{model.names[asset]}")]

    def cumulant(power: Any) -> Any:
        diffusion = _cumulant(cast(Heston, model.volatilities[asset]), correlation, years, power)
        if not isinstance(jumps := model.jumps, Merton):
            return diffusion
        sizes = np.expm1(power * jumps.mean[asset] + power**2 * jumps.covariance[asset, asset] / 2)
        return diffusion + years * (jumps.intensity * sizes - power * jumps.compensator()[asset])

    deviation = math.sqrt(max(-8 * cumulant(np.array([0.5 + 0j]))[0].real, 1e-20))
    step, nodes = math.pi / (abs(moneyness) + 25 * deviation), _FIRST_NODES
    while True:
        checkpoint()
        power = 0.5 + 1j * step * np.arange(nodes)
        squares = (power * (1 - power)).real
        waves = (np.exp(cumulant(power)) - np.exp(-(deviation**2) * squares / 2)) * np.exp(power * moneyness)
        terms = step / math.pi * waves / squares * np.vander(power, 4, increasing=True).T
        terms[:, 0] /= 2
        total = terms.real.sum(axis=1)
        aliasing, tail = np.abs(total - 2 * terms.real[:, ::2].sum(axis=1)), np.abs(terms[:, nodes // 2 :]).sum(axis=1)
        sizes = np.maximum(np.abs(terms).sum(axis=1), max(1.0, math.exp(moneyness)))
        coarse, short = ((errors / sizes)[wanted].max() for errors in (aliasing, tail))
        if max(coarse, short) <= _AIM or nodes >= _MOST_NODES:
            return total + _black(moneyness, deviation), aliasing + tail + _ROUNDING * sizes, nodes
        step, nodes = step / 2 if coarse > short else step, 2 * nodes


def _estimate(problem: Problem) -> Estimate:
    option, model = cast(Option, problem.product), problem.model
    (asset,), discount = option.assets, float(model.discount(option.maturity))
    spot, is_digital = model.risky_spots[asset], option.digital is not None
    forward = option.weights[asset] * spot * math.exp(model.log_growth(option.maturity)[asset])
    wanted = slice(0, is_digital + (3 if problem.greeks & OWN_GREEKS else 1))
    capped, errors, nodes = _capped(problem, asset, math.log(forward / option.strike), wanted)
    if option.digital is None:
        whole = np.full(3, forward) if option.sign > 0 else np.array([option.strike, 0.0, 0.0])
        values, errors = discount * (whole - option.strike * capped[:3]), discount * option.strike * errors[:3]
    else:
        above, cash = -np.diff(capped), discount * option.digital
        values = cash * (above if option.sign > 0 else np.array([1.0, 0.0, 0.0]) - above)
        errors = abs(cash) * (errors[:3] + errors[1:])
    own = np.eye(model.size)[asset] / spot
    greeks = {
        "delta": Sensitivity(values[1] * own, errors[1] * own),
        "gamma": Sensitivity((values[2] - values[1]) * np.outer(own, own), errors[1:].sum() * np.outer(own, own)),
    }
    price = max(values[0], 0.0) if option.is_nonnegative else values[0]
    return Estimate(float(price), float(errors[0]), {"points": [nodes]}, greeks=greeks if wanted.stop > 2 else {})


def solve(problem: Problem) -> Solve:
    (estimate,) = yield Round([Task("integral", _estimate, (problem,), COST.seconds)])
    return cast(Estimate, estimate)

"""Greeks by the chain rule, from the adjoint's derivatives by the equation's coefficients."""

import math
from typing import Any, cast

import numpy as np

from basketry.methods.finite_difference.adjoint import GridTape
from basketry.methods.finite_difference.local_volatility import NodeVolatilities
from basketry.methods.finite_difference.space import Space
from basketry.numerics.arrays import Array
from basketry.problem import Curve, ImpliedSurface, Option, Problem, Script, TabulatedVolatility, VolatilityCurve

_NUDGE = 1e-6


def chained_names(problem: Problem) -> frozenset[str]:
    """Those that follow. The others also move a surface's fit, or cash that an event pays late."""
    model, product = problem.model, problem.product
    names = {"vega", "vega_buckets", "correlation"}
    if not any(isinstance(model.volatilities[asset], ImpliedSurface) for asset in product.assets):
        names |= {"dividend"} if all(isinstance(model.yields[asset], Curve) for asset in product.assets) else set()
        if isinstance(model.rate, Curve) and not (isinstance(product, Script) and product.settlement):
            names |= {"rho", "rho_buckets"} | ({"theta"} if isinstance(product, Option) else set())
    return frozenset(names)


def chained(tape: GridTape, names: tuple[str, ...], reading: Array) -> Array:
    """Each of the Greeks in its full shape, flattened, one after the other."""
    space, model = tape.space, tape.space.problem.model
    used, starts, ends = list(space.dynamics.assets), np.concatenate(tape.starts), np.concatenate(tape.ends)
    by_carry = np.array([np.concatenate(each) for each in tape.by_carry])
    by_rate = np.concatenate(tape.by_discount) + [float(not model.assets[asset].quanto) for asset in used] @ by_carry
    greeks: dict[str, Any] = {"dividend": np.zeros(model.size), "correlation": np.zeros((model.size,) * 2)}
    greeks["dividend"][used], greeks["correlation"][np.ix_(used, used)] = -by_carry.sum(axis=1), tape.by_correlation
    greeks["rho"] = greeks["rho_buckets"] = by_rate.sum()
    if "rho_buckets" in names and model.rate_pillars:
        moves = map(model.pillar_curve, range(len(model.rate_pillars)))
        greeks["rho_buckets"] = [by_rate @ _means(move, starts, ends) for move in moves]
    if "vega" in names or "vega_buckets" in names:
        buckets = [np.zeros(asset.buckets.shape) for asset in model.assets]
        for row, asset in enumerate(used):
            buckets[asset] = _by_bucket(space, row, starts, ends, np.concatenate(tape.by_volatility[row]))
        quoted = [each[asset.buckets] for each, asset in zip(buckets, model.assets, strict=True)]
        greeks["vega"], greeks["vega_buckets"] = [each.sum() for each in quoted], np.concatenate(quoted)
    if "theta" in names:
        greeks["theta"] = _theta(space, reading)
    return np.concatenate([np.ravel(greeks[name]) for name in names])


def hidden_in_chained(space: Space, names: tuple[str, ...], found: Array, hidden: Any) -> Array:
    """From those of the price, deltas and gammas beside an exercise boundary. The others are continuous there."""
    problem, errors = space.problem, np.zeros(len(found))
    if "theta" in names:
        place = sum(math.prod(problem.greek_shape(name)) for name in names[: names.index("theta")])
        errors[place] = np.abs(_theta_weights(space)) @ hidden
    return errors


def _means(curve: Curve, starts: Array, ends: Array) -> Array:
    return (curve.integral(ends) - curve.integral(starts)) / np.maximum(ends - starts, 1e-300)


def _by_bucket(space: Space, row: int, starts: Array, ends: Array, by_node: Array) -> Array:
    asset = space.problem.model.assets[space.dynamics.assets[row]]
    volatility, shape = asset.volatility, asset.buckets.shape
    if isinstance(volatility, VolatilityCurve) and shape:
        by_step, moves = by_node.sum(axis=1), _NUDGE * np.eye(len(volatility.values))

        def moved(amounts: Any) -> float:
            variances = _means(volatility.plus(amounts).variance, starts, ends)
            return float(by_step @ np.sqrt(np.maximum(variances, 0.0)))

        return np.array([(moved(move) - moved(-move)) / (2 * _NUDGE) for move in moves])
    if not isinstance(volatility, TabulatedVolatility):
        return np.array(by_node.sum())
    nodes, times, velocity = space.grid.axes[row].nodes, (starts + ends) / 2, space.velocity[row]
    rows = volatility.fit.volatilities if isinstance(volatility, ImpliedSurface) else volatility.values
    by_value = [np.zeros(len(each)) for each in rows]
    for steps in np.arange(len(times))[:, np.newaxis] if velocity else [np.arange(len(times))]:
        NodeVolatilities(volatility, nodes + velocity * times[steps[0]]).pull_back(
            times[steps], by_node[steps], by_value
        )
    return volatility.fit.pullback(by_value) if isinstance(volatility, ImpliedSurface) else np.array(by_value)


def _theta_weights(space: Space) -> Array:
    """Of the price, deltas and gammas in theta, by the pricing equation today."""
    dynamics, spots = space.dynamics, np.exp(space.dynamics.log_spots)
    drifts, diffusions, discount = map(np.array, dynamics.motion(0.0, 0.0, [], dynamics.log_spots.tolist()))
    covariance = dynamics.correlation * np.outer(diffusions * spots, diffusions * spots)
    return np.concatenate([[discount], -(drifts + diffusions**2 / 2) * spots, -covariance.ravel() / 2])


def _theta(space: Space, reading: Array) -> float:
    """Zero where an American is exercised today, since the equation does not hold there."""
    option, theta = cast(Option, space.problem.product), float(_theta_weights(space) @ reading)
    payoff = float(option.payoff(0.0, space.problem.model.spots))
    return 0.0 if option.american and payoff > 0 and reading[0] <= payoff * (1 + 1e-7) and theta > 0 else theta

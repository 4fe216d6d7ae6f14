"""The coordinates in which a problem is solved, and the stretch of each that its grids cover."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from basketry.methods.finite_difference.axes import Extent
from basketry.methods.finite_difference.dynamics import Dynamics, dynamics_of
from basketry.methods.finite_difference.pilot import simulate
from basketry.methods.finite_difference.shear import sheared, suits_shear
from basketry.methods.finite_difference.spread import (
    Spread,
    asset_extent,
    exact_spread,
    observed_spread,
    variable_extent,
    with_dividends,
)
from basketry.methods.finite_difference.state_axes import StateAxis, has_tied_condition, state_axes
from basketry.numerics.arrays import Array
from basketry.problem import Barrier, Curve, Option, Problem, Script, VolatilityCurve

# Above this, values vary sharply across a diagonal, which the nine-point cross stencil would smear.
_TIGHT_CORRELATION = 0.7
_FURTHEST_STRIKE = 3.0  # in reaches of the domain: beyond it, less is at stake than the least error that we state


@dataclass(frozen=True, eq=False)
class Domain:
    """The axes are the model's variables, then `rotation` @ log spots - `velocity` x time."""

    extents: tuple[Extent, ...]
    rotation: Array
    velocity: Array
    has_ridge: bool = False
    states: tuple[tuple[StateAxis, ...], ...] = ()  # of a script, after each of its events
    has_tied_condition: bool = False
    widenings: int = 0
    is_sheared: bool = False
    slanted: bool = False  # cross terms take seven points along the diagonal, not nine
    barrier_levels: tuple[float, ...] = ()  # its grids know them only as an end or a node

    @cached_property
    def unrotation(self) -> Array:
        return np.linalg.inv(self.rotation).astype(float)

    def widened(self, times: int = 1) -> "Domain":
        if times == 0:
            return self
        states = tuple(tuple(state.widened() for state in period) for period in self.states)
        extents = tuple(extent.widened() for extent in self.extents)
        return replace(self, extents=extents, states=states, widenings=self.widenings + 1).widened(times - 1)

    def resembles(self, fresh: "Domain") -> bool:
        """Whether this domain would serve the problem for which `fresh` was made."""
        if (len(self.extents), self.has_ridge) != (len(fresh.extents), fresh.has_ridge):
            return False
        if self.barrier_levels != fresh.barrier_levels:
            return False
        if self.is_sheared or fresh.is_sheared:
            return False  # an axis without diffusion has no room for any shift
        fresh = fresh.widened(self.widenings)
        states = map(StateAxis.resembles, chain(*self.states), chain(*fresh.states))
        return all(map(Extent.resembles, self.extents, fresh.extents)) and all(states)


def has_ridge(problem: Problem, dynamics: Dynamics) -> bool:
    """Whether early exercise gathers where two assets tie, as for a put on the maximum or a call on the minimum."""
    option = problem.product
    if not isinstance(option, Option) or option.european or not option.has_ridge:
        return False
    weights = option.weights[list(dynamics.assets)]
    return len(weights) > 1 and bool((weights > 0).all() or (weights < 0).all())


def domain_for(problem: Problem) -> Domain:
    dynamics, product = dynamics_of(problem), problem.product
    dates = product.timeline.times if isinstance(product, Script) else (problem.maturity,)
    has_state = isinstance(product, Script) and any(event.state_out for event in product.timeline.events)
    pilot = simulate(dynamics, dates) if has_state or not problem.model.is_black_scholes else None
    spread = exact_spread(dynamics, problem.maturity) if pilot is None else observed_spread(dynamics, pilot)
    # Dividends and surfaces need an axis for each asset.
    follows_ridge = has_ridge(problem, dynamics) and not (dynamics.falls or dynamics.has_surface)
    domain = (_ridge_domain if follows_ridge else _plain)(problem, dynamics, spread)
    if not has_ridge(problem, dynamics) and suits_shear(problem, dynamics):
        domain = Domain(*sheared(problem, dynamics, domain.extents, domain.velocity), is_sheared=True)
    levels = tuple(problem.barrier.levels) if problem.barrier else ()
    domain = replace(domain, slanted=_suits_slanted_stencil(domain, dynamics, spread), barrier_levels=levels)
    if pilot is None:
        return domain
    variables = [variable_extent(each, pilot.levels[:, row]) for row, each in enumerate(dynamics.variables)]
    domain = replace(domain, extents=(*variables, *domain.extents))
    if not isinstance(product, Script):
        return domain
    states = state_axes(product.timeline, dynamics, pilot, domain.extents[len(variables) :])
    return replace(domain, states=states, has_tied_condition=has_tied_condition(product.timeline, dynamics, pilot))


def _suits_slanted_stencil(domain: Domain, dynamics: Dynamics, spread: Spread) -> bool:
    """It amplifies the shortest waves unless the axes' absolute correlations have no eigenvalue above 2."""
    if len(dynamics.names) == 1 or domain.is_sheared:
        return False
    first = len(dynamics.variables)
    mixing = np.eye(len(dynamics.correlation))
    mixing[first:, first:] = domain.rotation * np.sqrt(spread.covariance.diagonal())
    covariance = mixing @ dynamics.correlation @ mixing.T
    deviations = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    sizes = np.abs(covariance) / deviations / deviations[:, np.newaxis]
    is_wanted = domain.has_ridge or np.triu(sizes, 1).max() > _TIGHT_CORRELATION
    return bool(is_wanted and np.linalg.eigvalsh(sizes)[-1] <= 2 + 1e-9)


def _plain(problem: Problem, dynamics: Dynamics, spread: Spread) -> Domain:
    """An axis for each asset. It moves with the forward where convection would otherwise matter."""
    identity = np.eye(len(dynamics.assets))
    extents, velocity = [], np.zeros(len(identity))
    is_fast = spread.carry**2 > _fastest_standing(problem, dynamics) ** 2 * spread.covariance.diagonal()
    for row, asset in enumerate(dynamics.assets):
        carry, variance, barrier = float(spread.carry[row]), float(spread.covariance[row, row]), problem.barrier
        watched, opposed = (
            barrier is not None and barrier.asset == asset,
            _opposed_carry(problem, dynamics, spread, row),
        )
        thin = _has_exercise_layer(problem, asset, carry - (opposed or 0.0))
        # A spread's axes move together, or its exercise boundary would race across them.
        moves = not watched and (is_fast[row] and not thin if opposed is None else is_fast.any())
        velocity[row] = carry / problem.maturity if moves else 0.0
        extent = asset_extent(spread, identity[row], float(dynamics.log_spots[row]), 0.0 if moves else carry)
        extent = replace(extent, upwind=not moves and has_known_coefficients(problem, asset))
        if falls := problem.model.assets[asset].dividends.falls:
            extent = with_dividends(extent, falls, float(velocity[row]))
        if thin:
            extent = _narrowed(extent, variance, carry - (opposed or 0.0))
        if watched and barrier:
            extent = _with_barrier(extent, barrier)
        elif len(identity) == 1:
            extent = _with_strike(extent, problem, asset, float(velocity[row]))
        extents.append(extent)
    return Domain(tuple(extents), identity, velocity)


def _fastest_standing(problem: Problem, dynamics: Dynamics) -> float:
    """The drift, in deviations, above which an axis moves. Moving costs time where something depends on the spot."""
    product = problem.product
    if problem.barrier and product.american:
        return 1e9  # the exercise value on the barrier has to stand still
    return 2.0 if isinstance(product, Script) or product.american or dynamics.is_local else 0.0


def _opposed_carry(problem: Problem, dynamics: Dynamics, spread: Spread, row: int) -> float | None:
    """Of the other side of a spread, if that outweighs the strike. The exercise boundary then drifts with it."""
    option, assets = problem.product, list(dynamics.assets)
    if not isinstance(option, Option) or option.on != "basket":
        return None
    holdings = (option.weights * problem.model.spots)[assets]
    others = np.maximum(-np.sign(holdings[row]) * holdings, 0.0)
    return float(others @ spread.carry / others.sum()) if others.sum() > abs(option.strike) else None


def _has_exercise_layer(problem: Problem, asset: int, carry: float) -> bool:
    """Whether the drift may carry an American claim out of the money, so that its time value lies in a thin layer."""
    product = problem.product
    if not product.american:
        return False
    return not isinstance(product, Option) or product.sign * product.weights[asset] * carry < 0


def _narrowed(extent: Extent, variance: float, carry: float) -> Extent:
    """Fine enough for a layer in which diffusion holds out against the drift; a coarser grid sees no value there."""
    layer = variance / max(2 * abs(carry), 1e-300)
    return replace(extent, width=min(extent.width, max(3 * layer, 1e-6)))


def has_known_coefficients(problem: Problem, asset: int) -> bool:
    model = problem.model
    parts = (model.rate, model.yields[asset], model.volatilities[asset])
    return all(isinstance(part, Curve | VolatilityCurve) for part in parts)


def _with_barrier(extent: Extent, barrier: Barrier) -> Extent:
    """Each level is a node: an end for a knock-out. One that no path can reach is brought nearer."""
    far = 4 * max(extent.high - extent.centre, extent.centre - extent.low)
    ends = (barrier.levels[0] > 0, barrier.levels[1] < math.inf)
    logs = (math.log(level) for level, exists in zip(barrier.levels, ends, strict=True) if exists)
    levels = [min(max(level, extent.centre - far), extent.centre + far) for level in logs]
    if not barrier.knocks_in:
        low, high = levels[0] if ends[0] else extent.low, levels[-1] if ends[1] else extent.high
        return replace(extent, low=low, high=high, walls=ends, absorbing=ends)
    low, high = min(extent.low, levels[0] - 2 * extent.width), max(extent.high, levels[-1] + 2 * extent.width)
    extent = replace(extent, low=low, high=high, anchor=levels[0])
    if not all(ends):
        return extent
    return replace(extent, second_anchor=levels[1], width=min(extent.width, levels[1] - levels[0]))


def _with_strike(extent: Extent, problem: Problem, asset: int, velocity: float) -> Extent:
    """Reaches past a far strike, or every grid would agree on a price of zero.

    Early exercise sees the payoff unsmoothed, so its kink or step should keep its place among the nodes.
    """
    option = problem.product
    if not isinstance(option, Option) or option.weights[asset] == 0:
        return extent
    weight, geometric = float(option.weights[asset]), option.on == "geometric"
    level = option.strike if geometric else option.strike / weight
    strike = math.log(level) / (weight if geometric else 1.0) if level > 0 else -math.inf
    strike -= velocity * problem.maturity
    if abs(strike - extent.centre) < _FURTHEST_STRIKE * (extent.high - extent.centre):
        beyond = 2 * extent.width
        extent = replace(extent, low=min(extent.low, strike - beyond), high=max(extent.high, strike + beyond))
    return (
        replace(extent, anchor=strike)
        if option.american and not velocity and extent.low < strike < extent.high
        else extent
    )


def _ridge_domain(problem: Problem, dynamics: Dynamics, spread: Spread) -> Domain:
    """One axis along the ridge, and one across it for each other asset: its log ratio to a base asset."""
    assert isinstance(problem.product, Option)
    identity, barrier = np.eye(len(dynamics.assets)), problem.barrier
    base = dynamics.assets.index(barrier.asset) if barrier else _base_asset(spread.covariance)
    across = np.delete(identity - identity[base], base, axis=0)
    along = identity[base] if barrier else _quietest_mix(spread.covariance)
    first = asset_extent(spread, along, float(along @ dynamics.log_spots), float(along @ spread.carry))
    if _has_exercise_layer(problem, dynamics.assets[0], carry := float(along @ spread.carry)):
        first = _narrowed(first, float(along @ spread.covariance @ along), carry)
    if barrier:
        first = _with_barrier(replace(first, upwind=has_known_coefficients(problem, barrier.asset)), barrier)
    # All ratios share their nodes, counted from the tie, so that a tie between two of them runs through nodes too.
    ties = -across @ np.log(np.abs(problem.product.weights[list(dynamics.assets)]))
    offsets = across @ dynamics.log_spots - ties
    own = [asset_extent(spread, row, offset, row @ spread.carry) for row, offset in zip(across, offsets, strict=True)]
    low, high = min(each.low for each in own), max(each.high for each in own)
    centre, width = (
        float(offsets.mean()),
        math.hypot(0.7 * max(each.width for each in own), float(np.abs(offsets).max()) / 2),
    )
    ratios = [
        Extent(low + tie, high + tie, centre + tie, width, anchor=tie if low < 0 < high else None)
        for tie in ties.tolist()
    ]
    return Domain((first, *ratios), np.vstack([along, across]), np.zeros(len(identity)), has_ridge=True)


def _base_asset(covariance: Array) -> int:
    """One against which the other assets' ratios move together, so that the cross stencil follows their tie."""

    def least_covariance(base: int) -> float:
        across = np.delete(np.eye(len(covariance)) - np.eye(len(covariance))[base], base, axis=0)
        least = float((across @ covariance @ across.T).min())
        return least if least >= 0 else math.inf

    return min(range(len(covariance)), key=least_covariance)


def _quietest_mix(covariance: Array) -> Array:
    """The mean of the log spots that has the least variance, and so no correlation with their differences."""
    ridge = 1e-14 * np.trace(covariance) + 1e-300
    mix = np.maximum(np.linalg.solve(covariance + ridge * np.eye(len(covariance)), np.ones(len(covariance))), 0.0)
    return mix / mix.sum()

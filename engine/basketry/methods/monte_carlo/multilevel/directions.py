"""The chain rule from a grid's coefficients to the Greeks.

A coefficient depends on no asset but its own, so one shift of every asset gives each asset's direction at once.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from basketry.numerics.arrays import Array, Integers
from basketry.problem import Curve, Heston, ImpliedSurface, Model, Problem, Script, VolatilityCurve, VolatilityTable
from basketry.simulation.fused import arrays
from basketry.simulation.fused.arrays import PathCoefficients
from basketry.simulation.fused.plan import Discretisation
from basketry.simulation.transitions import table_slopes

# Small enough for a one-sided difference. A surface's fit follows a move only to its own accuracy, so needs more.
_STEP, _SURFACE_STEP = 1e-6, 5e-4


def has_surface(model: Model) -> bool:
    return any(isinstance(volatility, ImpliedSurface) for volatility in model.volatilities)


@dataclass(frozen=True, eq=False)
class Chain:
    """Each method takes adjoints with a row for each replicate, and returns a Greek with the same rows."""

    grid: Discretisation
    model: Model
    """The grid's own, or that with a spot moved for gamma."""
    _known: dict[object, Array] = field(default_factory=dict)

    @cached_property
    def base(self) -> PathCoefficients:
        own = self.grid.own_coefficients
        if self.model is self.grid.model or has_surface(self.model):
            return own if self.model is self.grid.model else self.grid.coefficients(self.model)
        vector = np.concatenate([np.log(self.model.risky_spots), own.vector[self.model.size :]])
        return PathCoefficients.over(vector, *own.by_asset.shape[::2])

    @cached_property
    def _owners(self) -> Integers:
        """The asset of each coefficient; one more than the last for those of no asset."""
        owners = PathCoefficients.over(np.full(self.base.vector.size, self.model.size), *self.base.by_asset.shape[::2])
        owners.start[:] = owners.by_asset[:] = np.arange(self.model.size)
        sizes = [
            4 * self.grid.log_grids[asset].nodes * len(firsts) for asset, (firsts, _) in self.grid.table_steps.items()
        ]
        owners.tables[:] = np.repeat(list(self.grid.table_steps), sizes)
        return owners.vector.astype(np.int64)

    def _vector(self, model: Model, years: float = 0.0) -> Array:
        """With each event's cash discounted from its payment, which its program hides."""
        market, settlement = self.grid.coefficients(model, years), self.grid.script.settlement
        for node, event in self.grid.events.items() if settlement else ():
            start, end = max(event.time - years, 0.0), event.time + event.lag - years
            if settlement and end > 0:
                market.by_node[node, arrays.LOG_DISCOUNT] += math.log(settlement.discount(model, start, end))
        return market.vector

    @cached_property
    def _here(self) -> Array:
        return self._vector(self.model)

    def _direction(self, name: object, moved: Callable[[float], Model], scale: float = 1.0) -> Array:
        if name not in self._known and has_surface(self.model):
            step = _SURFACE_STEP * scale
            self._known[name] = (self._vector(moved(step)) - self._vector(moved(-step))) / (2 * step)
        elif name not in self._known:
            self._known[name] = (self._vector(moved(_STEP * scale)) - self._here) / (_STEP * scale)
        return self._known[name]

    def _by_asset(self, adjoints: Array, direction: Array) -> Array:
        return np.array([np.bincount(self._owners, row * direction, self.model.size + 1)[:-1] for row in adjoints])

    def _with_assets(self, name: str, change: Callable[[Any], Any]) -> Model:
        return self.model.shifted(
            assets=tuple(replace(a, **{name: change(getattr(a, name))}) for a in self.model.assets)
        )

    def delta(self, adjoints: Array) -> Array:
        if not has_surface(self.model):
            return adjoints[:, : self.model.size] / self.model.risky_spots
        direction = self._direction("delta", lambda step: self.model.shifted(spots=self.model.spots * (1 + step)))
        return self._by_asset(adjoints, direction) / self.model.spots

    def dividend(self, adjoints: Array) -> Array:
        def moved(step: float) -> Model:
            return self._with_assets("dividend_yield", lambda part: part.plus(step))

        return self._by_asset(adjoints, self._direction("dividend", moved, self._rate_scale))

    @property
    def _rate_scale(self) -> float:
        return 1 / max(1.0, self.grid.script.maturity)

    def rho(self, adjoints: Array, change: Curve | None = None) -> Array:
        rate, fall = self.model.rate, (change or Curve.flat(1.0)).times(-1.0)
        assert isinstance(rate, Curve)
        return adjoints @ self._direction(
            change or "rho", lambda step: self.model.shifted(rate=rate.less(fall.times(step))), self._rate_scale
        )

    def rho_buckets(self, adjoints: Array) -> Array:
        if not (pillars := range(len(self.model.rate_pillars))):
            return self.rho(adjoints)
        return np.column_stack([self.rho(adjoints, self.model.pillar_curve(pillar)) for pillar in pillars])

    def theta(self, adjoints: Array) -> Array:
        stop = self.grid.grid.first_stop
        first = min([stop, *self.model.breakpoints(stop), *self.model.ex_times[:1]])
        step = first * (2e-3 if has_surface(self.model) else 1e-4)
        return adjoints @ (self._vector(self.model.aged(step), step) - self._here) / step

    def vega(self, adjoints: Array) -> Array:
        def moved(step: float) -> Model:
            return self._with_assets("volatility", lambda part: part.plus(step))

        return self._by_asset(adjoints, self._direction("vega", moved, 0.2))

    def by_quote(self, adjoints: Array) -> list[Array]:
        """For each asset, by its curve's pillars or its table's values; for a surface, by the knots of its fit."""
        found, model = {}, self.model
        curves = {index: each for index, each in enumerate(model.volatilities) if isinstance(each, VolatilityCurve)}

        def moved(pillar: int) -> Model:
            bumped = {i: curve.plus(_STEP * (np.arange(len(curve.times)) == pillar)) for i, curve in curves.items()}
            assets = (
                replace(asset, volatility=bumped.get(i, asset.volatility)) for i, asset in enumerate(model.assets)
            )
            return replace(model, assets=tuple(assets))

        pillars = range(max((len(curve.times) for curve in curves.values()), default=0))
        slopes = [self._by_asset(adjoints, (self._vector(moved(pillar)) - self._here) / _STEP) for pillar in pillars]
        for index, curve in curves.items():
            found[index] = np.column_stack([each[:, index] for each in slopes[: len(curve.times)]])
        for index in (index for index, each in enumerate(model.volatilities) if isinstance(each, Heston)):
            found[index] = self.vega(adjoints)[:, [index]]
        offset = self.base.vector.size - self.base.tables.size
        for index, (firsts, _) in self.grid.table_steps.items():
            size = 4 * self.grid.log_grids[index].nodes
            own = adjoints[:, offset : offset + size * len(firsts)].reshape(len(adjoints), len(firsts), size)
            found[index], offset = self._by_knot(index, firsts, own), offset + size * len(firsts)
        return [found[index] for index in range(model.size)]

    def _by_knot(self, asset: int, steps: Integers, adjoints: Array) -> Array:
        volatility, grid, times = self.model.volatilities[asset], self.grid.log_grids[asset], self.grid.grid.times
        assert isinstance(volatility, ImpliedSurface | VolatilityTable)
        is_table = isinstance(volatility, VolatilityTable)
        rows = (
            [volatility.spots] * len(volatility.times)
            if isinstance(volatility, VolatilityTable)
            else volatility.fit.knots
        )
        slopes = [np.zeros((len(adjoints), len(row))) for row in rows]
        points = np.exp(grid.points) if is_table else grid.points

        @cache
        def hats(row: int) -> Array:
            return np.array([np.interp(points, rows[row], unit) for unit in np.eye(len(rows[row]))])

        for place, step in enumerate(steps.tolist()):
            time, own = self.grid.table_time(asset, step), adjoints[:, place]
            shares = dict(_row_shares(volatility, time))
            if (asset, step) not in self._known:
                factors, length = self.grid.factors(asset, step), times[step + 1] - times[step]
                samples = factors * volatility.at(time, np.exp(grid.points))
                directions = factors * hats(0 if is_table else next(iter(shares)))
                tables = table_slopes(samples, directions, grid, length, self.grid.is_alone(asset))
                self._known[asset, step] = tables.reshape(len(tables), -1).T
            for row, share in shares.items():
                slopes[row] += share * own @ self._known[asset, step]
        return np.hstack(slopes)


def _row_shares(volatility: ImpliedSurface | VolatilityTable, time: float) -> Iterator[tuple[int, float]]:
    if isinstance(volatility, ImpliedSurface):
        yield max(int(np.searchsorted(volatility.fit.starts, time, side="right")) - 1, 0), 1.0
        return
    position = float(np.interp(time, volatility.times, np.arange(len(volatility.times))))
    yield int(position), 1 - position % 1
    if position % 1:
        yield int(position) + 1, position % 1


def buckets_of(model: Model, by_quote: list[Array]) -> Array:
    """Takes each surface's derivatives back through its fit, a row at a time."""
    parts = []
    for asset, slopes in zip(model.assets, by_quote, strict=True):
        if isinstance(surface := asset.volatility, ImpliedSurface):
            ends = np.cumsum([len(knots) for knots in surface.fit.knots])[:-1]
            whole = np.zeros((len(slopes), *surface.values.shape))
            whole[:, surface.times > 0] = [surface.fit.pullback(np.split(row, ends)) for row in slopes]
            slopes = whole[:, asset.buckets]
        parts.append(slopes)
    return np.hstack(parts)


def of_unpaid_cash(problem: Problem, greek: str) -> Array | float:
    """Cash that past events have fixed is a number in today's program, so no adjoint sees it move."""
    settlement, model = problem.product.settlement if isinstance(problem.product, Script) else None, problem.model
    if not (settlement and settlement.unpaid and greek in ("rho", "rho_buckets", "theta")):
        return 0.0
    assert isinstance(model.rate, Curve)
    times, amounts = np.array(settlement.unpaid).T
    values = amounts * [settlement.discount(model, 0.0, time) for time in times]
    # The adjoints have moved all of today's value as if it were paid at today's lag.
    lag = settlement.unbound.events[0].lag
    if greek == "theta":
        return float(values @ ((times > 0) * 1.0 - (lag > 0))) * (model.rate.values[0] + settlement.spread)
    curves = [model.pillar_curve(each) for each in range(len(model.rate_pillars))] if greek == "rho_buckets" else []
    slopes = np.array([values @ (curve.integral(lag) - curve.integral(times)) for curve in curves or [Curve.flat(1.0)]])
    return slopes if curves else float(slopes[0])

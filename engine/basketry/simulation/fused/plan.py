"""From a market, a timeline and a grid to the arrays that the kernels run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from basketry.execution import checkpoint
from basketry.market.day_count import SAME_TIME
from basketry.models.correlation import symmetric_root
from basketry.numerics.arrays import Array, Integers
from basketry.problem import Curve, Heston, ImpliedSurface, Merton, Model, Script, TabulatedVolatility, VolatilityCurve
from basketry.scripting import Event
from basketry.scripting.triggers import Trigger, folded, triggers
from basketry.simulation.fused import arrays
from basketry.simulation.fused.arrays import PathCoefficients, PathPlan, Structure
from basketry.simulation.fused.grid import PathGrid
from basketry.simulation.fused.monitors import Monitoring
from basketry.simulation.fused.tape import EventTape, assembled
from basketry.simulation.leverage import Leverage, leverage_of, rough_assets
from basketry.simulation.transitions import OWN, LogGrid, frozen_time, tabulated

# -zeta(1/2) / sqrt(2 pi): watching on dates is like watching a level so many deviations further off, continuously
# (Broadie, Glasserman and Kou, 1997).
_CONTINUITY_CORRECTION = 0.5826
_MOST_CUTS = 3
_LEAST_FACTOR_LOADING = 0.15


@dataclass(frozen=True, eq=False)
class Discretisation:
    """A timeline on a grid. What it decides from its own market stays fixed when the coefficients are shifted."""

    model: Model
    script: Script
    monitoring: Monitoring | None
    grid: PathGrid
    _tables: dict[tuple[object, ...], Array] = field(default_factory=dict)

    @cached_property
    def events(self) -> dict[int, Event]:
        """By node, those that run on the tape."""
        skipped = self.monitoring.dates if self.monitoring else frozenset()
        events = [event for index, event in enumerate(self.script.timeline.events) if index not in skipped]
        nodes = np.searchsorted(self.grid.times, [event.time - SAME_TIME for event in events])
        return dict(zip(nodes.tolist(), events, strict=True))

    @cached_property
    def states(self) -> list[str]:
        names = [state.name for event in self.events.values() for state in event.state_out]
        flag = self.monitoring.touch.flag if self.monitoring else None
        return list(dict.fromkeys([*names, flag] if flag else names))

    @cached_property
    def log_grids(self) -> dict[int, LogGrid]:
        pairs, span = enumerate(zip(self.model.volatilities, self.model.spots, strict=True)), self.grid
        return {
            asset: LogGrid.covering(volatility, spot, span.times[-1], span.usual_step)
            for asset, (volatility, spot) in pairs
            if isinstance(volatility, TabulatedVolatility)
        }

    @cached_property
    def leverages(self) -> dict[int, Leverage]:
        return {asset: leverage_of(self.model, asset, self.grid.times) for asset in rough_assets(self.model)}

    def is_alone(self, asset: int) -> bool:
        """Under a smooth volatility the own noise is of higher order, and would double the random numbers."""
        return self.model.size == 1 or asset not in self.leverages

    def factors(self, asset: int, step: int) -> Array | float:
        """Of the volatility's samples behind a step's table."""
        leverage = self.leverages.get(asset)
        return leverage.at(self.table_time(asset, step), self.log_grids[asset].points) if leverage else 1.0

    @cached_property
    def table_steps(self) -> dict[int, tuple[Integers, Integers]]:
        """By asset: the first step that uses each of its tables, and each step's table."""
        times = self.grid.times
        found: dict[int, tuple[Integers, Integers]] = {}
        # Theta shortens the steps up to the first knot, so they share no table with later ones.
        is_early = times[1:] < self.grid.first_stop + SAME_TIME
        for asset in self.log_grids:
            volatility = self.model.volatilities[asset]
            starts = volatility.fit.starts if isinstance(volatility, ImpliedSurface) else None
            moments = self._frozen_times if starts is None else np.searchsorted(starts, times[1:] - SAME_TIME)
            keys = np.column_stack([moments, np.diff(times).round(10), is_early])
            _, firsts, owners = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            found[asset] = firsts, owners
        return found

    @cached_property
    def _frozen_times(self) -> Array:
        times = self.grid.times.tolist()
        return np.array([frozen_time(*ends, self.grid.usual_step, times[-1]) for ends in pairwise(times)])

    def table_time(self, asset: int, step: int) -> float:
        """When the volatility behind a step's table is read."""
        is_stepwise = isinstance(self.model.volatilities[asset], ImpliedSurface)
        return float(self.grid.times[step : step + 2].mean() if is_stepwise else self._frozen_times[step])

    @cached_property
    def _date_gaps(self) -> Array:
        """For each step that a bridge watches in place of dates, the root of their typical gap; else 0."""
        times, dates, roots = self.grid.times, self.grid.dates, np.zeros(self.grid.steps)
        if not self.grid.has_all_dates:
            every = np.array(self.script.timeline.times)
            gaps, is_date = np.diff(every), np.isin(every, dates)
            watched = gaps * (is_date[:-1] | is_date[1:])
            shares = [np.diff(np.interp(times, every, np.append(0.0, np.cumsum(watched**power)))) for power in (1, 1.5)]
            np.divide(shares[1], shares[0], out=roots, where=shares[0] > 0.5 * np.diff(times))
        return roots

    def coefficients(self, model: Model | None = None, years: float = 0.0) -> PathCoefficients:
        """In another market, which is `years` later."""
        model, grid = model or self.model, self.grid.aged(years) if years else self.grid
        times, steps, tables = grid.times, np.diff(grid.times), [np.zeros(0)]
        for asset, (firsts, _) in self.table_steps.items():
            volatility, log_grid = model.volatilities[asset], self.log_grids[asset]
            assert isinstance(volatility, TabulatedVolatility)
            spots = np.exp(log_grid.points)
            for step in firsts.tolist():
                checkpoint()
                time = float(np.interp(self.table_time(asset, step), self.grid.times, times))
                samples = volatility.at(time, spots) * self.factors(asset, step)
                # Most shifts leave most tables as they are.
                if (key := (asset, samples.tobytes(), round(steps[step], 13))) not in self._tables:
                    self._tables[key] = tabulated(samples, log_grid, steps[step], self.is_alone(asset)).ravel()
                tables.append(self._tables[key])
        head = np.zeros(model.size * (1 + 4 * len(times)) + 4 * len(times))
        market = PathCoefficients.over(np.concatenate([head, *tables]), len(times), model.size)
        market.start[:] = np.log(model.risky_spots)
        for index, (underlying, carry) in enumerate(zip(model.assets, model.carries, strict=True)):
            market.by_asset[1:, arrays.GROWTH, index] = np.diff(carry.integral(times))
            market.by_asset[1:, arrays.QUANTO, index] = underlying.quanto_loading * np.sqrt(steps)
            if isinstance(underlying.volatility, VolatilityCurve):
                variances = np.diff(underlying.volatility.variance.integral(times))
                market.by_asset[1:, arrays.DEVIATION, index] = np.sqrt(np.maximum(variances, 0.0))
            elif isinstance(underlying.volatility, Heston):
                market.by_asset[:, arrays.DEVIATION, index] = np.append(underlying.volatility.initial, steps)
        if isinstance(model.jumps, Merton):
            market.by_asset[1:, arrays.GROWTH] -= np.outer(steps, model.jumps.compensator())
            market.by_node[1:, arrays.MEAN_JUMPS] = model.jumps.intensity * steps
        market.by_asset[:, arrays.ESCROW] = model.escrow(times)
        assert isinstance(model.rate, Curve)
        logs, is_bridged = -model.rate.integral(times), self._watches[1:] == arrays.BRIDGED
        market.by_node[:, arrays.LOG_DISCOUNT] = logs
        market.by_node[1:, arrays.LOG_REBATE_DISCOUNT] = logs[1:] - is_bridged * np.diff(logs) / 2
        market.by_node[1:, arrays.SHIFT] = _CONTINUITY_CORRECTION * self._date_gaps / np.sqrt(steps)
        return market

    @cached_property
    def _watches(self) -> Integers:
        times, watch = self.grid.times, self.script.watch
        if watch:
            return arrays.BRIDGED * ((times > watch.start + SAME_TIME) & (times < watch.end + SAME_TIME))
        if self.grid.has_all_dates:
            return arrays.ON_THE_DATE * np.isin(times, self.grid.dates)
        return arrays.BRIDGED * np.append(False, self._date_gaps > 0)

    @cached_property
    def _tape(self) -> tuple[EventTape, list[int]]:
        return assembled(list(self.events.values()), self.model.size, self.states)

    @cached_property
    def own_coefficients(self) -> PathCoefficients:
        return self.coefficients()

    def plan(self, knots: Array, widths: Mapping[float, Array] | None = None, survival: bool = False) -> PathPlan:
        """For noise that is given between `knots`. `widths` are by event time; `survival` integrates triggers out."""
        model, times, (tape, programs), market = self.model, self.grid.times, self._tape, self.own_coefficients
        nodes, knot = np.zeros((len(times), 7), np.int64), np.searchsorted(knots, times[1:] - SAME_TIME)
        nodes[:, [arrays.KNOT, arrays.PROGRAM]] = -1
        nodes[1:, arrays.KNOT] = np.where(np.diff(knot, prepend=0) > 0, knot - 1, -1)
        nodes[list(self.events), arrays.PROGRAM], nodes[:, arrays.WATCH] = programs, self._watches
        steps, left = np.diff(times), knots[knot] - times[:-1]
        spreads = np.sqrt(np.where(left - steps > SAME_TIME, steps * (left - steps) / left, 0.0))
        bridge = np.vstack([np.zeros(3), np.column_stack([steps / left, spreads, steps**-0.5])])
        falls = self._falls()
        nodes[:, arrays.FALLS] = falls.any(axis=(1, 2))
        ramps = np.zeros((len(times), max(len(event.switches) for event in self.events.values()) + 1))
        for node, event in self.events.items() if widths else ():
            own = (widths or {}).get(event.time, ())
            ramps[node, : len(own)] = own
        factor = _common_factor(model)
        cuts = self._cuts(nodes, factor[1]) if survival else np.zeros((1, 1, 1))
        starts, log_grids = self._table_places()
        has_own_noise = bool(market.tables[OWN::4].any())
        structure = Structure(
            nodes,
            bridge,
            starts,
            log_grids,
            falls,
            *self._touch(),
            len(self.states),
            cuts,
            has_own_noise,
            times,
            *_heston(model),
        )
        return PathPlan(structure, market, tape, ramps, np.ascontiguousarray(symmetric_root(model.correlation)), factor)

    def _falls(self) -> Array:
        falls = np.zeros((len(self.grid.times), 2, self.model.size))
        for index, asset in enumerate(self.model.assets):
            for time, amount, kept in asset.dividends.falls:
                node = max(int(np.searchsorted(self.grid.times, time - SAME_TIME)), 1)
                falls[node, :, index] += math.log(kept), 0.0 if asset.dividends.escrowed else amount
        return falls

    def _table_places(self) -> tuple[Integers, Array]:
        starts = np.full((len(self.grid.times), self.model.size), arrays.ON_A_CURVE)
        starts[:, _heston(self.model)[0]] = arrays.UNDER_HESTON
        log_grids, offset = np.zeros((self.model.size, 3)), 0
        for asset, (firsts, owners) in self.table_steps.items():
            grid = self.log_grids[asset]
            starts[1:, asset] = offset + 4 * grid.nodes * owners
            log_grids[asset] = (grid.origin, 1 / grid.spacing, grid.nodes - 1)
            offset += 4 * grid.nodes * len(firsts)
        return starts, log_grids

    def _touch(self) -> tuple[Array, int, float]:
        levels = np.repeat([[-math.inf], [math.inf]], self.model.size, axis=1)
        if self.monitoring is None:
            return levels, -1, 0.0
        touch = self.monitoring.touch
        for asset, lower, upper in touch.levels:
            levels[:, asset] = lower, upper
        return levels, self.model.size + self.states.index(touch.flag) if touch.flag else -1, float(touch.rebate)

    def _cuts(self, nodes: Integers, loadings: Array) -> Array:
        """Marks in `nodes` the triggers that one-step survival takes, and returns their levels."""
        cuts = np.full((len(nodes), _MOST_CUTS, self.model.size), math.inf)
        known: dict[tuple[int, bool], tuple[list[Trigger], int]] = {}
        for node, event in self.events.items():
            key = (id(event.program), node == len(nodes) - 1)
            if node == 0 or nodes[node, arrays.FALLS] or self.model.has_escrow:
                continue
            if key not in known:
                known[key] = _integrable(event, loadings, key[1])
            chosen, ending_side = known[key]
            alike = {trigger.level: trigger for trigger in chosen if trigger.extreme == chosen[0].extreme}
            for place, level in enumerate(sorted(alike)[:_MOST_CUTS]):
                cuts[node, place, list(alike[level].log_levels)] = list(alike[level].log_levels.values())
                nodes[node, arrays.CUTS :] = place + 1, alike[level].extreme.side, ending_side
        return cuts


def _common_factor(model: Model) -> Array:
    """The sum of the assets' normals, less what the variances' explain, so that moving along it leaves those alone."""
    size, correlation = model.size, model.correlation
    weights = np.ones(len(correlation))
    if len(weights) > size:
        weights[size:] = -np.linalg.pinv(correlation[size:, size:]) @ correlation[size:, :size].sum(axis=1)
    loadings = correlation @ weights
    return np.array([weights, loadings]) / math.sqrt(max(float(weights @ loadings), 1e-12))


def _heston(model: Model) -> tuple[Integers, Array]:
    found = {asset: each for asset, each in enumerate(model.volatilities) if isinstance(each, Heston)}
    rows = [
        (each.mean, each.speed, max(each.volatility, 1e-12), model.correlation[asset, model.size + row])
        for row, (asset, each) in enumerate(found.items())
    ]
    return np.array(list(found), np.int64), np.array(rows).reshape(-1, 4)


def _integrable(event: Event, loadings: Array, is_last: bool) -> tuple[list[Trigger], int]:
    """The last event's triggers, or else one that ends the contract; and the side of it on which that happens."""
    usable = {
        index: trigger
        for index, trigger in triggers(event.program).items()
        if all(loadings[asset] > _LEAST_FACTOR_LOADING for asset in trigger.log_levels)
    }
    if is_last:
        return list(usable.values()), 0
    for index, trigger in usable.items():
        for holds in (True, False):
            if folded(event.program, {index: float(holds)})[len(event.state_out) + 1] == 0.0:
                return [trigger], 1 if holds == trigger.holds_above else -1
    return [], 0

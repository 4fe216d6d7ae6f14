"""The stepwise simulator's moves under a rough local volatility."""

import math
from dataclasses import dataclass, field

import numpy as np

from basketry.numerics.arrays import Array
from basketry.problem import Model, TabulatedVolatility
from basketry.simulation.leverage import even_leverage
from basketry.simulation.transitions import LogGrid, mixed, skewed, tabulated

# Of the horizon. A shorter step only bridges to a dividend's fall, and is not worth a calibration.
_SHORTEST_CALIBRATED = 2.0**-16


def rounded_step(step: float) -> float:
    """Steps of about one length share a calibration."""
    return float(2 ** (round(2 * math.log2(step)) / 2))


@dataclass(frozen=True, eq=False)
class RoughSteps:
    model: Model
    asset: int
    horizon: float
    _tables: dict[tuple[float, float], tuple[LogGrid, Array]] = field(default_factory=dict)

    def move(self, logs: Array, start: float, end: float, increments: Array, own: Array | float) -> Array:
        """Moves log risky spots in place, without their carry, and returns the moves' variances."""
        if (start, end) not in self._tables:
            self._tables[start, end] = self._table(start, end)
        (grid, table), root = self._tables[start, end], math.sqrt(end - start)
        positions = np.clip(np.nan_to_num((logs - grid.origin) / grid.spacing), 0.0, grid.nodes - 1.000001)
        cells = positions.astype(np.intp)
        below = table.take(cells, axis=1)
        drift, loading, bend, spread = below + (positions - cells) * (table.take(cells + 1, axis=1) - below)
        logs += drift + loading * skewed(increments / root, bend) + spread * (own / root)
        return loading * loading + spread * spread

    def _table(self, start: float, end: float) -> tuple[LogGrid, Array]:
        model, asset, step = self.model, self.asset, end - start
        volatility, carry = model.volatilities[asset], model.carries[asset]
        assert isinstance(volatility, TabulatedVolatility)
        grid = LogGrid.covering(volatility, model.spots[asset], self.horizon, step)
        # The table knows no drift, so the volatility is read halfway along it.
        spots = np.exp(grid.points + (carry.integral(end) - carry.integral(start)) / 2) + model.escrow(start)[asset]
        is_calibrated = step > _SHORTEST_CALIBRATED * self.horizon
        leverage = even_leverage(model, asset, self.horizon, rounded_step(step)) if is_calibrated else None
        # An American grid's step may span several of a surface's periods, whose variances then add up.
        times = np.array([start, *(time for time in model.breakpoints(end) if time > start + 1e-3 * step), end])
        shares, tables = np.diff(times) / step, []
        for middle in (times[1:] + times[:-1]) / 2:
            samples = volatility.at(middle, spots) * (leverage.at(middle, np.log(spots)) if leverage else 1.0)
            tables.append(tabulated(samples, grid, step, model.size == 1).T)
        return grid, mixed(np.array(tables), shares)

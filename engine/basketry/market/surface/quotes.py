"""The quotes of a surface, as one smile for each expiry that has any."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from basketry.market.surface.carry import Carry, Period
from basketry.numerics.arrays import Array, Integers
from basketry.numerics.black import black_price, black_vega, normalised_deviation
from basketry.schema.refusal import Refusal

# Added to quoted and model prices alike before they become volatilities, as a share of min(F, K). A quote more than
# about five deviations out then weighs nothing, unless the model gives it a price that matters.
PRICE_FLOOR = 1e-8


class Smile:
    """One expiry's quotes by rising strike. Prices are out of the money, and over the forward."""

    def __init__(self, row: int, columns: Integers, strikes: Array, values: Array, periods: list[Period]) -> None:
        self.row, self.columns, self.values, self.periods = row, columns, values, periods
        self.time, self.forward = periods[-1].end, periods[-1].forward_after
        self.root_time = math.sqrt(self.time)
        self.logs, self.moneyness = np.log(strikes), strikes / self.forward
        self.log_moneyness = self.logs - math.log(self.forward)
        self._bounds, self._distances = np.minimum(self.moneyness, 1.0), np.abs(self.log_moneyness)
        prices = black_price(1.0, self.moneyness, values * self.root_time, self.moneyness >= 1)
        self.shares = prices / self._bounds
        self.targets = self.floored_volatilities(prices)
        self.priced = self.shares > PRICE_FLOOR / 10
        # The volatility at the money, kept near the median of the nearest quotes in case one of them is wrong.
        nearest = np.sort(values[np.argsort(self._distances, kind="stable")[:3]])
        median = float(nearest[nearest.size // 2])
        self.level = min(max(float(np.interp(0.0, self.log_moneyness, values)), median / 4), 1.5 * median)

    @property
    def deviation(self) -> float:
        return self.level * self.root_time

    @cached_property
    def put_weights(self) -> Array:
        """How far each quote stands for a put. Parity with the quotes' forward fails if a dividend can ruin."""
        return ndtr(-3 * self.log_moneyness / (self.values * self.root_time))

    def floored_volatilities(self, prices: Array) -> Array:
        shares = np.minimum(np.maximum(prices / self._bounds + PRICE_FLOOR, PRICE_FLOOR / 2), 1 - 1e-9)
        return normalised_deviation(shares, self._distances) / self.root_time

    def starved(self, prices: Array) -> bool:
        """Whether the model leaves a quote that has a price with none, and so with no gradient."""
        return bool(((prices < PRICE_FLOOR * self._bounds) & (self.shares > 5 * PRICE_FLOOR)).any())

    def vegas(self, volatilities: Array) -> Array:
        return black_vega(1.0, self.moneyness, volatilities * self.root_time) * self.root_time

    def reported(self, prices: Array) -> Array:
        """The model's volatilities. Where both its price and the quote's are too small to have one, the quote."""
        shares = np.clip(prices / self._bounds, PRICE_FLOOR, 1 - 1e-9)
        volatilities = normalised_deviation(shares, self._distances) / self.root_time
        return np.where(np.maximum(shares, self.shares) > 10 * PRICE_FLOOR, volatilities, self.values)


@dataclass(frozen=True, eq=False)
class Quotes:
    times: Array
    strikes: Array
    values: Array
    """[time, strike], with NaN for no quote. Expiries that have passed have none."""
    carry: Carry

    @staticmethod
    def checked(times: ArrayLike, strikes: ArrayLike, values: ArrayLike, carry: Carry) -> "Quotes":
        expiries, levels, table = (np.array(part, dtype=float) for part in (times, strikes, values))
        if expiries.ndim != 1 or levels.ndim != 1 or table.shape != (expiries.size, levels.size):
            raise Refusal(("values",), "give a row for each time, with a value for each strike")
        if not (np.isfinite(expiries).all() and (np.diff(expiries) > 0).all()):
            raise Refusal(("times",), "give the times in rising order, each once")
        if not (np.isfinite(levels).all() and (np.diff(levels, prepend=0.0) > 0).all()):
            raise Refusal(("strikes",), "give positive strikes in rising order, each once")
        for row, column in np.argwhere((table <= 0) | np.isinf(table)).tolist():
            raise Refusal(("values", row, column), "give a positive volatility, or null for no quote")
        table[expiries <= 0] = np.nan
        if np.isnan(table).all():
            raise Refusal(("values",), "give at least one quote that expires after today")
        return Quotes(expiries, levels, table, carry)

    def without(self, places: tuple[tuple[int, int], ...]) -> "Quotes":
        values = self.values.copy()
        for place in places:
            values[place] = np.nan
        return Quotes(self.times, self.strikes, values, self.carry)

    def smiles(self) -> list[Smile]:
        return self._smiles

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_smiles"}

    @cached_property
    def _smiles(self) -> list[Smile]:
        quoted = ~np.isnan(self.values)
        rows = np.flatnonzero(quoted.any(axis=1))
        smiles = []
        for row, periods in zip(rows.tolist(), self.carry.periods(self.times[rows].tolist()), strict=True):
            columns = np.flatnonzero(quoted[row])
            smiles.append(Smile(row, columns, self.strikes[columns], self.values[row, columns], periods))
        for later, smile in pairwise(smiles[::-1]):
            if not smile.priced.any():
                smile.level = min(smile.level, later.level)
        return smiles

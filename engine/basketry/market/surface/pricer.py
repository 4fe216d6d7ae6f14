"""Takes the grid's prices from one expiry to the next under one slice of local volatility, and reads the quotes."""

import math
from dataclasses import dataclass

import numpy as np

from basketry.market.surface.dupire import advance, advance_tangents, factorise, retreat
from basketry.market.surface.grid import Interpolation, StrikeGrid
from basketry.market.surface.quotes import Smile
from basketry.market.surface.sampling import sampled
from basketry.numerics.arrays import Array


@dataclass(frozen=True)
class Evaluation:
    """A slice at one choice of its parameters, which are the logs of its volatilities at the knots."""

    parameters: Array
    factors: list[Array]
    stages: list[Array]
    state: Array
    """The grid's calls and puts at the expiry."""
    prices: Array
    misses: Array


class SlicePricer:
    """The grid's puts ignore the floor at zero, so that they differ from its calls by the quotes' forward.

    The lowest of them is then the floor's worth, which is taken off where a quote stands for a put.
    """

    def __init__(self, grid: StrikeGrid, smile: Smile, knots: Array, steps: tuple[int, ...]) -> None:
        self.grid, self.smile, self.steps = grid, smile, steps
        self._knots = knots
        self._at_quotes = grid.interpolation(smile.logs)
        self._is_put = smile.moneyness < 1
        self._put_weights = smile.put_weights
        self._falls: list[Interpolation | None] = []
        for period in smile.periods:
            fall = None
            if period.amount or period.kept != 1:
                # C(K) after a dividend is kept x C((K + amount) / kept) before it.
                unscaled = grid.interpolation(np.log(grid.strikes + period.amount) - math.log(period.kept))
                scale = period.kept * period.forward_before / period.forward_after
                fall = Interpolation(unscaled.nodes, scale * unscaled.weights)
            self._falls.append(fall)

    def evaluate(self, state: Array, parameters: Array) -> Evaluation:
        nodal = sampled(self.grid.logs, self._knots, np.exp(parameters), 0)[0]
        factors, stages = [], []
        for period, steps, fall in zip(self.smile.periods, self.steps, self._falls, strict=True):
            factors.append(factorise(self.grid.stencils, nodal, period.drift, (period.end - period.start) / steps))
            state, powers = advance(factors[-1], state, steps)
            stages.append(powers)
            state = fall(state) if fall else state
        both = self._at_quotes(state)
        prices = np.where(self._is_put, both[:, 1], both[:, 0]) - self._put_weights * state[0, 1]
        misses = self.smile.floored_volatilities(prices) - self.smile.targets
        return Evaluation(parameters, factors, stages, state, prices, misses)

    def derivatives(self, at: Evaluation) -> tuple[Array, Array]:
        """Those of the misses and of the grid's prices, by the parameters."""
        loadings = sampled(self.grid.logs, self._knots, np.exp(at.parameters), at.parameters.size)[1]
        tangents = np.zeros_like(loadings)
        for period, factors, stages, fall in zip(self.smile.periods, at.factors, at.stages, self._falls, strict=True):
            growth = period.drift * (period.end - period.start) / len(stages)
            advance_tangents(factors, stages, tangents, loadings, self.grid.strikes, growth)
            tangents = fall(tangents) if fall else tangents
        by_price = self._at_quotes(tangents) - self._put_weights[:, None] * tangents[0]
        return by_price / self._vegas(at)[:, None], tangents

    def pull_back(self, at: Evaluation, by_state: Array, by_misses: Array) -> Array:
        """Takes a derivative by the grid's prices at the expiry, and one by the misses, to the slice's start."""
        by_prices = by_misses / self._vegas(at)
        cotangent = by_state + self._at_quotes.transposed(by_prices, self.grid.size)
        cotangent[0] -= self._put_weights @ by_prices
        for factors, steps, fall in zip(at.factors[::-1], self.steps[::-1], self._falls[::-1], strict=True):
            cotangent = retreat(factors, fall.transposed(cotangent, self.grid.size) if fall else cotangent, steps)
        return cotangent

    def _vegas(self, at: Evaluation) -> Array:
        return self.smile.vegas(at.misses + self.smile.targets)

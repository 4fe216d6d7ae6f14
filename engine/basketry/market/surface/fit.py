"""The fitted surface, as the rest of the engine sees it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from basketry.market.surface.bootstrap import Calibration, converged
from basketry.market.surface.calendar_spreads import spread_back
from basketry.market.surface.carry import Carry
from basketry.market.surface.least_squares import Checkpoint
from basketry.market.surface.mistakes import Place, volatility_at, without_mistakes
from basketry.market.surface.quotes import Quotes
from basketry.market.surface.roughness import blur_of, homogenised, homogenised_pullback, zigzags
from basketry.market.surface.sensitivity import Linearisation
from basketry.numerics.arrays import Array

# A larger move, in log spot over strikes or in volatility, is a scenario: it gets a layout of its own.
_LARGEST_BUMP = 0.03
# So does a move that doubles the worst miss and adds this.
_TOLERATED_MISS = 3e-4


@dataclass(frozen=True, eq=False)
class LocalSurface:
    """From `starts[i]` on, the volatility is linear in log S through `knots[i]`, and flat outside them."""

    starts: Array
    knots: list[Array]
    volatilities: list[Array]


@dataclass(frozen=True, eq=False)
class SurfaceFit(LocalSurface):
    """Jacobians are made on the first `moved` or `pullback`, and are never pickled."""

    fitted: Array
    """The model's implied volatilities, [time, strike], with NaN for no quote."""
    solver_error: float
    """How far they moved when the grid was halved, at most."""
    _calibration: Calibration
    _mistakes: tuple[Place, ...]
    _blur: Array | None
    """Smooths a rough last slice into one more, which holds beyond the quotes."""

    @property
    def local(self) -> LocalSurface:
        """All that a pricing task needs."""
        return LocalSurface(self.starts, self.knots, self.volatilities)

    def moved(
        self,
        times: ArrayLike,
        strikes: ArrayLike,
        values: ArrayLike,
        carry: Carry,
        checkpoint: Checkpoint | None = None,
    ) -> "SurfaceFit":
        """The fit to moved inputs. For bumps it is smooth in them, with knots that keep their place among the strikes.

        A large move, or one that changes which quotes there are, is fitted afresh, and may have other knots.
        """
        checkpoint = checkpoint or _carry_on
        quotes, base = Quotes.checked(times, strikes, values, carry), self._calibration.quotes
        if np.array_equal(np.isnan(quotes.values), np.isnan(self.fitted)):
            kept = quotes.without(self._mistakes)
            shift = float(np.log(quotes.strikes / base.strikes).mean())
            size = max(
                abs(math.log(carry.spot / base.carry.spot) - shift), np.nanmax(np.abs(kept.values - base.values))
            )
            followed = self._linearisation.followed(kept, shift, checkpoint) if size <= _LARGEST_BUMP else None
            tolerated = 2 * np.abs(self._calibration.misses).max() + _TOLERATED_MISS
            if followed and np.abs(followed.misses).max() <= tolerated:
                held = self.solver_error, self._mistakes, self._blur
                return _presented(quotes, followed, followed.fitted, *held, checkpoint)
        return fit_surface(times, strikes, values, carry, checkpoint)

    def pullback(self, gradient: Sequence[Array]) -> Array:
        """Takes a derivative by `volatilities` to one by the quotes, [time, strike], with NaN for no quote."""
        slices = list(gradient)
        if self._blur is not None:
            beyond = homogenised_pullback(self._blur, self.volatilities[-2], slices.pop())
            slices[-1] = slices[-1] + beyond
        return np.where(np.isnan(self.fitted), np.nan, self._linearisation.pullback(slices))

    @cached_property
    def _linearisation(self) -> Linearisation:
        return Linearisation(self._calibration)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_linearisation"}


def fit_surface(
    times: ArrayLike, strikes: ArrayLike, values: ArrayLike, carry: Carry, checkpoint: Checkpoint | None = None
) -> SurfaceFit:
    """Fits Black volatilities, [time, strike] with NaN for no quote. `checkpoint` is called often, and may raise.

    A refusal's location starts at `times`, `strikes`, `values` or `dividends`. No miss is refused here.
    """
    checkpoint = checkpoint or _carry_on
    quotes = Quotes.checked(times, strikes, values, carry)
    calibration, mistakes = without_mistakes(quotes, checkpoint)
    calibration, finer = converged(spread_back(calibration, checkpoint), checkpoint)
    error, blur = float(np.nanmax(np.abs(finer - calibration.fitted))), None
    if zigzags(calibration.parameters[-1]):
        blur = blur_of(calibration.layout.knots[-1], calibration.aims.smiles()[-1].deviation)
    return _presented(quotes, calibration, finer, error, mistakes, blur, checkpoint)


def warm() -> None:
    """Compiles the kernels."""
    fit = fit_surface([1.0], [1.0], [[0.2]], Carry(1.0))
    fit.pullback(fit.volatilities)


def _presented(
    typed: Quotes,
    calibration: Calibration,
    fitted: Array,
    error: float,
    mistakes: tuple[Place, ...],
    blur: Array | None,
    checkpoint: Checkpoint,
) -> SurfaceFit:
    quotes, fitted = calibration.quotes, fitted.copy()
    for place in mistakes:
        fitted[place] = volatility_at(calibration, place, typed.values[place], checkpoint)
    starts = np.append(0.0, quotes.times[~np.isnan(quotes.values).all(axis=1)])
    knots, volatilities = calibration.layout.knots, [np.exp(parameters) for parameters in calibration.parameters]
    if blur is not None:
        knots, volatilities = [*knots, knots[-1]], [*volatilities, homogenised(blur, volatilities[-1])]
    return SurfaceFit(starts[: len(knots)], knots, volatilities, fitted, error, calibration, mistakes, blur)


def _carry_on() -> None:
    """The checkpoint of a caller who never interrupts."""

"""Fits the slices in turn, and refines the grid until a finer one agrees with it."""

from dataclasses import dataclass

import numpy as np

from basketry.market.surface.layout import Layout
from basketry.market.surface.least_squares import Checkpoint, Penalty, SliceProblem, first_guess
from basketry.market.surface.quotes import Quotes, Smile
from basketry.numerics.arrays import Array

_SOLVER_TOLERANCE = 5e-5
# Where arbitrage forces a miss, the solver may add this share of it, up to its tolerance again.
_SHARE_OF_MISS = 0.05
_MOST_REFINEMENTS = 3
_NOISY_MISS = 1e-3


@dataclass(frozen=True, eq=False)
class Calibration:
    """A fit's outcome, without anything that is costly to send."""

    quotes: Quotes
    aims: Quotes
    """What was fitted: the quotes, with any lowering or filling in for the sake of later expiries."""
    layout: Layout
    parameters: list[Array]
    smoothings: list[float]
    fitted: Array

    @property
    def misses(self) -> Array:
        return np.nan_to_num(self.fitted - self.quotes.values)


def tabulated(quotes: Quotes, smiles: list[Smile], prices: list[Array]) -> Array:
    fitted = np.full(quotes.values.shape, np.nan)
    for smile, row in zip(smiles, prices, strict=True):
        fitted[smile.row, smile.columns] = smile.reported(row)
    return np.where(np.isnan(quotes.values), np.nan, fitted)


def bootstrap(quotes: Quotes, aims: Quotes, checkpoint: Checkpoint, coarser: Calibration | None = None) -> Calibration:
    smiles = aims.smiles()
    layout = coarser.layout.refined() if coarser else Layout.of(smiles, quotes.carry.spot)
    state = layout.grid.payoffs(quotes.carry.spot)
    parameters, smoothings, prices, noisy = [], [], [], False
    for index, (smile, knots) in enumerate(zip(smiles, layout.knots, strict=True)):
        problem = SliceProblem(layout.pricer(index, smile), Penalty(smile, knots), state, checkpoint)
        if coarser:
            smoothing = coarser.smoothings[index]
            at = problem.minimised(coarser.parameters[index], smoothing)
        else:
            at, smoothing = problem.fitted(first_guess(smile, smiles[index - 1] if index else None, knots), noisy)
            noisy = noisy or np.abs(at.misses).max() > _NOISY_MISS
        state = at.state
        parameters.append(at.parameters)
        smoothings.append(smoothing)
        prices.append(at.prices)
    return Calibration(quotes, aims, layout.bare(), parameters, smoothings, tabulated(quotes, smiles, prices))


def repriced(calibration: Calibration, layout: Layout, checkpoint: Checkpoint) -> Array:
    """The model's volatilities at the quotes, as `layout` gives them."""
    quotes, prices = calibration.quotes, []
    smiles, state = calibration.aims.smiles(), layout.grid.payoffs(quotes.carry.spot)
    for index, smile in enumerate(smiles):
        checkpoint()
        at = layout.pricer(index, smile).evaluate(state, calibration.parameters[index])
        state = at.state
        prices.append(at.prices)
    return tabulated(quotes, smiles, prices)


def converged(calibration: Calibration, checkpoint: Checkpoint) -> tuple[Calibration, Array]:
    """The fit on a grid that is fine enough, and its volatilities on a finer one still."""
    for refinement in range(_MOST_REFINEMENTS + 1):
        finer = repriced(calibration, calibration.layout.refined(), checkpoint)
        tolerance = _SOLVER_TOLERANCE + min(_SHARE_OF_MISS * np.abs(calibration.misses).max(), _SOLVER_TOLERANCE)
        if np.nanmax(np.abs(finer - calibration.fitted)) <= tolerance or refinement == _MOST_REFINEMENTS:
            break
        calibration = bootstrap(calibration.quotes, calibration.aims, checkpoint, calibration)
    return calibration, finer

"""Finds mistyped quotes, which least squares would spread over their neighbours and over later expiries."""

from dataclasses import replace

import numpy as np

from basketry.market.surface.bootstrap import Calibration
from basketry.market.surface.calendar_spreads import with_gaps_filled
from basketry.market.surface.least_squares import Checkpoint
from basketry.market.surface.pricer import SlicePricer
from basketry.market.surface.quotes import Quotes
from basketry.numerics.arrays import Array

Place = tuple[int, int]

_MISTYPED_MISS = 0.05
# The real surfaces in the tests miss by less, and a slip of 0.05 that breaks no-arbitrage by more.
_SUSPICIOUS_MISS = 0.008
_MOST_MISTAKES = 3
_SUSPECTS = 3


def without_mistakes(quotes: Quotes, checkpoint: Checkpoint) -> tuple[Calibration, tuple[Place, ...]]:
    """Leaves out a quote if the fit to the others is far better, and misses it by more than `_MISTYPED_MISS`."""
    calibration = with_gaps_filled(quotes, checkpoint)
    mistakes: tuple[Place, ...] = ()
    while len(mistakes) < _MOST_MISTAKES and np.abs(calibration.misses).max() > _SUSPICIOUS_MISS:
        cost = np.square(calibration.misses).sum()
        trials = []
        for place in _suspects(calibration):
            trial = with_gaps_filled(calibration.quotes.without((place,)), checkpoint)
            trials.append((np.square(trial.misses).sum(), place, trial))
            if trials[-1][0] < 1e-4 * cost:
                break
        if not trials:
            break
        least, place, trial = min(trials, key=lambda entry: entry[0])
        typed = quotes.values[place]
        # A fit that will be refused anyway should blame the quote that does most harm.
        enough = 0.9 if np.abs(calibration.misses).max() > _MISTYPED_MISS else 0.25
        if least > enough * cost or abs(volatility_at(trial, place, typed, checkpoint) - typed) <= _MISTYPED_MISS:
            break
        calibration, mistakes = trial, (*mistakes, place)
    return calibration, mistakes


def volatility_at(calibration: Calibration, place: Place, typed: float, checkpoint: Checkpoint) -> float:
    """The model's implied volatility at a quote, `typed`, that the fit left out."""
    fitted, layout = calibration.quotes, calibration.layout
    row, column = place
    rows = np.flatnonzero(~np.isnan(fitted.values).all(axis=1))
    values = fitted.values.copy()
    values[row + 1 :] = np.nan
    values[row, column] = typed
    smiles = replace(fitted, values=values).smiles()
    state = layout.grid.payoffs(fitted.carry.spot)
    for smile in smiles:
        checkpoint()
        index = min(int(np.searchsorted(rows, smile.row)), rows.size - 1)
        steps = (max(*layout.steps[index], 8),) * len(smile.periods)
        at = SlicePricer(layout.grid, smile, layout.knots[index], steps).evaluate(state, calibration.parameters[index])
        state = at.state
    return float(smile.reported(at.prices)[np.searchsorted(smile.columns, column)])


def _suspects(calibration: Calibration) -> list[Place]:
    """The quotes that stand out most from their neighbours both in strike and in time, and the worst miss."""
    quotes, misses = calibration.quotes, np.abs(calibration.misses)
    if np.count_nonzero(~np.isnan(quotes.values)) < 3:
        return []
    across = np.array([_standing_out(np.log(quotes.strikes), row) for row in quotes.values])
    along = np.array([_standing_out(np.sqrt(np.abs(quotes.times)), column) for column in quotes.values.T]).T
    scores = np.nan_to_num(np.fmin(across, along) + 0.1 * np.fmax(across, along))
    ranked = [*np.argsort(-scores, axis=None, kind="stable")[:_SUSPECTS], misses.argmax()]
    kept = dict.fromkeys(
        int(index) for index in ranked if max(scores.flat[index], misses.flat[index]) > _MISTYPED_MISS / 2
    )
    return [divmod(index, quotes.strikes.size) for index in kept]


def _standing_out(positions: Array, values: Array) -> Array:
    """Each value's distance from the line through its two nearest neighbours; NaN where there is no such line."""
    distances = np.full(values.size, np.nan)
    quoted = np.flatnonzero(~np.isnan(values))
    if quoted.size >= 3:
        first, second = np.roll(quoted, 1), np.roll(quoted, -1)
        first[0], second[-1] = quoted[2], quoted[-3]
        slopes = (values[second] - values[first]) / (positions[second] - positions[first])
        distances[quoted] = np.abs(values[quoted] - values[first] - slopes * (positions[quoted] - positions[first]))
    return distances

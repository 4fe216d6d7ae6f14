"""Lets later expiries act on earlier ones, which may otherwise leave them more variance than they are quoted at."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from basketry.market.surface.bootstrap import Calibration, bootstrap
from basketry.market.surface.least_squares import LOWEST, Checkpoint
from basketry.market.surface.quotes import Quotes

_LEAST_EXCESS = 3e-4
_MOST_PASSES = 6


def with_gaps_filled(quotes: Quotes, checkpoint: Checkpoint) -> Calibration:
    """The fit. If it overshoots a quote that the expiry before lacks, gaps borrow the shape of the next smile."""
    plain = bootstrap(quotes, quotes, checkpoint)
    rows = ~np.isnan(quotes.values).all(axis=1)
    if not ((plain.misses[rows][1:] > _LEAST_EXCESS) & np.isnan(quotes.values[rows][:-1])).any():
        return plain
    values, logs = quotes.values.copy(), np.log(quotes.strikes)
    for later, earlier in pairwise(quotes.smiles()[::-1]):
        known = ~np.isnan(values[later.row])
        places, shape = logs[known] - np.log(later.forward), values[later.row, known]
        gaps = known & np.isnan(values[earlier.row])
        wanted = logs[gaps] - np.log(earlier.forward)
        ratios = earlier.values / np.interp(earlier.log_moneyness, places, shape)
        ratios = np.minimum(np.interp(wanted, earlier.log_moneyness, ratios), later.root_time / earlier.root_time)
        values[earlier.row, gaps] = ratios * np.interp(wanted, places, shape)
    filled = bootstrap(quotes, replace(quotes, values=values), checkpoint)
    return filled if np.square(filled.misses).sum() < np.square(plain.misses).sum() / 2 else plain


def spread_back(calibration: Calibration, checkpoint: Checkpoint) -> Calibration:
    """The fit to quotes lowered where they hold a later expiry above its own.

    Where a slice can add no less variance, least squares has miss(earlier) = -miss(later) d s(later) / d s(earlier).
    Damped passes approach that for as long as the sum of squares falls.
    """
    quotes = calibration.quotes
    cost, smiles = np.square(calibration.misses).sum(), None
    for _ in range(_MOST_PASSES):
        excesses = calibration.misses
        if excesses.max() < _LEAST_EXCESS:
            break
        smiles = smiles or quotes.smiles()
        values = calibration.aims.values.copy()
        for index, (earlier, later) in enumerate(pairwise(smiles), 1):
            local = np.interp(later.logs, calibration.layout.knots[index], np.exp(calibration.parameters[index]))
            excess = excesses[later.row, later.columns]
            excess = np.where((local < 1.5 * LOWEST * later.values) & (excess > _LEAST_EXCESS), excess, 0.0)
            if excess.any():
                ratio = earlier.root_time / later.root_time
                places = later.log_moneyness
                tapered = np.hstack([places[0] - later.deviation / 2, places, places[-1] + later.deviation / 2])
                wanted = earlier.values - ratio * np.interp(earlier.log_moneyness, tapered, np.pad(excess, 1))
                lowered = (values[earlier.row, earlier.columns] + wanted) / 2
                values[earlier.row, earlier.columns] = np.maximum(lowered, earlier.values / 2)
        if np.array_equal(values, calibration.aims.values, equal_nan=True):
            break
        trial = bootstrap(quotes, replace(quotes, values=values), checkpoint)
        new_cost = np.square(trial.misses).sum()
        if new_cost > 0.97 * cost:
            break
        calibration, cost = trial, new_cost
    return calibration

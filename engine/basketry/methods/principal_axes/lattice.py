"""The exercise dates, and the uniform grid that the first axis has on each."""

import math
from typing import NamedTuple

import numpy as np

from basketry.methods.principal_axes.basket import Basket
from basketry.methods.principal_axes.kinks import STENCIL
from basketry.numerics.arrays import Array, Integers

# The spacing as a share of a step's deviation. The kink corrections need more points than the Gaussian itself.
_SPACING = 0.5
# Steps shrink towards today, so that a spot close to the exercise boundary still converges regularly.
_AMERICAN_EDGES = np.array([0, 1, 2, 3, 4, 8, 12, 16, 32, 48, 64, 80, 96, 112, 128]) / 128
_MOST_PILLARS = 40


class DateLattices(NamedTuple):
    """Each array has an entry for each date."""

    clock: Array
    spacings: Array
    halves: Integers
    """The nodes on either side of 0."""
    amounts: Array
    """Each term's discounted value where all axes are 0, before the other axes' drift."""
    cash: Array
    """A digital's discounted payment."""


def coarsest_dates(basket: Basket) -> Array:
    """The exercise dates after today; for an American, those that each level subdivides."""
    option = basket.option
    if not option.american:
        return np.array(option.event_times)
    edges, pillars = _AMERICAN_EDGES * option.maturity, basket.knots[1:-1]
    if 0 < len(pillars) <= _MOST_PILLARS:
        # Exercise can gather where a curve steps, so each pillar is a date, in place of any edge close to it.
        clear = np.abs(edges[1:-1, None] - pillars).min(axis=1) > np.diff(edges)[:-1] / 3
        edges = np.union1d(edges[1:-1][clear], basket.knots)
    return edges[1:]


def lattice_of(basket: Basket, level: int, reach: float) -> DateLattices:
    """Each level halves an American's time steps, or a Bermudan's spacing. `reach` is in deviations."""
    times, share = coarsest_dates(basket), _SPACING
    if basket.option.american:
        places = np.arange(1, (len(times) << level) + 1) / 2**level
        times = np.interp(places, np.arange(len(times) + 1), np.append(0.0, times))
    else:
        share /= math.sqrt(2) ** level
    clock, slopes = np.interp(times, basket.knots, basket.clock), basket.loadings[:, 0]
    steepest = float(np.abs(slopes).max())
    widths = np.sqrt(clock - np.append(0.0, clock[:-1]))
    widths = np.minimum(widths, 1 / max(steepest, 1e-9))
    narrowest = np.minimum(widths, np.append(widths[1:], np.inf))
    # Dates share a spacing where they can, since a step between equal grids is a plain convolution.
    spacings = share * widths.min() * 2.0 ** np.floor(np.log2(narrowest / widths.min()) + 0.02)
    halves = ((reach * np.sqrt(clock) + steepest * clock) / spacings).astype(np.int64) + STENCIL // 2
    piece = np.minimum(np.searchsorted(basket.knots, times), len(basket.knots) - 1)
    before = ((basket.knots[piece] - times) / (basket.knots[piece] - basket.knots[piece - 1]))[:, None]
    log_growth = basket.log_growth[piece] * (1 - before) + basket.log_growth[piece - 1] * before
    amounts = basket.amounts * np.exp(log_growth - clock[:, None] * slopes**2 / 2)
    return DateLattices(clock, spacings, halves, amounts, (basket.option.digital or 0.0) * np.exp(log_growth[:, -1]))

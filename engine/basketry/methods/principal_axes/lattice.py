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
# Closer still to the boundary, the Greeks need shorter steps at the start.
_OPENING_EDGES = np.array([0.0625, 0.125, 0.1875, 0.25, 0.5, 0.75]) / 128


class DateLattices(NamedTuple):
    """Each array has an entry for each date."""

    times: Array
    clock: Array
    spacings: Array
    halves: Integers
    """The nodes on either side of 0."""
    amounts: Array
    """Each term's discounted value where all axes are 0, before the other axes' drift."""
    cash: Array
    """A digital's discounted payment."""


class LatticeExtent(NamedTuple):
    reach: float
    """Along the first axis, in deviations."""
    near_boundary: bool = False


def coarsest_dates(basket: Basket, extent: LatticeExtent) -> Array:
    """The exercise dates after today; for an American, those that each level subdivides."""
    option = basket.option
    if not option.american:
        return np.array(option.event_times)
    shares = np.union1d(_AMERICAN_EDGES, _OPENING_EDGES) if extent.near_boundary else _AMERICAN_EDGES
    edges, pillars = shares * option.maturity, np.array(basket.pillars)
    if len(pillars):
        # Each pillar is a date, in place of any edge close to it.
        clear = np.abs(edges[1:-1, None] - pillars).min(axis=1) > np.diff(edges)[:-1] / 3
        return np.union1d(edges[1:-1][clear], [*pillars, option.maturity])
    return edges[1:]


def pieces(basket: Basket, times: Array) -> tuple[Integers, Array]:
    """The knot at or after each time, and the share of the way back to the knot before."""
    piece = np.minimum(np.searchsorted(basket.knots, times), len(basket.knots) - 1)
    return piece, (basket.knots[piece] - times) / (basket.knots[piece] - basket.knots[piece - 1])


def _growth_and_escrow(basket: Basket, times: Array) -> tuple[Array, Array | float]:
    """On an ex-date, an American holder sees whichever side of the fall is better."""
    (piece, before), falls = pieces(basket, times), basket.falls
    log_growth = basket.log_growth[piece] * (1 - before[:, None]) + basket.log_growth[piece - 1] * before[:, None]
    if falls is None:
        return log_growth, 0.0
    has_fallen = (before == 0) & ~falls.costs_holder[piece]
    log_growth -= falls.log_kept[piece] * ((1 - before) * ~has_fallen)[:, None]
    last = piece - 1 + has_fallen
    return log_growth, (falls.escrow[last] * np.exp(falls.drift[last] * (times - basket.knots[last])[:, None])).sum(1)


def lattice_of(basket: Basket, level: int, extent: LatticeExtent) -> DateLattices:
    """Each level halves an American's time steps, or a Bermudan's spacing."""
    times, share, reach = coarsest_dates(basket, extent), _SPACING, extent.reach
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
    log_growth, escrow = _growth_and_escrow(basket, times)
    amounts = basket.amounts * np.exp(log_growth - clock[:, None] * slopes**2 / 2)
    amounts[:, -1] += escrow
    cash = (basket.option.digital or 0.0) * np.exp(log_growth[:, -1])
    return DateLattices(times, clock, spacings, halves, amounts, cash)

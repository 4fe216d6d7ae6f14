"""Early exercise on a tree, and notes and dated barriers by quadrature, on one asset. Each gives its accuracy too."""

from itertools import pairwise

import numba
import numpy as np
from numpy.polynomial.legendre import leggauss

from tests.support.plain_markets import PlainAsset, integral, times_of


@numba.njit(fastmath=True)
def _rolled_back(values, shape, chances, shares, cash):
    spare = values.copy()
    for step in range(len(chances) - 1, -1, -1):
        chance, share, sure = chances[step], shares[step], cash[step]
        for node in range(len(values) - 2):
            held = values[node + 1] + chance * (values[node] + values[node + 2] - 2 * values[node + 1])
            spare[node + 1] = max(held, share * shape[node + 1] + sure)
        values, spare = spare, values
    return values[len(values) // 2]


def _tree(body, steps):
    terms, maturity = body["contract"], body["contract"]["maturity"]
    asset, sign, style = PlainAsset(body["market"], 0, maturity), 1 - 2 * (terms["right"] == "put"), terms["exercise"]
    dates = [] if isinstance(style, str) else times_of(style)
    edges, variance = np.union1d(asset.pillars, dates), float(asset.variance(maturity))
    counts = np.ceil(np.maximum(np.diff(asset.variance(edges)) / variance, np.diff(edges) / maturity) * steps)
    spans = [np.linspace(*span, int(count) + 1) for span, count in zip(pairwise(edges), counts, strict=True)]
    times = np.unique([*np.concatenate(spans), *(fall[0] - 1e-10 for fall in asset.falls)])
    spacing = np.sqrt(3 * variance / steps)
    half = int((6.5 * np.sqrt(variance) + variance) / spacing)
    discounts, shape = np.exp(-integral(asset.rate, times)), np.exp(spacing * np.arange(-half, half + 1))
    shares, cash = sign * discounts * asset.median(times), sign * discounts * (asset.escrow(times) - terms["strike"])
    within = np.exp(spacing * (np.arange(32)[:, None] - 15.5) / 32)
    final = np.maximum(shares[-1] * shape * within + cash[-1], 0).mean(axis=0)
    cash[~(np.isin(times, dates) | (style == "american"))] = -1e300
    return _rolled_back(final, shape, np.diff(asset.variance(times)) / (2 * spacing**2), shares, cash)


def tree_price(body, steps=6000):
    """A call or put with any exercise, on explicit trinomial trees that are extrapolated in their steps."""
    coarse, middle, fine = (_tree(body, count) for count in (steps // 4, steps, 4 * steps))
    return fine + (fine - middle) / 3, abs(fine - middle) / 3 + abs(middle - coarse) / 24 + 1e-9 * abs(fine)


class _Quadrature:
    """Gauss-Legendre panels in the log spot, which end wherever the contract has a level."""

    def __init__(self, market, times, levels, width):
        self.asset, self.times, self.levels = PlainAsset(market, 0, times[-1]), np.append(0.0, times), levels
        self.width, self.centres = width, np.log(self.asset.median(self.times))
        self.escrows, self.variances = self.asset.escrow(self.times), np.diff(self.asset.variance(self.times))
        self._rules, self._last = {}, (None, None)

    def rule(self, date):
        """The first date may come soon, so it has a rule of its own."""
        if not date:
            return self.centres[:1], np.ones(1)
        if (key := (self.escrows[date], date == 1)) not in self._rules:
            last, steps = (1, self.variances[:2]) if date == 1 else (len(self.variances), self.variances[1:])
            variance, centres = self.variances[:last].sum(), self.centres[: last + 1]
            ends = (centres.min() - 7 * variance**0.5, centres.max() + 7 * variance**0.5 + variance)
            cuts = np.log([level - key[0] for level in self.levels if level > key[0]]).clip(*ends)
            edges = np.union1d(np.arange(*ends, self.width * steps.min() ** 0.5), [*cuts, ends[1]])
            (nodes, weights), halves = leggauss(8), np.diff(edges)[:, None] / 2
            self._rules[key] = (edges[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()
        return self._rules[key]

    def spots(self, date):
        return np.exp(self.rule(date)[0]) + self.escrows[date]

    def back(self, date, values):
        """From a date to the one before, with the nodes on the last axis."""
        (later, weights), (earlier, _) = self.rule(date), self.rule(date - 1)
        mean, variance = self.centres[date] - self.centres[date - 1], self.variances[date - 1]
        if (key := (id(later), id(earlier), round(mean, 13), round(variance, 14))) != self._last[0]:
            density = np.exp(np.maximum(-((later[:, None] - earlier - mean) ** 2) / (2 * variance), -200))
            self._last = key, density * weights[:, None] / np.sqrt(2 * np.pi * variance)
        return values @ self._last[1] * np.exp(-np.diff(integral(self.asset.rate, self.times[date - 1 : date + 1])))


def note_dates(terms):
    """All the dates, then for each its observation's number or -1, and whether the knock-in is watched."""
    observations, watched = times_of(terms["observations"]), terms["knock_in"].get("times", "maturity")
    watched = observations[-1:] if watched == "maturity" else times_of(watched)
    dates = np.union1d(observations, watched)
    dates = dates[np.diff(dates, prepend=0.0) > 1e-9]
    seen, looked = (np.abs(dates[:, None] - each) < 1e-9 for each in (observations, watched))
    return dates, np.where(seen.any(axis=1), seen.argmax(axis=1), -1), looked.any(axis=1)


def _note(body, width):
    terms, (dates, numbers, watched) = body["contract"], note_dates(body["contract"])
    (initial,), count = terms["initial"].values(), numbers.max() + 1
    calls = [np.inf if each is None else each for each in np.broadcast_to(terms.get("autocall"), count)]
    ratios = {*calls, terms["coupon_barrier"], terms["knock_in"]["level"], terms["put_strike"]} - {np.inf}
    grid = _Quadrature(body["market"], dates, [initial * ratio for ratio in ratios], width)
    values = np.zeros((2, count + 1, 1))  # by knock-in and by the coupons missed
    for date in range(len(dates), 0, -1):
        level, number = grid.spots(date) / initial, numbers[date - 1]
        if number == count - 1:
            values = values + 100 * np.array([level**0, np.minimum(level / terms["put_strike"], 1)])[:, None]
        elif np.isclose(terms.get("issuer_call") or [], dates[date - 1], rtol=1e-9, atol=0).any():
            values = np.minimum(values, 100)
        if number >= 0:
            values, missed = np.where(level >= calls[number], 100, values), np.arange(count + 1)
            paid = 100 * terms["coupon"] * (missed[:, None] + 1) + values[:, :1]
            unpaid = values[:, np.minimum(missed + 1, count) * terms["memory"]]
            values = np.where(level >= terms["coupon_barrier"], paid, unpaid)
        if watched[date - 1]:
            values[0] = np.where(level < terms["knock_in"]["level"], values[1], values[0])
        values = grid.back(date, values)
    return values[0, 0, 0]


def _dated_barrier(body, width):
    terms, barrier = body["contract"], body["contract"]["barrier"]
    dates, levels, kind = times_of(barrier["times"]), np.atleast_1d(barrier["level"]), barrier["kind"]
    grid = _Quadrature(body["market"], dates, [*levels, terms["strike"]], width)
    lower, upper = (0 if kind.startswith("up") else levels[0]), (np.inf if kind.startswith("down") else levels[-1])
    gain = (1 - 2 * (terms["right"] == "put")) * (grid.spots(len(dates)) - terms["strike"])
    plain, rebate = (
        np.maximum(gain, 0) if terms.get("digital") is None else terms["digital"] * (gain > 0),
        barrier["rebate"],
    )
    values = np.array([plain, plain if kind.endswith("out") else rebate + 0 * plain])
    for date in range(len(dates), 0, -1):
        spots = grid.spots(date)
        values[1] = np.where(
            (spots <= lower) | (spots >= upper), rebate if kind.endswith("out") else values[0], values[1]
        )
        values = grid.back(date, values)
    return values[1, 0]


def quadrature_price(body):
    """An autocallable of notional 100, or an option whose barrier is watched on dates up to its maturity."""
    price = _note if body["contract"]["type"] == "autocallable" else _dated_barrier
    widths = (1.3, 1.0, 0.7) if body["contract"].get("issuer_call") else (4.0, 3.0)  # a call's kink is on no edge
    *coarser, fine = (price(body, width) for width in widths)
    return fine, np.abs(np.subtract(coarser, fine)).max() + 1e-9

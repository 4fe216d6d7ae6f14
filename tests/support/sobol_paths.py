"""Baskets, averages and notes on SciPy's Sobol points, with none of the engine's code. Each gives its accuracy too."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from tests.support.one_asset import note_dates
from tests.support.plain_markets import PlainAsset, correlation_of, integral, times_of

_SCRAMBLINGS = 8


def _paths(market, dates, power):
    """For each scrambling, the spots by date, asset and path. The volatility curves must share one shape."""
    assets = [PlainAsset(market, index, dates[-1]) for index in range(len(market["assets"]))]
    times = np.union1d(dates, [fall[0] for each in assets for fall in each.falls if not each.is_escrowed])
    variances = np.array([each.variance(times) for each in assets]).T
    clock, deviations = variances[:, 0] / variances[-1, 0], np.sqrt(variances[-1])
    pairs = map(np.linalg.eigh, (np.minimum.outer(clock, clock), correlation_of(market) * np.outer(*[deviations] * 2)))
    in_time, across = (vectors * np.sqrt(np.maximum(values, 0)) for values, vectors in pairs)
    ranks = np.argsort(np.argsort(-np.outer(*(np.square(each).sum(axis=0) for each in (in_time, across))).ravel()))
    for seed in range(_SCRAMBLINGS):
        normals = ndtri(qmc.Sobol(len(ranks), rng=seed).random_base2(power).T.clip(1e-12))[ranks]
        moves = across @ (in_time @ normals.reshape(len(times), -1)).reshape(len(times), len(assets), -1)
        spots = np.exp(moves) * np.array([each.median(times) for each in assets]).T[:, :, None]
        for index, asset in enumerate(assets):
            spots[:, index] += asset.escrow(times)[:, None]
            for time, amount, _ in () if asset.is_escrowed else asset.falls:
                date = np.searchsorted(times, time)
                spots[date:, index] *= np.maximum(1 - amount / np.maximum(spots[date, index], 1e-300), 0)
        yield spots[np.isin(times, dates)]


def _option(body, dates, spots):
    terms = body["contract"]
    weights = terms.get("weights") or np.full(spots.shape[1], 1 / spots.shape[1])
    gain = (1 - 2 * (terms["right"] == "put")) * (weights @ spots.mean(axis=0) - terms["strike"])
    paid = np.maximum(gain, 0) if terms.get("digital") is None else terms["digital"] * (gain > 0)
    return paid * np.exp(-integral(body["market"]["rate"], terms.get("payment") or terms["maturity"]))


def _note(body, dates, spots):
    terms, (_, numbers, watched) = body["contract"], note_dates(body["contract"])
    levels = getattr(np, terms.get("on", "min"))(spots / np.array(list(terms["initial"].values()))[:, None], axis=1)
    calls = [np.inf if each is None else each for each in np.broadcast_to(terms.get("autocall"), numbers.max() + 1)]
    total, owed, alive = np.zeros(levels.shape[1]), 0.0, True
    for date in np.flatnonzero(numbers >= 0):
        level, owed = levels[date], owed + terms["coupon"]
        pays, called = level >= terms["coupon_barrier"], level >= calls[numbers[date]]
        at_risk = (levels[watched] < terms["knock_in"]["level"]).any(axis=0) & ~called
        back = np.where(at_risk, np.minimum(level / terms["put_strike"], 1), 1) if date == len(dates) - 1 else called
        total += 100 * alive * (pays * owed + back) * np.exp(-integral(body["market"]["rate"], dates[date]))
        owed, alive = owed * ~pays * terms["memory"], alive & ~called
    return total


def sobol_price(body, numbers=2**19):
    """About `numbers` normal numbers go into each scrambling. A note has notional 100 and no issuer's call."""
    terms = body["contract"]
    is_note = terms["type"] == "autocallable"
    dates = note_dates(terms)[0] if is_note else times_of(terms.get("average") or [terms["maturity"]])
    power = int(np.clip(np.log2(numbers / (len(dates) * len(body["market"]["assets"]))), 10, 16))
    means = [
        (_note if is_note else _option)(body, dates, spots).mean() for spots in _paths(body["market"], dates, power)
    ]
    # No scrambling can tell of a region that none of them has reached.
    size = 100 if is_note else terms.get("digital") or max(asset["spot"] for asset in body["market"]["assets"])
    return np.mean(means), 4.5 * np.std(means, ddof=1) / np.sqrt(_SCRAMBLINGS) + size / (_SCRAMBLINGS << power)

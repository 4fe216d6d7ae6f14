"""Autocallables valued straight from their term sheets, with none of the engine's code.

Requests must give their times as dates, flat rates and yields, one coupon, and the initial levels by name.
"""

import datetime
import math
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
from scipy.interpolate import CubicSpline, RegularGridInterpolator
from scipy.linalg.lapack import dgttrf, dgttrs

_SDIRK = 1 - math.sqrt(0.5)


def _performance(contract, ratios):
    return {"min": np.min, "max": np.max, "basket": np.mean}[contract.get("on", "min")](ratios, axis=0)


def _terms(body, age=0.0):
    """What is still to come, and what the fixings have decided."""
    market, note = body["market"], body["contract"]
    today, count = datetime.date.fromisoformat(market["date"]), len(note["observations"])
    knock_in = note.get("knock_in", {"level": 0.0, "times": []})
    watched = {"maturity": note["observations"][-1:], "continuous": []}.get(str(knock_in["times"]), knock_in["times"])

    def years(date):
        return (datetime.date.fromisoformat(date) - today).days / 365 - age

    def fixed(date):
        return _performance(note, [each["fixings"][date] / note["initial"][each["name"]] for each in market["assets"]])

    rate = market["rate"] + note.get("funding_spread", 0.0)
    seen = market["assets"][0].get("fixings", {}) if knock_in["times"] == "continuous" else watched
    terms = SimpleNamespace(
        note=note,
        coupon=100 * note["coupon"],
        level=knock_in["level"],
        is_continuous=knock_in["times"] == "continuous",
        watched={years(date) for date in watched if date > market["date"]},
        hit=any(fixed(date) < knock_in["level"] for date in seen if date <= market["date"]),
        falls=[{years(each["time"]): each for each in asset.get("dividends", [])} for asset in market["assets"]],
        missed=0,
        unpaid=0.0,
        coming={},
    )
    calls = np.broadcast_to(np.array(note.get("autocall"), float), count)
    for date, payment, call in zip(
        note["observations"], note.get("payments", note["observations"]), calls, strict=True
    ):
        discount = math.exp(-rate * years(payment)) * (payment >= market["date"])
        if date > market["date"]:
            terms.coming[years(date)] = (call, discount, date in note.get("issuer_call", []))
            continue
        pays = fixed(date) >= note["coupon_barrier"]
        terms.unpaid += discount * (terms.coupon * (1 + terms.missed) * pays + 100 * (fixed(date) >= call))
        terms.missed = 0 if pays else terms.missed + note["memory"]
        if fixed(date) >= call:
            break
    end = max(terms.coming, default=0.0)
    terms.times = sorted(
        {0.0, *terms.coming, *terms.watched, *(t for each in terms.falls for t in each if 0 < t < end)}
    )
    return terms


def _drift(market, asset, volatility):
    quanto = asset.get("quanto", {"rate": market["rate"], "fx_volatility": 0.0, "fx_correlation": 0.0})
    return quanto["rate"] - asset["dividend_yield"] - quanto["fx_correlation"] * quanto["fx_volatility"] * volatility


def _after(fall, spots):
    return np.maximum(spots * (1 - fall.get("fraction", 0.0)) - fall.get("amount", 0.0), 1e-9)


def simulated(body, paths=2**19):
    """Under constant volatilities: the price, and each delta by its likelihood ratio, with 99% errors."""
    market, terms, random = body["market"], _terms(body), np.random.default_rng(7)
    note, assets = terms.note, market["assets"]
    sigmas, today = (np.array([[asset[field]] for asset in assets]) for field in ("volatility", "spot"))
    drifts = np.array([[_drift(market, asset, asset["volatility"])] for asset in assets]) - sigmas**2 / 2
    initial = np.array([[note["initial"][each["name"]]] for each in assets])
    root = np.linalg.cholesky(market["correlation"])
    spots, values, scores = np.repeat(today, paths, axis=1), np.full(paths, terms.unpaid), 0 * today
    alive, hit, missed = np.ones(paths), np.full(paths, terms.hit), np.full(paths, terms.missed)
    for start, end in pairwise(terms.times) if terms.coming else ():
        half = root @ random.standard_normal((len(assets), paths // 2))
        normals = np.hstack([half, -half])
        if start == 0:
            scores = np.linalg.solve(market["correlation"], normals) / (today * sigmas * math.sqrt(end))
        spots *= np.exp(drifts * (end - start) + sigmas * math.sqrt(end - start) * normals)
        for index, falls in enumerate(terms.falls):
            spots[index] = _after(falls[end], spots[index]) if end in falls else spots[index]
        level = _performance(note, spots / initial)
        hit |= (end in terms.watched) & (level < terms.level)
        if end in terms.coming:
            (call, discount, _), pays = terms.coming[end], level >= note["coupon_barrier"]
            values += alive * discount * (terms.coupon * (1 + missed) * pays + 100 * (level >= call))
            missed, alive = np.where(pays, 0, missed + note["memory"]), alive * ~(level >= call)
            if end == terms.times[-1]:
                values += alive * discount * 100 * np.where(hit, np.minimum(level / note.get("put_strike", 1), 1), 1)
    pairs = np.vstack([values, (values - values.mean()) * scores]).reshape(-1, 2, paths // 2).mean(axis=1)
    return pairs.mean(axis=1), 2.6 * pairs.std(axis=1) / math.sqrt(paths // 2) + 1e-10


def _volatility(asset, time, spots):
    if not isinstance(table := asset["volatility"], dict):
        return np.full(spots.size, table)
    where = [np.clip(at, table[axis][0], table[axis][-1]) for at, axis in ((time, "times"), (spots, "spots"))]
    return RegularGridInterpolator((table["times"], table["spots"]), np.array(table["values"]))(tuple(where))


def _stepped(values, market, logs, start, end, count, dead):
    """Backward, by an L-stable scheme of second order. The first `dead` nodes stay as they are, and so do the ends."""
    (asset,), spacing, factors = market["assets"], logs[1] - logs[0], None
    weight = _SDIRK * (end - start) / count
    for step in range(count):
        if factors is None or isinstance(asset["volatility"], dict):
            sigma = _volatility(asset, end - (step + 0.5) * (end - start) / count, np.exp(logs))
            is_free = (np.arange(logs.size) >= max(dead, 1)) & (logs < logs[-1])
            bend = is_free * weight * sigma**2 / (2 * spacing**2)
            slope = is_free * weight * (_drift(market, asset, sigma) - sigma**2 / 2) / (2 * spacing)
            factors = dgttrf((slope - bend)[1:], 1 + 2 * bend, -(slope + bend)[:-1])[:5]
        stage = values + (1 - _SDIRK) / _SDIRK * (dgttrs(*factors, values.T)[0].T - values)
        values = dgttrs(*factors, stage.T)[0].T
    return values


def on_a_line(body, fineness=1, age=0.0):
    """One asset, by finite differences: today's value as a spline in the spot."""
    market, terms = body["market"], _terms(body, age)
    note, (asset,) = terms.note, market["assets"]
    initial, spacing = note["initial"][asset["name"]], 0.004 / fineness
    dead = 1 + 600 * fineness  # the knock-in level is the last of these nodes
    logs = math.log(initial * (terms.level or 0.6)) + spacing * (np.arange(1250 * fineness) - dead + 1)
    ratios, counts = np.exp(logs) / initial, np.arange(1 + note["memory"] * (terms.missed + len(terms.coming)))

    def above(level):
        return np.nan_to_num(np.clip((np.log(ratios) - math.log(max(level, 1e-9))) / spacing + 0.5, 0, 1))

    # By the coupons missed: the value once knocked in, and what not being so adds to it.
    lost = np.zeros((counts.size, logs.size))
    whole = lost.copy()
    for start, end in reversed(list(pairwise(terms.times)) if terms.coming else []):
        if end in terms.coming:
            call, discount, is_callable = terms.coming[end]
            if end == terms.times[-1]:
                lost += 100 * discount * np.minimum(ratios / note.get("put_strike", 1), 1)
                whole += 100 * discount
            sides = []
            for later in (lost, whole):
                later = np.minimum(later, 100 * discount) if is_callable else later
                paid = later[0] + discount * terms.coupon * (1 + counts[:, None])
                unpaid = later[np.minimum(counts + 1, counts[-1])]
                pays, ends = above(note["coupon_barrier"]), above(call)
                both = np.minimum(pays, ends)
                called = 100 * discount * ends + both * discount * terms.coupon * (1 + counts[:, None])
                sides.append(called + (pays - both) * paid + (1 - pays - ends + both) * unpaid)
            lost, whole = sides
        excess = (whole - lost) * (above(terms.level) if end in terms.watched else 1.0)
        if terms.is_continuous:
            excess[:, :dead] = 0.0
        if end in terms.falls[0]:
            fallen = np.log(_after(terms.falls[0][end], np.exp(logs)))
            lost, excess = (np.array([np.interp(fallen, logs, row) for row in part]) for part in (lost, excess))
        count = fineness * max(math.ceil(16 * math.sqrt(end - start)), 2 + 6 * (start == 0))
        steps = (market, logs, start + age, end + age, count)
        lost = _stepped(lost, *steps, 0)
        whole = lost + _stepped(excess, *steps, dead * terms.is_continuous)
    is_hit = terms.hit or (terms.is_continuous and asset["spot"] < initial * terms.level)
    first = dead - 1 if terms.is_continuous and not is_hit else 0
    return CubicSpline(
        np.exp(logs)[first:], terms.unpaid + (lost if is_hit else whole)[terms.missed * bool(terms.coming), first:]
    )

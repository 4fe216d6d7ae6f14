"""Implied volatilities of a local volatility by a backward solver that shares nothing with the surface's fit."""

from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg.lapack import dgttrf, dgttrs

from basketry.numerics.black import implied_deviation


def forward_of(carry, expiry):
    forward, before = carry.spot, 0.0
    for time, amount, fraction in [*zip(carry.times, carry.amounts, carry.fractions, strict=True), (expiry, 0, 0)]:
        if time <= expiry:
            spans = np.diff(np.clip([*carry.starts, np.inf], before, time))
            forward, before = forward * np.exp(spans @ carry.values) * (1 - fraction) - amount, time
    return forward


def backward_volatilities(surface, carry, expiry, strikes, nodes=3000, steps=300):
    """Crank-Nicolson in log spot with Rannacher's start, extrapolated in time, on options out of the money."""
    strikes, forward = np.asarray(strikes, float), forward_of(carry, expiry)
    signs = np.where(strikes >= forward, 1.0, -1.0)
    scale = np.interp(np.log(carry.spot), surface.knots[0], surface.volatilities[0]) * np.sqrt(expiry)
    axis = np.linspace(-1, 1, 2 * (nodes // 2) + 1) * np.arcsinh(12 / scale)
    spots = carry.spot * np.exp(scale * np.sinh(axis))
    coarse, fine = (_solved(surface, carry, expiry, strikes, signs, spots, count) for count in (steps // 2, steps))
    return implied_deviation((4 * fine - coarse) / 3, forward, strikes, signs > 0) / np.sqrt(expiry)


def _solved(surface, carry, expiry, strikes, signs, spots, steps):
    down, up = np.diff(spots)[:-1], np.diff(spots)[1:]
    half, gain = np.gradient(spots)[:, None] / 2, signs * (spots[:, None] - strikes)
    values = np.where(np.abs(gain) < half, (gain + half) ** 2 / (4 * half), np.maximum(gain, 0))
    falls = dict(zip(carry.times, zip(carry.amounts, carry.fractions, strict=True), strict=True))
    events = sorted({0.0, expiry, *(time for time in (*surface.starts, *carry.starts, *falls) if time < expiry)})
    for start, end in reversed(list(pairwise(events))):
        if end in falls:
            values = CubicSpline(spots, values)(np.maximum(spots * (1 - falls[end][1]) - falls[end][0], 0))
        index = np.searchsorted(surface.starts, start, "right") - 1
        spread = (np.interp(np.log(spots), surface.knots[index], surface.volatilities[index]) * spots)[1:-1] ** 2
        drift = carry.values[np.searchsorted(carry.starts, start, "right") - 1] * spots[1:-1]
        lower = np.append((spread - drift * up) / (down * (down + up)), 0)
        upper = np.append(0, (spread + drift * down) / (up * (down + up)))
        middle = -np.append(0, lower) - np.append(upper, 0)
        count = round(steps * max((end - start) / expiry, 0.2))
        half_step = (end - start) / count / 2
        factors = dgttrf(-half_step * lower, 1 - half_step * middle, -half_step * upper)[:5]
        for step in range(count):
            implicit = dgttrs(*factors, values)[0]
            values = dgttrs(*factors, implicit)[0] if step < 2 else 2 * implicit - values
    return values[spots.size // 2]

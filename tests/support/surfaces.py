"""Implied surfaces, as the arguments of `fit_surface`."""

import json
from pathlib import Path

import numpy as np

from basketry.market.surface import Carry
from tests.support.local_volatility import forward_of


def real_surface(name):
    """Each carries its credit in the file."""
    entry = json.loads(Path(__file__).with_name("surfaces.json").read_text())[name]
    arrays = (np.array(entry[key], float) for key in ("times", "strikes", "values"))
    return *arrays, Carry(entry["spot"], values=(entry["drift"],))


def ssvi_surface(times, strikes, carry, level=0.25, skew=-0.6, curvature=1.0):
    """Gatheral and Jacquier's (2014) SSVI, free of arbitrage while curvature x (1 + |skew|) <= 2."""
    times, strikes = np.array(times, float), np.array(strikes, float)
    variance = level**2 * times[:, None]
    moneyness = np.log(strikes / np.array([[forward_of(carry, time)] for time in times]))
    scaled = moneyness * curvature / np.sqrt(variance * (1 + variance))
    values = level * np.sqrt((1 + skew * scaled + np.sqrt((scaled + skew) ** 2 + 1 - skew**2)) / 2)
    return times, strikes, values, carry

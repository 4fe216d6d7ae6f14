"""The Phoenix under local volatility as a jitted JAX simulation, with its Greeks by reverse differentiation.

It is made as quick as it can be: single precision, antithetic pairs, three Euler steps a quarter, and a table on an
even grid. Its triggers are ramps, without which it would have no Greeks, and its bias is not counted against it.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from scipy.interpolate import RegularGridInterpolator

from benchmarks.speed.trades import SPOTS, TIMES, Body

PATHS = 2**15
_STEPS, _STEP, _NODES, _REACH, _RAMP = 3, 1 / 12, 256, 1.7, 0.04


def note_with_greeks(market: Body):
    """A function of a seed, which returns the price, its standard error, and delta, vega, rho and correlation."""
    assets, logs = market["assets"], np.linspace(-_REACH, _REACH, _NODES)
    where = np.meshgrid(
        np.clip((np.arange(36) + 0.5) * _STEP, TIMES[0], 3), np.clip(100 * np.exp(logs), 20, 300), indexing="ij"
    )
    tables = [
        RegularGridInterpolator((TIMES, SPOTS), np.array(a["volatility"]["values"]))(tuple(where)) for a in assets
    ]
    tables = jnp.array(tables, jnp.float32).transpose(1, 0, 2).reshape(12, _STEPS, len(assets), _NODES)
    yields = jnp.array([[asset["dividend_yield"]] for asset in assets])

    def above(worst, level):
        return jnp.clip((worst - math.log(level)) / _RAMP + 0.5, 0.0, 1.0)

    def value(inputs, key):
        starts, shifts, rate, correlation = inputs
        root = jnp.linalg.cholesky(correlation)

        def quarter(state, given):
            (x, alive, due, total), (table, halves, number) = state, given
            for step in range(_STEPS):
                position = jnp.clip((x + _REACH) * (_NODES - 1) / (2 * _REACH), 0, _NODES - 1.001)
                cell = position.astype(jnp.int32)
                low, high = (jnp.take_along_axis(table[step], cell + side, axis=1) for side in (0, 1))
                sigma, half = low + (position - cell) * (high - low) + shifts, root @ halves[step]
                x += (rate - yields - sigma**2 / 2) * _STEP + sigma * math.sqrt(_STEP) * jnp.hstack([half, -half])
            pays, ends = above(x.min(axis=0), 0.7), above(x.min(axis=0), 1.0)
            total += alive * jnp.exp(-rate * number / 4) * (pays * (due + 2) + 100 * ends)
            return (x, alive * (1 - ends), (due + 2) * (1 - pays), total), None

        halves, zeros = jax.random.normal(key, (12, _STEPS, len(assets), PATHS // 2)), jnp.zeros(PATHS)
        first = (starts + zeros, zeros + 1, zeros, zeros)
        (x, alive, _, total), _ = jax.lax.scan(quarter, first, (tables, halves, jnp.arange(1, 13)))
        worst = x.min(axis=0)
        total += alive * jnp.exp(-3 * rate) * 100 * (1 - (1 - above(worst, 0.6)) * (1 - jnp.exp(worst)))
        pairs = total.reshape(2, -1).mean(axis=0)
        return pairs.mean(), pairs.std() / math.sqrt(PATHS // 2)

    column = jnp.zeros((len(assets), 1))
    correlation = market["correlation"] + (1 - market["correlation"]) * jnp.eye(len(assets))
    compiled = jax.jit(jax.value_and_grad(value, has_aux=True))
    return lambda seed: jax.block_until_ready(
        compiled((column, column, market["rate"], correlation), jax.random.key(seed))
    )

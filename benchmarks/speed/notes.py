"""Notes: the path step, term sheets against scripts, the cost of Greeks, and two rivals."""

import os
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np

from basketry import Request
from basketry.methods.monte_carlo.blocks import Batch
from basketry.methods.monte_carlo.multilevel.levels import Hierarchy, Level
from basketry.problem import resolve
from basketry.simulation.fused.paths import path_values
from benchmarks.marks import Mark, in_turns, price_here, timed, timed_in_turn
from benchmarks.speed.trades import TRADES, Body, skewed, stocks

_FIRST_ORDER = ["delta", "vega", "rho", "dividend", "correlation", "vega_buckets"]
_ORE_PATHS = 2**16
PHOENIX = {
    "type": "autocallable",
    "observations": {"end": 3, "count": 12},
    "autocall": 1.0,
    "coupon": 0.02,
    "coupon_barrier": 0.7,
    "memory": True,
    "knock_in": {"level": 0.6},
}
_DAILY = PHOENIX | {"knock_in": {"level": 0.6, "times": {"end": 3, "count": 756}}}


def _quoted(level: float) -> Body:
    """Made-up quotes, with about the skew of `skewed`."""
    times, strikes = np.array([0.25, 0.5, 1.0, 2.0, 3.0]), np.array([50.0, 60, 70, 80, 90, 100, 110, 120, 140])
    values = level * (1 - 0.22 * np.tanh(1.5 * np.log(strikes / 100)) / (1 + times[:, None]) ** 0.3)
    return {"type": "implied", "times": times.tolist(), "strikes": strikes.tolist(), "values": values.tolist()}


def local_volatility_paths() -> tuple[Callable[[], Any], int]:
    """A run of the path kernel on three assets, and the steps of an asset that it takes."""
    put = {"type": "option", "right": "put", "strike": 100, "maturity": 3, "on": "min"}
    hierarchy = Hierarchy.of(resolve(Request.model_validate({"market": stocks(3, skewed), "contract": put})))
    coarse, fine = hierarchy.first_grids[0], hierarchy.first_grids[-1].refined()
    level = Level(0, hierarchy.skeleton(coarse), (hierarchy.on(fine).plan(coarse.times),))
    noise = level.skeleton.noise(level.draws(0, Batch(range(1), range(1024))))
    return lambda: path_values(level.plans[0], noise), 1024 * 3 * fine.steps


def _step() -> Mark:
    run, steps = local_volatility_paths()
    numbers, random = np.empty(steps), np.random.default_rng(0)
    ours, theirs = timed_in_turn(run, lambda: random.standard_normal(out=numbers))
    detail = f"{1e9 * ours / numbers.size:.1f} ns against {1e9 * theirs / numbers.size:.1f} ns."
    return Mark("An asset's step under local volatility", ours / theirs, "of NumPy's normals", None, 1.5, detail)


def _ratio(title: str, first: Body, second: Body, at_most: float) -> Mark:
    runs = iter(range(1, 100))

    def priced(body: Body) -> Any:
        """At a new rate, so that each run fits its surfaces."""
        return price_here(body | {"market": body["market"] | {"rate": 0.03 + 1e-6 * next(runs)}})

    priced(first | {"tolerance": 50 * first["tolerance"]})
    turns = in_turns(lambda: priced(first), lambda: priced(second), 2)
    return Mark(
        title, turns.ratio, "times as long", None, at_most, f"{turns.first:.3g} s against {turns.second:.3g} s."
    )


def _against_jax() -> Mark:
    from benchmarks.speed.jax_note import note_with_greeks

    trade = TRADES["phoenix-3-local"]
    rival = note_with_greeks(trade.market)
    theirs, ((price, deviation), _) = timed(lambda: rival(1), 2.0)
    ours, result = timed(lambda: price_here(trade.request("delta", "vega", "rho", "correlation")))
    scaled = theirs * (2.576 * float(deviation) / result.error) ** 2
    detail = (
        f"{result.price:.3f} +- {result.error:.3f} in {ours:.2g} s. JAX gives {price:.2f} +- {2.576 * deviation:.2f} "
        f"in {theirs:.2g} s, which scales to {scaled:.3g} s at our error."
    )
    return Mark("phoenix-3-local with first-order Greeks, against JAX", scaled / ours, "times faster", 10, None, detail)


def _against_ore() -> Mark:
    from benchmarks.speed.ore_note import note_price

    trade = TRADES["phoenix-3"]
    theirs, prices = timed(lambda: [note_price(trade.market, _ORE_PATHS, seed) for seed in range(1, 33)], 0.1)
    error = 2.576 * np.std(prices, ddof=1) / np.sqrt(len(prices))
    ours, result = timed(lambda: price_here(trade.request("delta", "vega", "rho", "correlation")))
    scaled = theirs * (error / trade.tolerance) ** 2
    detail = (
        f"{result.price:.3f} +- {result.error:.3f} in {ours:.2g} s. ORE gives {np.mean(prices):.3f} +- {error:.3f} in "
        f"{theirs:.2g} s, which scales to {scaled:.3g} s at the tolerance. Each of its Greeks would be a bump more."
    )
    title = "phoenix-3 with first-order Greeks, against ORE's price alone"
    return Mark(title, scaled / ours, "times faster", 10, None, detail)


def marks() -> Iterator[Mark]:
    yield _step()
    local, daily = TRADES["phoenix-3-local"].request(), TRADES["phoenix-3-local-daily"].request()
    yield _ratio("A term sheet against its script", local | {"contract": PHOENIX}, local, 1)
    yield _ratio(
        "First-order Greeks of a note on 3 assets, with its price", local | {"greeks": _FIRST_ORDER}, local, 2.5
    )
    wide = {"market": stocks(30), "contract": PHOENIX, "tolerance": 0.1}
    yield _ratio("The same on 30 assets", wide | {"greeks": _FIRST_ORDER}, wide, 2.5)
    quoted = daily | {"market": stocks(3, _quoted), "contract": _DAILY}
    yield _ratio("A daily knock-in on surfaces, against local volatility", quoted, daily, 1.5)
    greeks = ["delta", "gamma", "vega_buckets", "rho", "dividend", "correlation"]
    yield _ratio("Its gamma, vega buckets and other Greeks, with its price", quoted | {"greeks": greeks}, quoted, 6)
    if find_spec("ORE"):
        yield _against_ore()
    if find_spec("jax"):
        cores = os.sched_getaffinity(0)
        os.sched_setaffinity(0, {max(cores)})  # JAX would take every core
        yield _against_jax()
        os.sched_setaffinity(0, cores)

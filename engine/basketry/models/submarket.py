"""The part of a market that one trade depends on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from basketry.models.model import Model
from basketry.models.processes import FactorProcess, Merton, RandomClock
from basketry.schema.refusal import Refusal
from basketry.scripting import Formula, parse_formula


def submarket(model: Model, assets: Sequence[int]) -> Model:
    """These assets in this order, with the variances, rates and factors that move them."""
    kept = tuple(model.assets[asset] for asset in assets)
    names = tuple(asset.name for asset in kept)
    parts = [part for asset in kept for part in (asset.dividend_yield, asset.volatility)]
    factors = _factors_behind([model.rate, *parts], model.factors)
    others = [
        *(f"variance:{name}" for name in names),
        "rate",
        *(f"yield:{name}" for name in names),
        *(factor.name for factor in factors),
    ]
    present = model.motions[model.size :]
    rows = [*assets, *(model.motion(motion) for motion in others if motion in present)]
    return replace(
        model,
        assets=kept,
        spots=model.spots[list(assets)],
        factors=factors,
        motions=tuple(model.motions[row] for row in rows),
        correlation=model.correlation[np.ix_(rows, rows)],
        jumps=_jumps(model.jumps, list(assets)),
        driver=_driver(model, names),
    )


def _factors_behind(parts: Sequence[object], factors: tuple[FactorProcess, ...]) -> tuple[FactorProcess, ...]:
    needed = {name for part in parts if isinstance(part, Formula) for name in part.variables}
    while True:
        kept = tuple(factor for factor in factors if factor.name in needed)
        further = {name for factor in kept for name in factor.drift.variables | factor.diffusion.variables}
        if further <= needed:
            return kept
        needed |= further


def _jumps(jumps: Merton | RandomClock | None, assets: list[int]) -> Merton | RandomClock | None:
    if isinstance(jumps, Merton):
        return replace(jumps, mean=jumps.mean[assets], covariance=jumps.covariance[np.ix_(assets, assets)])
    return jumps and replace(jumps, theta=jumps.theta[assets])


def _driver(model: Model, names: tuple[str, ...]) -> Formula | None:
    driver = model.driver
    if driver is None or not driver.assets:
        return driver
    for asset in driver.assets:
        if model.names[asset] not in names:
            raise Refusal(("assets",), f"The market's driver reads '{model.names[asset]}'. Add it to this trade.")
    return parse_formula(driver.source, location=driver.location, variables=sorted(driver.variables), assets=names)

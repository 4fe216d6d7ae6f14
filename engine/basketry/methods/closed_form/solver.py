"""Black's formula, or the method of images, with every Greek."""

import math
from typing import cast

import numpy as np

from basketry.execution import Estimate, Resources, Sensitivity, Solve
from basketry.methods.closed_form.images import BarrierClaim, barrier_values
from basketry.methods.closed_form.scope import FEATURES, limit
from basketry.methods.lognormal_greeks import Exposures, chained_greeks, greek_variants
from basketry.numerics.arrays import Array
from basketry.problem import Curve, Option, Problem, VolatilityCurve

_ROUNDING = 1e-14
# A barrier's Greeks are differences of its formula, which goes on smoothly across the barrier. The step is this share
# of the distance over which it bends. Each stencil is of the fourth order, over its gap from one of the second.
_STEP = 0.003
_OFFSETS = np.array([-2.0, -1.0, 1.0, 2.0])
_SLOPE = np.array([[1, -8, 8, -1], [1, -2, 2, -1]]) / 12
_BEND = np.array([[-1, 16, 16, -1], [-1, 4, 4, -1]]) / 12


def _black(problem: Problem, option: Option, asset: int) -> Array:
    """A row of values and one of errors: price, cash delta, cash gamma, growth, outstanding and accrued gamma."""
    model, years, sign = problem.model, option.maturity, option.sign
    deviation = math.sqrt(cast(VolatilityCurve, model.volatilities[asset]).variance.integral(years))
    forward = float(option.weights[asset] * model.risky_spots[asset]) * math.exp(model.log_growth(years)[asset])
    discount, lower = float(model.discount(years)), math.log(forward / option.strike) / deviation - deviation / 2
    chance = discount * math.erfc(-sign * lower / math.sqrt(2)) / 2
    density = discount * math.exp(-lower * lower / 2) / (deviation * math.sqrt(math.tau))
    if option.digital is None:
        delta = sign * discount * forward * math.erfc(-sign * (lower + deviation) / math.sqrt(2)) / 2
        price, gamma = max(delta - sign * option.strike * chance, 0.0), option.strike * density
        size = discount * (forward + option.strike)
    else:
        price, delta = option.digital * chance, sign * option.digital * density
        gamma, size = -delta * (lower / deviation + 1), discount * abs(option.digital)
    first, second = size + abs(delta), size + abs(delta) + abs(gamma) * (1 + (1 + abs(lower)) / deviation)
    errors = [_ROUNDING * each for each in (first, second, second + first / deviation**2)]
    return np.array([[*row, row[1], row[0], years * row[2]] for row in ((price, delta, gamma), errors)])


def _barrier_claim(option: Option, asset: int, spot: float) -> BarrierClaim:
    holding, barrier = float(option.weights[asset]) * spot, option.barrier
    strike = math.log(option.strike / holding)
    paying, rest = ((strike, math.inf), (-math.inf, strike))[:: int(option.sign)]
    if barrier is None:
        return BarrierClaim(*rest, False, option.digital or 0.0, paying, 0.0, 0.0, option.maturity)
    lower, upper = (math.log(level / spot) if level else -math.inf for level in barrier.levels)
    cash, shares = (
        (-option.sign * option.strike, option.sign * holding) if option.digital is None else (option.digital, 0)
    )
    return BarrierClaim(lower, upper, barrier.knocks_in, barrier.rebate, paying, cash, shares, option.maturity)


def _by_images(problem: Problem, option: Option, asset: int) -> Array:
    """As `_black`, with a row for each source of error."""
    model, years = problem.model, option.maturity
    claim, volatility = _barrier_claim(option, asset, model.spots[asset]), model.spot_volatilities()[asset]
    rate, carry = cast(Curve, model.rate).values[0], model.carries[asset].values[0]
    market = np.array([[0.0], [volatility], [rate], [carry]])
    if not problem.greeks:
        return barrier_values(claim, *market)
    deviation, drift = volatility * math.sqrt(years), abs(carry) * math.sqrt(years) / volatility
    reach = min(deviation / (1 + drift + deviation + math.sqrt(abs(rate) * years)), claim.upper - claim.lower)
    steps = _STEP * np.array([reach, volatility / (1 + drift), 1 / years, min(deviation, 1.0) / years])
    values, rounding = barrier_values(claim, *np.hstack([market, market + np.kron(np.diag(steps), _OFFSETS)]))
    changes, noise = (values[1:] - values[0]).reshape(4, -1), rounding.max()
    by_spot, by_volatility, by_rate, by_carry = (np.vstack([_SLOPE @ changes.T, np.full(4, 2 * noise)]) / steps).T
    gamma = np.append(_BEND @ changes[0], 6 * noise) / steps[0] ** 2 - by_spot
    price = np.array([values[0], 0.0, rounding[0]])
    return np.column_stack([price, by_spot, gamma, by_carry / years, -by_rate / years, by_volatility / volatility])


def _greeks(problem: Problem, asset: int, rows: Array) -> dict[str, Sensitivity]:
    # Each error gets a row of its own, so that none cancels another.
    columns = np.vstack([rows[0], np.diag(np.abs(rows[1:]).sum(axis=0))]).T
    price, delta, gamma, growth, outstanding, accrued = columns[:, :, None]
    own = np.zeros(problem.model.size)
    own[asset] = 1.0
    pair, edges = own[:, None] * own, np.array([0.0, problem.maturity])
    exposures = Exposures(
        delta * own,
        gamma[:, None] * pair,
        edges,
        growth[:, None] * own,
        outstanding,
        price[:, 0],
        accrued[:, None] * pair,
    )
    variants = greek_variants(problem, exposures)
    wanted = problem.greeks & chained_greeks(problem)
    return {name: Sensitivity(variants[name][0], np.abs(variants[name][1:]).sum(axis=0)) for name in wanted}


def solve(problem: Problem, resources: Resources) -> Solve:
    yield from ()
    option = cast(Option, problem.product)
    (asset,) = option.assets
    rows = (_black if option.european and option.barrier is None else _by_images)(problem, option, asset)
    price, *errors = rows[:, 0].tolist()
    greeks = _greeks(problem, asset, rows) if problem.greeks else {}
    return Estimate(max(price, 0.0) if option.is_nonnegative else price, sum(errors), greeks=greeks)


def replay(problem: Problem, layout: None, resources: Resources) -> Solve:
    """A bump can lead where no formula holds, as to no volatility. Grids take all such problems."""
    if problem.features.keys() <= FEATURES and limit(problem) is None:
        return solve(problem, resources)
    from basketry.methods.finite_difference import solver as on_grids  # slow to import, and seldom needed

    return on_grids.solve(problem, resources)


def warm() -> None:
    """There are no kernels."""

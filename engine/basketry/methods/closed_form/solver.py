"""Black's formula, Merton's series or the method of images, with their Greeks; or a rainbow's quadrature."""

import math
from itertools import accumulate
from typing import cast

import numpy as np

from basketry.execution import Estimate, Resources, Round, Sensitivity, Solve, Task
from basketry.methods.closed_form.images import BarrierClaim, barrier_values
from basketry.methods.closed_form.rainbow import rainbow_estimate
from basketry.methods.closed_form.scope import FEATURES, cost, limit, own_greeks
from basketry.methods.interface import sample_problem
from basketry.numerics.arrays import Array
from basketry.problem import Curve, Merton, Option, Problem, VolatilityCurve

_ROUNDING = 1e-14
# A barrier's Greeks are differences of its formula, which goes on smoothly across the barrier. The step is this share
# of the distance over which it bends. Each stencil is of the fourth order, over its gap from one of the second.
_STEP = 0.003
_OFFSETS = np.array([-2.0, -1.0, 1.0, 2.0])
_SLOPE = np.array([[1, -8, 8, -1], [1, -2, 2, -1]]) / 12
_BEND = np.array([[-1, 16, 16, -1], [-1, 4, 4, -1]]) / 12


Row = list[float]
"""Price, cash delta, cash gamma, growth, outstanding and accrued gamma, as in `lognormal_greeks.Exposures`."""


def _black(option: Option, forward: float, deviation: float) -> tuple[float, ...]:
    """The undiscounted price, cash delta and cash gamma, then the sizes from which each is rounded."""
    sign, lower = option.sign, math.log(forward / option.strike) / deviation - deviation / 2
    chance = math.erfc(-sign * lower / math.sqrt(2)) / 2
    density = math.exp(-lower * lower / 2) / (deviation * math.sqrt(math.tau))
    if option.digital is None:
        delta = sign * forward * math.erfc(-sign * (lower + deviation) / math.sqrt(2)) / 2
        price, gamma = max(delta - sign * option.strike * chance, 0.0), option.strike * density
        size = forward + option.strike
    else:
        price, delta = option.digital * chance, sign * option.digital * density
        gamma, size = -delta * (lower / deviation + 1), abs(option.digital)
    first, second = size + abs(delta), size + abs(delta) + abs(gamma) * (1 + (1 + abs(lower)) / deviation)
    return price, delta, gamma, first, second, second + first / deviation**2


def _merton(option: Option, forward: float, variance: float, jumps: Merton, asset: int) -> tuple[float, ...]:
    """As `_black`, averaged over the number of jumps (Merton, 1976). The terms left out weigh less than rounding."""
    spread, expected = float(jumps.covariance[asset, asset]), jumps.intensity * option.maturity
    growth = float(jumps.mean[asset]) + spread / 2
    most, drift = expected * max(math.exp(growth), 1.0), -expected * math.expm1(growth)
    counts = range(math.ceil(most + 9 * math.sqrt(most)) + 9)
    chances = list(accumulate(counts[1:], lambda chance, count: chance * expected / count, initial=math.exp(-expected)))
    terms = [_black(option, forward * math.exp(drift + n * growth), math.sqrt(variance + n * spread)) for n in counts]
    totals = np.dot(chances, terms)
    totals[3:] *= 1 + most
    return tuple(totals.tolist())


def _at_maturity(problem: Problem, option: Option, asset: int) -> tuple[Row, Row]:
    """The values and their errors."""
    model, years = problem.model, option.maturity
    variance = cast(VolatilityCurve, model.volatilities[asset]).variance.integral(years)
    forward = option.weights.item(asset) * model.risky_spots.item(asset) * math.exp(model.log_growth(years)[asset])
    if isinstance(model.jumps, Merton):
        parts = _merton(option, forward, variance, model.jumps, asset)
    else:
        parts = _black(option, forward, math.sqrt(variance))

    def row(scale: float, price: float, delta: float, gamma: float) -> Row:
        return [scale * price, scale * delta, scale * gamma, scale * delta, scale * price, scale * years * gamma]

    discount = float(model.discount(years))
    return row(discount, *parts[:3]), row(_ROUNDING * discount, *parts[3:])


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


def _by_images(problem: Problem, option: Option, asset: int) -> tuple[Row, Row]:
    """The values and their errors; without Greeks, the price's alone."""
    model, years = problem.model, option.maturity
    claim, volatility = _barrier_claim(option, asset, model.spots[asset]), model.spot_volatilities()[asset]
    rate, carry = cast(Curve, model.rate).values[0], model.carries[asset].values[0]
    market = np.array([[0.0], [volatility], [rate], [carry]])
    if not problem.greeks:
        value, error = barrier_values(claim, *market).tolist()
        return value, error
    deviation, drift = volatility * math.sqrt(years), abs(carry) * math.sqrt(years) / volatility
    reach = min(deviation / (1 + drift + deviation + math.sqrt(abs(rate) * years)), claim.upper - claim.lower)
    steps = _STEP * np.array([reach, volatility / (1 + drift), 1 / years, min(deviation, 1.0) / years])
    values, rounding = barrier_values(claim, *np.hstack([market, market + np.kron(np.diag(steps), _OFFSETS)]))
    changes, noise = (values[1:] - values[0]).reshape(4, -1), rounding.max()
    by_spot, by_volatility, by_rate, by_carry = (np.vstack([_SLOPE @ changes.T, np.full(4, 2 * noise)]) / steps).T
    gamma = np.append(_BEND @ changes[0], 6 * noise) / steps[0] ** 2 - by_spot
    price = np.array([values[0], 0.0, rounding[0]])
    rows = np.column_stack([price, by_spot, gamma, by_carry / years, -by_rate / years, by_volatility / volatility])
    return rows[0].tolist(), np.abs(rows[1:]).sum(axis=0).tolist()


def _greeks(problem: Problem, asset: int, values: Row, errors: Row) -> dict[str, Sensitivity]:
    """The chain rule of `lognormal_greeks`, for one asset and in plain numbers, which take a fifth of the time."""
    model, years, quanto = problem.model, problem.maturity, problem.model.assets[asset].quanto
    spot, variance = model.risky_spots.item(asset), cast(VolatilityCurve, model.volatilities[asset]).variance.values[0]
    drift = model.carries[asset].values[0] * model.spots.item(asset) / spot
    by_rate = {3: 0.0 if quanto else years, 4: -years}
    by_volatility = {3: -years * quanto.fx_covariance if quanto else 0.0, 5: math.sqrt(variance)}
    weights: dict[str, dict[int, float]] = {
        "delta": {1: 1 / spot},
        "gamma": {2: spot**-2},
        "theta": {0: cast(Curve, model.rate).values[0], 1: -drift, 2: -variance / 2},
        "dividend": {3: -years},
        "correlation": {},
        **dict.fromkeys(["rho", "rho_buckets"], by_rate),
        **dict.fromkeys(["vega", "vega_buckets"], by_volatility),
    }
    greeks = {}
    for name in problem.greeks & own_greeks(problem):
        value = error = 0.0
        for place, weight in weights[name].items():
            value, error = value + weight * values[place], error + abs(weight) * errors[place]
        if name == "rho_buckets" and model.rate_pillars:
            shares = np.array([model.pillar_curve(pillar).integral(years) for pillar in range(len(model.rate_pillars))])
            greeks[name] = Sensitivity(shares * value / years, abs(shares) * error / years)
        elif shape := problem.greek_shape(name):
            greeks[name] = Sensitivity(_placed(value, shape, asset), _placed(error, shape, asset))
        else:
            greeks[name] = Sensitivity(value, error)
    return greeks


def _placed(value: float, shape: tuple[int, ...], asset: int) -> Array:
    array = np.zeros(shape)
    array[(asset,) * len(shape)] = value
    return array


def solve(problem: Problem, resources: Resources) -> Solve:
    option = cast(Option, problem.product)
    if option.is_rainbow:
        plan = cost(problem)
        (estimate,) = yield Round([Task("integral", rainbow_estimate, (problem,), plan.seconds, plan.memory)])
        return cast(Estimate, estimate)
    (asset,) = option.assets
    values, errors = (_at_maturity if option.european and not option.barrier else _by_images)(problem, option, asset)
    greeks = _greeks(problem, asset, values, errors) if problem.greeks else {}
    return Estimate(max(values[0], 0.0) if option.is_nonnegative else values[0], errors[0], greeks=greeks)


def replay(problem: Problem, layout: None, resources: Resources) -> Solve:
    """A bump can lead where no formula holds, as to no volatility. Grids take all such problems."""
    if problem.features.keys() <= FEATURES and limit(problem) is None:
        return solve(problem, resources)
    # These are slow to import, and seldom needed.
    from basketry.methods.finite_difference import solver as on_grids
    from basketry.methods.fourier import solver as by_transform

    return (by_transform if problem.model.jumps else on_grids).solve(problem, resources)


def warm() -> None:
    assets = [{"name": name, "spot": 1.0, "volatility": 0.2} for name in "AB"]
    contract = {"type": "option", "right": "put", "strike": 1.0, "maturity": 1.0, "on": "min"}
    rainbow_estimate(sample_problem({"rate": 0.05, "assets": assets, "correlation": 0.5}, contract))

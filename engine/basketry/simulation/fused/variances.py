"""Heston's variances, by Andersen's (2008) scheme. Given their moves, a spot's step is Gaussian like any other."""

import math

from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel
from basketry.simulation.fused.arrays import DEVIATION, Block, PathPlan
from basketry.simulation.mean_reversion import is_quadratic, quadratic_exponential
from basketry.simulation.transitions import DRIFT, LOADING

_NUDGE = 1e-6
_LEAST_INTEGRAL = 1e-16

_Rates = tuple[float, float, float, float, float, float]


@kernel(inline=True)
def _rates(parameters: Array, step: float) -> _Rates:
    """What all paths share. `reach` is the integral of the decay."""
    mean, speed, volatility, correlation = parameters[0], parameters[1], parameters[2], parameters[3]
    decay, reach = math.exp(-speed * step), -math.expm1(-speed * step) / speed if speed > 0 else step
    gain = correlation * (1 + speed * reach / (1 + decay)) / volatility
    return decay, reach, mean * speed * reach, mean * (step - reach), volatility * volatility * reach, gain


@kernel(inline=True)
def _moments(variance: float, rates: _Rates) -> tuple[float, float]:
    decay, _, inflow, _, spread, _ = rates
    return decay * variance + inflow, spread * (decay * variance + 0.5 * inflow)


@kernel(inline=True)
def _moved(variance: float, normal: float, correlation: float, rates: _Rates, form: bool) -> tuple[float, float, float]:
    """The next variance, and the spot's drift and loading."""
    decay, reach, _, least, _, gain = rates
    mean, spread = _moments(variance, rates)
    surprise = quadratic_exponential(mean, spread, normal, form)
    integral = max(reach * variance + least + reach / (1 + decay) * surprise, _LEAST_INTEGRAL)
    loading = math.sqrt(integral)
    return max(mean + surprise, 0.0), gain * surprise - loading * correlation * normal - 0.5 * integral, loading


@kernel
def move_variances(plan: PathPlan, node: int, block: Block, count: int) -> None:
    """Also sets their assets' terms."""
    for row in range(len(block.variances)):
        asset, parameters = plan.structure.heston_assets[row], plan.structure.heston[row]
        rates, correlation = _rates(parameters, plan.coefficients.by_asset[node, DEVIATION, asset]), parameters[3]
        variances, normals = block.variances[row], block.z[len(block.x) + row]
        drifts, loadings = block.terms[asset, DRIFT], block.terms[asset, LOADING]
        for p in range(count):
            form = is_quadratic(*_moments(variances[p], rates))
            variances[p], drifts[p], loadings[p] = _moved(variances[p], normals[p], correlation, rates, form)


@kernel
def pass_back(
    parameters: Array, step: float, variances: Array, normals: Array, adjoints: tuple[Array, Array, Array], count: int
) -> float:
    """From the `adjoints` of what `_moved` gives, replaces the first by the earlier variance's, and returns the step's.

    The slopes are differences within one form of the scheme.
    """
    rates, longer, correlation = _rates(parameters, step), _rates(parameters, step * (1 + _NUDGE)), parameters[3]
    (by_variance, by_drift, by_loading), by_step = adjoints, 0.0
    for p in range(count):
        variance, normal = variances[p], normals[p]
        form, nudge = is_quadratic(*_moments(variance, rates)), _NUDGE * (variance + rates[2] + 1e-6)
        after, drift, loading = _moved(variance, normal, correlation, rates, form)
        one, two, three = _moved(variance, normal, correlation, longer, form)
        by_step += by_variance[p] * (one - after) + by_drift[p] * (two - drift) + by_loading[p] * (three - loading)
        one, two, three = _moved(variance + nudge, normal, correlation, rates, form)
        change = by_variance[p] * (one - after) + by_drift[p] * (two - drift) + by_loading[p] * (three - loading)
        by_variance[p] = change / nudge
    return by_step / (_NUDGE * step)

"""From an estimate to the result that the caller sees."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any, get_args

import numpy as np

from basketry.execution import Estimate
from basketry.methods.registry import INTRINSIC
from basketry.models.doubts import doubts
from basketry.numerics.arrays import Array, entries
from basketry.problem import ImpliedSurface, Model, Option, Problem, Script
from basketry.problem.greek_scales import is_poor
from basketry.schema.refusal import Refusal
from basketry.schema.request import Greek
from basketry.schema.result import Bounds, Result, Work

_POOR_SHARE = 0.25
_GREEKS = get_args(Greek)
TIME_LIMIT_WARNING = "The time limit cut the work short. Raise time_limit, or leave it out of a job."


def _by_name(values: Array, names: tuple[str, ...]) -> Any:
    """Adding 0.0 turns -0.0 into 0.0."""
    if values.ndim == 0:
        return float(values) + 0.0
    if values.ndim == 1:
        return {name: value + 0.0 for name, value in zip(names, values.tolist(), strict=True)}
    return {name: _by_name(row, names) for name, row in zip(names, values, strict=True)}


def _presented(greek: str, values: Any, model: Model) -> Any:
    if greek == "rho_buckets":
        return (np.asarray(values) + 0.0).tolist()
    if greek != "vega_buckets":
        return _by_name(np.asarray(values), model.names)
    presented, remaining = {}, iter((np.asarray(values) + 0.0).tolist())
    for asset in model.assets:
        buckets = np.full(asset.buckets.shape, None)
        buckets[asset.buckets] = list(islice(remaining, int(asset.buckets.sum())))
        presented[asset.name] = buckets.tolist()
    return presented


def _method(problem: Problem, estimate: Estimate) -> dict[str, Any]:
    if estimate.settings["name"] == INTRINSIC and problem.settings.name != "auto":
        return problem.settings.model_dump(exclude_none=True)
    return dict(estimate.settings)


def _shadowed_names(problem: Problem) -> Iterator[str]:
    """An asset called V or t is easily meant where the language reads its own word."""
    product = problem.product
    if isinstance(product, Option) or (isinstance(product, Script) and product.notional is not None):
        return
    used, words = (product.timeline.assets, "Vt") if isinstance(product, Script) else (product.formula.assets, "t")
    for asset, name in enumerate(problem.model.names):
        if name in list(words) and asset not in used:
            yield f'The asset {name} is not used: {name} is a reserved word. Write spot("{name}") for its spot.'


def result_of(problem: Problem, estimate: Estimate, work: Work, cut_short: bool = False) -> Result:
    if not all(map(math.isfinite, (estimate.price, *(estimate.bounds or ())))):
        message = "The price overflows in this market. Check the sizes of the volatilities, weights and maturity."
        raise Refusal(("contract",), message, "not_finite")
    warnings = [*estimate.warnings, *([TIME_LIMIT_WARNING] if cut_short else [])]
    error = estimate.error if estimate.error is not None and math.isfinite(estimate.error) else None
    converged = estimate.meets(problem.tolerance)
    if not converged and not warnings and not problem.pinned:
        warnings.append("The method reached its limits before the tolerance. Loosen it, or name another method.")
    warnings += [*_shadowed_names(problem), *doubts(problem.model)]
    greeks = {}
    for name in filter(problem.greeks.__contains__, _GREEKS):
        greek = estimate.greeks.get(name)
        if greek is not None and math.isfinite(sum(entries(greek.value)) + sum(entries(greek.error))):
            greeks[name] = greek
            if problem.maturity > 0 and is_poor(problem, name, greek, _POOR_SHARE, problem.maturity):
                warnings.append(f"{name} is rough: see greek_errors. Tighten the tolerance, or name another method.")
        else:
            warnings.append(f"{name} is left out: {'time ran out' if greek is None else 'it is not finite here'}.")
    model = problem.model
    fits = {
        asset.name: asset.volatility.report for asset in model.assets if isinstance(asset.volatility, ImpliedSurface)
    }
    return Result(
        price=estimate.price + 0.0,
        error=error,
        converged=converged,
        pinned=problem.pinned,
        tolerance=problem.tolerance,
        bounds=estimate.bounds and Bounds(lower=estimate.bounds[0], upper=estimate.bounds[1]),
        greeks={name: _presented(name, greek.value, model) for name, greek in greeks.items()},
        greek_errors={name: _presented(name, greek.error, model) for name, greek in greeks.items()},
        method=_method(problem, estimate),
        maturity=problem.maturity,
        work=work,
        warnings=warnings,
        fits=fits or None,
        state=problem.state,
        schedule=None if problem.schedule is None else list(problem.schedule),
        statistics=estimate.statistics,
    )

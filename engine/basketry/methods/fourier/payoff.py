"""What a grid must know of a payoff: what it depends on, how it grows, and where it breaks."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from basketry.methods.fourier.process import Increment
from basketry.numerics.arrays import Array
from basketry.problem import FormulaClaim, Option, Payoff, Problem

_PROBES = 256
_PROBE_STEP = 0.01
_STEEPEST_POWER = 8.0
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Growth:
    """The payoff is about as large as the largest of exp(log_sizes + powers @ log spots)."""

    log_sizes: Array
    powers: Array


def claim_of(problem: Problem) -> Payoff:
    assert isinstance(problem.product, Payoff)
    return problem.product


def directions(problem: Problem) -> Array:
    """Orthonormal rows that span all that the payoff sees of the log spots. There is always at least one."""
    claim, identity = claim_of(problem), np.eye(problem.model.size)
    used = list(claim.assets)
    if used and isinstance(claim, Option) and claim.on == "geometric":
        return claim.weights[None] / np.linalg.norm(claim.weights)
    return identity[used or [0]]


def has_ridge(problem: Problem) -> bool:
    """An American holder exercises on a kink or a step of the payoff itself, as if at a barrier."""
    claim = claim_of(problem)
    if claim.is_discontinuous or not claim.has_ridge:
        return claim.is_discontinuous
    return isinstance(claim, Option) or not _looks_convex(problem, claim)


def _looks_convex(problem: Problem, claim: FormulaClaim) -> bool:
    """Whether the payoff lies below random chords. Nobody exercises on a convex kink, but on a cap they do."""
    model = problem.model
    deviations = np.minimum(Increment.between(model, 0.0, claim.maturity).deviations, 1.0)
    scatter = np.random.default_rng(0).standard_normal((2, model.size, _PROBES))
    ends = model.spots[:, None] * np.exp(2 * deviations[:, None] * scatter)
    first, second, middle = (claim.payoff(claim.maturity, spots) for spots in (*ends, ends.mean(axis=0)))
    return bool(np.all(middle <= (first + second) / 2 + _ROUNDING * np.abs(middle).max()))


def kink_normals(problem: Problem) -> Array:
    """Rows normal, in log spots, to the surfaces on which the payoff is likely to break."""
    claim, axes = claim_of(problem), directions(problem)
    if isinstance(claim, Option) and claim.on == "basket":
        return (claim.weights * problem.model.spots)[None]
    return np.array([*axes, *(first - second for first, second in combinations(axes, 2))])


def growth(problem: Problem) -> Growth:
    claim, size = claim_of(problem), problem.model.size
    if isinstance(claim, FormulaClaim):
        terms = _probed_terms(problem, claim)
    elif claim.digital is not None:
        terms = [(abs(claim.digital), np.zeros(size))]
    else:
        terms = _option_terms(claim, problem.model.spots)
    if isinstance(claim, Option) and claim.digital is None and problem.model.has_escrow:
        terms.append((float(np.abs(claim.weights) @ problem.model.escrow(0.0)), np.zeros(size)))
    terms = [(weight, power) for weight, power in terms if weight > 0] or [(problem.tolerance, np.zeros(size))]
    return Growth(np.log([weight for weight, _ in terms]), np.array([power for _, power in terms]))


def _option_terms(option: Option, spots: Array) -> list[tuple[float, Array]]:
    terms = [(-option.sign * option.strike, np.zeros(len(spots)))]
    if option.on == "geometric":
        return [*terms, (option.sign, option.weights)]
    weights = option.sign * option.weights
    if option.on == "basket":
        gaining = weights > 0
        weights = gaining * (weights[gaining] @ spots[gaining]) / spots
    elif (option.on == "min") == (option.sign > 0):
        # The gain is the least of its terms, so it is at most their geometric mean.
        mean = np.prod(np.maximum(weights, 0.0) ** (1 / len(spots)))
        return [*terms, (float(mean), np.full(len(spots), 1 / len(spots)))]
    return [*terms, *zip(weights, np.eye(len(spots)), strict=True)]


def _probed_terms(problem: Problem, claim: FormulaClaim) -> list[tuple[float, Array]]:
    """A formula's size near the spots, and the power laws that touch it far out along several rays."""
    model, axes = problem.model, directions(problem)
    today, deviations = np.log(model.spots), Increment.between(model, 0.0, claim.maturity).deviations

    def sizes(log_spots: Array) -> Array:
        return np.abs(claim.payoff(claim.maturity, np.exp(np.moveaxis(log_spots, -1, 0))))

    scatter = np.random.default_rng(0).standard_normal((_PROBES, model.size))
    terms = {(0.0,) * model.size: float(sizes(today + scatter * np.minimum(deviations, 0.5)).max())}
    # Unequal lengths keep the rays off the ties of a maximum or a minimum.
    uneven = np.linspace(1.0, 1.5, len(axes)) @ axes * np.minimum(8 * deviations, 20.0)
    rays = np.array([*(axes * uneven), *((2 * axes - 1) * uneven), uneven])
    for far in today + np.concatenate([rays, -rays]):
        around = sizes(far + _PROBE_STEP * np.vstack([np.zeros(model.size), axes]))
        if around.all():
            slopes = np.log(around[1:] / around[0]) / _PROBE_STEP @ axes
            # A payoff that has barely left zero rises steeply in logs without growing like that.
            damping = around[0] / (around[0] + terms[(0.0,) * model.size])
            power = np.round(np.clip(damping * slopes, -_STEEPEST_POWER, _STEEPEST_POWER), 1) + 0.0
            terms[tuple(power)] = max(terms.get(tuple(power), 0.0), around[0] * np.exp(-power @ far))
    return [(weight, np.array(power)) for power, weight in terms.items()]

"""All the Greeks from reverse sweeps, on levels of their own.

Steps become ramps, whose bias one more level measures, and a shifted bridge stands in for watching dates. Gamma is the
pathwise delta times a likelihood ratio where the first step allows, and else a difference of deltas.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from basketry.execution import Estimate, Rounds, Sensitivity, together
from basketry.methods.monte_carlo.multilevel.directions import Chain, buckets_of, has_surface, of_unpaid_cash
from basketry.methods.monte_carlo.multilevel.levels import SLOWEST_ORDER, Hierarchy, Level, fused_script
from basketry.methods.monte_carlo.multilevel.sweeps import SWEEP_REPLICATES, Adjoints, points_within, swept
from basketry.models.correlation import lowest_eigenvalue
from basketry.numerics import richardson
from basketry.numerics.arrays import Array
from basketry.numerics.replicates import error_of_mean
from basketry.problem import Model, Problem
from basketry.problem.greek_scales import is_poor, largest_entry, natural_scale
from basketry.simulation.fused import arrays
from basketry.simulation.fused.grid import REFINEMENT, PathGrid
from basketry.simulation.fused.paths import Tilt
from basketry.simulation.fused.plan import Discretisation

# The work for the first-order Greeks and for gamma, in prices, and the least that gives them any meaning.
_FIRST_ORDER_BUDGET, _GAMMA_BUDGET, _LEAST_SECONDS = 1.2, 2.4, 0.02
# In deviations of a margin's move since the event before. It blurs a level by a seventh of one.
_RAMP = 0.65
# Of the first period's deviation. A digital's gamma then errs by its square x |d^2 - 3| / 6, where d is its
# distance in deviations, and the whole square is allowed.
_GAMMA_BUMP = 0.22
# Of the largest entry of a Greek, for the bridge that stands in for dates: its error is of the order of their gap.
_BRIDGE_BIAS, _BRIDGE_BIAS_A_DATE = 0.003, 0.5
# A poor Greek is sampled again, four times as long and with narrower ramps, while that stays this cheap. For a claim
# on one date, a quote's vega is a small difference of large numbers, and needs more.
_POOR_SHARE, _RAMP_NARROWING, _MOST_REFINING_SECONDS, _MOST_BUCKET_SECONDS = 0.08, 0.7, 0.5, 4.0
_FIRST_STREAM = 32
_LEAST_EIGENVALUE = 1e-6
# The variance of a score. Beyond it, the likelihoods add more noise than the drift takes away.
_LARGEST_SCORE = 12.0
# A step blurs one quote's vega into its neighbours', which fades slowly enough to extrapolate. On quoted vanillas,
# 0.65 to 0.85 of the last correction was still to come.
_QUOTE_ORDER = 0.6


def has_adjoint_greeks(problem: Problem) -> bool:
    script = fused_script(problem)
    if script is None or (
        "correlation" in problem.greeks and lowest_eigenvalue(problem.model.correlation) < _LEAST_EIGENVALUE
    ):
        return False
    # A rebate on the last date shares its event with a payoff that is paid later, and rho could not tell them apart.
    is_mixed = (
        script.recording is None and script.is_discontinuous and any(event.lag for event in script.timeline.events)
    )
    return not (is_mixed and problem.greeks & {"rho", "rho_buckets", "theta"})


class _Term(NamedTuple):
    """A level of the Greeks, with a chain for each of its plans."""

    level: Level
    chains: tuple[Chain, ...]
    share: float
    """Of the work."""


class _Greeks:
    def __init__(self, hierarchy: Hierarchy, seed: int, price: float) -> None:
        self.hierarchy, self.seed, self.price = hierarchy, seed, price
        self.problem, self.model = hierarchy.problem, hierarchy.problem.model
        self.has_one_date = len(hierarchy.on(hierarchy.first_grids[0]).events) <= 2
        # There a sweep's noise grows as steps shrink, and a second correction would show nothing but that.
        self.is_noisy = bool(hierarchy.monitoring) or (hierarchy.starts_finest and not self.has_one_date)
        self.grids = hierarchy.stepped_grids[: 2 if self.is_noisy else None]
        self.ramp = _RAMP
        self._chains: dict[tuple[Discretisation, Model], Chain] = {}
        self.has_ramps = any(np.any(widths) for widths in hierarchy.ramps(1.0).values())

    def _chain(self, grid: Discretisation, model: Model) -> Chain:
        return self._chains.setdefault((grid, model), Chain(grid, model))

    def terms(self, grids: Sequence[PathGrid]) -> list[_Term]:
        """The first level, each correction, and last what ramps twice as wide add."""
        finer = 0.8 if self.is_noisy else 0.35
        shapes = [([grids[0]], [1], 1.0), *(([grids[n], grids[n - 1]], [1, 1], finer) for n in range(1, len(grids)))]
        shapes += [([grids[0]] * 2, [2, 1], 0.3)] * self.has_ramps
        terms, whole = [], sum(share for _, _, share in shapes)
        for number, (pair, widths, share) in enumerate(shapes):
            chains = tuple(self._chain(self.hierarchy.on(grid), self.model) for grid in pair)
            plans = (
                chain.grid.plan(pair[-1].times, self.hierarchy.ramps(self.ramp * width))
                for chain, width in zip(chains, widths, strict=True)
            )
            level = Level(_FIRST_STREAM + number, self.hierarchy.skeleton(pair[-1]), tuple(plans), None, self.price)
            terms.append(_Term(level, chains, share / whole))
        return terms

    def bumped(self, terms: Sequence[_Term], asset: int, bump: float) -> list[_Term]:
        """With one spot moved. A drift takes the paths back by the first trigger, so that few end differently."""
        model, unit, tilt = self.model, 1.0 * (np.arange(len(self.model.motions)) == asset), None
        moved, scores = (
            model.shifted(spots=model.spots + bump * unit[: model.size]),
            np.linalg.pinv(model.correlation)[asset],
        )
        if lowest_eigenvalue(model.correlation) > _LEAST_EIGENVALUE and scores[asset] < _LARGEST_SCORE:
            rise = math.log1p(bump / model.risky_spots[asset]) / model.spot_volatilities()[asset] / self.first_period
            tilt = Tilt(self.first_period, -rise * unit, -rise * scores)
        found = []
        for level, chains, share in terms:
            chains = tuple(self._chain(chain.grid, moved) for chain in chains)
            plans = (plan._replace(coefficients=chain.base) for plan, chain in zip(level.plans, chains, strict=True))
            found.append(_Term(Level(level.number, replace(level.skeleton, tilt=tilt), tuple(plans)), chains, share))
        return found

    def sampled(self, terms: Sequence[_Term], seconds: float, names: set[str]) -> Rounds[tuple[list[Adjoints], int]]:
        """Also the paths of the first level."""
        points = [points_within(term.level, seconds * term.share) for term in terms]
        kept = slice(
            self.model.size if names <= {"delta", "gamma", "correlation"} and not has_surface(self.model) else None
        )
        solves = [swept(term.level, self.seed, kept, count) for term, count in zip(terms, points, strict=True)]
        return (yield from together(solves)), SWEEP_REPLICATES * points[0]

    def combined(self, name: str, by_term: Sequence[Array]) -> Sensitivity:
        """From each term's replicates."""
        by_quote = name == "vega_buckets" and has_surface(self.model)
        parts, bias = list(by_term), np.zeros(by_term[0].shape[1:])
        if self.has_ramps:
            # A ramp's bias is of second order in its width, or of first where two ramps multiply.
            blur = parts.pop()
            bias += (richardson.remainder(1.0, 1.0) - richardson.remainder(1.0, 2.0)) * np.abs(blur.mean(axis=0))
        if len(parts) > 1:
            remainder = richardson.remainder(parts[-1], _QUOTE_ORDER if by_quote else SLOWEST_ORDER, REFINEMENT)
            bias += np.abs(remainder.mean(axis=0))
            parts[-1] = parts[-1] + by_quote * remainder
        parts += [-richardson.remainder(by_term[-1], 2.0)] * self.has_ramps
        value = np.sum([part.mean(axis=0) for part in parts], axis=0)
        largest = largest_entry(self.problem, name, value) * (natural_scale(self.problem, name, 1.0) > 0)
        if dates := len(self.grids[0].dates):
            bias += (_BRIDGE_BIAS + _BRIDGE_BIAS_A_DATE / dates) * largest
        # The sweeps hold a rough volatility's leverage still, though a shift would move it.
        leverages = self.hierarchy.on(self.grids[-1]).leverages.values()
        bias += max((each.size + each.miss for each in leverages), default=0.0) * largest
        return Sensitivity(
            value, np.linalg.norm([error_of_mean(part, 0) for part in parts], axis=0) + bias + 1e-5 * np.abs(value)
        )

    def first_order(self, greek: str, terms: Sequence[_Term], means: Sequence[Adjoints]) -> list[Array]:
        if greek == "correlation":
            inverse, off_diagonal = (
                np.linalg.inv(self.model.correlation)[:, : self.model.size],
                1 - np.eye(self.model.size),
            )
            slopes = [_difference([moments[:, 0] @ inverse for _, moments in each]) for each in means]
            return [(slope + slope.mT) / 2 * off_diagonal for slope in slopes]
        # Each chain takes all its adjoints at once, since finding its direction is what costs.
        rows: dict[Chain, list[Array]] = {}
        for term, each in zip(terms, means, strict=True):
            for chain, (adjoint, _) in zip(term.chains, each, strict=True):
                rows.setdefault(chain, []).append(adjoint)
        name = "by_quote" if greek == "vega_buckets" else greek
        found = {chain: getattr(chain, name)(np.vstack(parts)) for chain, parts in rows.items()}
        sizes = np.cumsum([part.shape[1] for part in next(iter(found.values()))]) if greek == "vega_buckets" else None
        split = {
            chain: iter(np.split(each if sizes is None else np.hstack(each), len(rows[chain])))
            for chain, each in found.items()
        }
        slopes = [_difference([next(split[chain]) for chain in term.chains]) for term in terms]
        return (
            slopes
            if sizes is None
            else [buckets_of(self.model, np.split(slope, sizes[:-1], axis=1)) for slope in slopes]
        )

    @property
    def first_period(self) -> float:
        """Until the first event that has steps, which is about how far the value is smooth."""
        return min(self.hierarchy.ramps(1.0), default=self.problem.maturity)

    @property
    def has_ratio_gamma(self) -> bool:
        model, first = self.model, self.hierarchy.on(self.grids[0])
        is_plain = model.is_black_scholes and self.hierarchy.monitoring is None and not first.events[0].assets
        return (
            is_plain and first.grid.times[1] > 0.05 * self.first_period and lowest_eigenvalue(model.correlation) > 0.01
        )

    def ratio_gamma(self, terms: Sequence[_Term], means: Sequence[Adjoints]) -> list[Array]:
        """Broadie and Glasserman's (1996) mixed estimator: the law of the first step is differentiated once."""
        model, spots = self.model, self.model.risky_spots
        scores = np.linalg.inv(model.correlation) / terms[0].chains[0].base.by_asset[1, arrays.DEVIATION]

        def gamma(adjoint: Array, moments: Array) -> Array:
            bends = moments[:, 1] @ scores
            return ((bends + bends.mT) / 2 - adjoint[:, : model.size, None] * np.eye(model.size)) / np.outer(
                spots, spots
            )

        return [_difference([gamma(*pair) for pair in each]) for each in means]

    def bumped_gamma(self, seconds: float) -> Rounds[Sensitivity]:
        model, bumps, columns, unmoved = self.model, self._spot_bumps(), [], self.terms(self.grids[:2])
        for asset, bump in enumerate(bumps):
            sides = [self.bumped(unmoved, asset, sign * bump) for sign in (1, -1)]
            samples = yield from together(
                [self.sampled(terms, seconds / (2 * model.size), {"delta"}) for terms in sides]
            )
            up, down = (
                self.first_order("delta", terms, means) for terms, (means, _) in zip(sides, samples, strict=True)
            )
            columns.append((np.array(up) - np.array(down)) / (2 * bump))
        matrices = np.stack(columns, axis=-1)
        gamma = self.combined("gamma", list((matrices + matrices.mT) / 2))
        scaled = np.abs(gamma.value) * np.outer(bumps, bumps)
        truncation = _GAMMA_BUMP**2 * np.sqrt(np.outer(scaled.max(axis=0), scaled.max(axis=0))) / np.outer(bumps, bumps)
        return Sensitivity(gamma.value, gamma.error + truncation)

    def _spot_bumps(self) -> Array:
        model, watch = self.model, self.hierarchy.monitoring
        # A surface follows a move of up to 3% on its own knots.
        bumps = np.minimum(_GAMMA_BUMP * model.spot_volatilities() * math.sqrt(self.first_period), 0.025)
        for asset, lower, upper in watch.touch.levels if watch and not watch.dates else ():
            gap = min(math.log(model.spots[asset]) - lower, upper - math.log(model.spots[asset]))
            # A strong drift leaves a thin layer beside the level, in which the value bends.
            layer = model.spot_volatilities()[asset] ** 2 / (2 * np.abs(model.carries[asset].values).max() + 1e-9)
            bumps[asset] = min(bumps[asset], 0.9 * gap, _GAMMA_BUMP * max(layer, gap / 8)) if gap > 0 else bumps[asset]
        return bumps * model.risky_spots

    def found(self, names: set[str], seconds: float, reach: float, best: Estimate) -> Rounds[dict[str, Sensitivity]]:
        terms, greeks = self.terms(self.grids), {}
        by_ratio = "gamma" in names and self.has_ratio_gamma
        budget = seconds * (_FIRST_ORDER_BUDGET + _GAMMA_BUDGET * by_ratio)
        ((means, paths),) = yield from together([self.sampled(terms, budget, names)], best)

        def floored(name: str, greek: Sensitivity) -> Sensitivity:
            unseen = reach / paths * natural_scale(self.problem, name, self.first_period)
            return Sensitivity(greek.value + of_unpaid_cash(self.problem, name), np.hypot(greek.error, unseen))

        for name in sorted(names - {"gamma"}):
            greeks[name] = floored(name, self.combined(name, self.first_order(name, terms, means)))
        if by_ratio:
            greeks["gamma"] = floored("gamma", self.combined("gamma", self.ratio_gamma(terms, means)))
        elif "gamma" in names:
            known = replace(best, greeks={**best.greeks, **greeks})
            (gamma,) = yield from together([self.bumped_gamma(_GAMMA_BUDGET * seconds)], known)
            greeks["gamma"] = floored("gamma", gamma)
        return greeks

    def is_worth_refining(self, name: str, greek: Sensitivity, seconds: float) -> bool:
        is_narrow = name == "vega_buckets" and self.has_one_date
        is_cheap = seconds < (_MOST_BUCKET_SECONDS if is_narrow else _MOST_REFINING_SECONDS)
        return is_cheap and is_poor(self.problem, name, greek, _POOR_SHARE, self.first_period)


def _difference(parts: Sequence[Array]) -> Array:
    return parts[0] - sum(parts[1:])


def with_adjoint_greeks(
    hierarchy: Hierarchy, estimate: Estimate, seed: int, seconds: float, reach: float
) -> Rounds[Estimate]:
    """`seconds` is the price's work. An event that no path has met can be worth `reach` over their number."""
    greeks, seconds = _Greeks(hierarchy, seed, estimate.price), max(seconds, _LEAST_SECONDS)
    found: dict[str, Sensitivity] = {}
    wanted = set(hierarchy.problem.greeks)
    while wanted:
        found |= yield from greeks.found(wanted, seconds, reach, replace(estimate, greeks=dict(found)))
        seconds, greeks.ramp = 4 * seconds, greeks.ramp * _RAMP_NARROWING
        wanted = {name for name in wanted if greeks.is_worth_refining(name, found[name], seconds)}
    return replace(estimate, greeks=found)

"""The few numbers that the regression sees of a path: what the value of holding on mostly depends on."""

import math
from dataclasses import dataclass

import numpy as np

from basketry.methods.monte_carlo.barrier import distance
from basketry.methods.monte_carlo.events import PathEvent
from basketry.methods.monte_carlo.walk import Paths
from basketry.numerics.arrays import Array
from basketry.numerics.jit import kernel
from basketry.numerics.vector_math import exp, log
from basketry.problem import Heston, Model, Option, Problem, Product, Script

_MOST_SPOTS = 8
_MOST_OTHERS = 16
_MOST_RANKS = 6
_DESCRIBED_RANKS = 2
# From this deviation of a log spot at maturity, the few highest spots of a sample take over a fit.
_WIDE_DEVIATION = 0.4


@kernel
def _rank(levels: Array, best: Array, holders: Array) -> None:
    """Fills `best` with the highest levels on each path, falling, and `holders` with the first few's assets."""
    paths = levels.shape[1]
    carried, carrier = np.empty(paths), np.empty(paths)
    best[:] = -math.inf
    for asset in range(levels.shape[0]):
        for path in range(paths):
            carried[path], carrier[path] = levels[asset, path], asset
        for rank in range(min(asset + 1, best.shape[0])):
            row = best[rank]
            if rank < holders.shape[0]:
                owners = holders[rank]
                for path in range(paths):
                    owner, other, beats = owners[path], carrier[path], carried[path] > row[path]
                    owners[path], carrier[path] = (other if beats else owner), (owner if beats else other)
            for path in range(paths):
                held, new = row[path], carried[path]
                row[path], carried[path] = (new if new > held else held), (held if new > held else new)


@kernel
def _crowding(logs: Array, side: float, offsets: Array, deviations: Array, bar: Array, out: Array) -> None:
    """A cheap likeness of the summed values of options on each asset to pass the log level `bar`."""
    out[:] = 0.0
    for asset in range(offsets.size):
        row, offset, deviation = logs[asset], offsets[asset], deviations[asset]
        for path in range(out.size):
            score = (side * row[path] + offset - bar[path]) / deviation
            score = score if score < 1.5 else 1.5
            out[path] += deviation * exp(score * (1.25 - 0.35 * score))
    typical = deviations.mean()
    for path in range(out.size):
        out[path] = log(1.0 + out[path] / typical)


@dataclass(frozen=True, eq=False)
class Regressors:
    """For one decision. It keeps the market it was made for, so that a policy stays fixed under shifts."""

    product: Option | None
    assets: list[int]
    """Those that the product reads."""
    sides: tuple[float, ...]
    """1 if the highest spots matter, and -1 if the lowest do."""
    volatilities: Array
    yields: Array
    """Less the rate."""
    covariance: Array
    variance_rows: Array | None
    """For each asset, where all have Heston variances."""
    alike: bool
    """The assets differ only in their spots and weights."""
    knee: float
    """Beyond it levels count by their logarithms, since a bounded payoff has stopped following them."""
    to_next: float
    to_maturity: float

    def __call__(self, event: PathEvent, paths: Paths) -> Array:
        """A row for each regressor of the `paths`, which are arriving at the decision's `event`."""
        option, spots = self.product, paths.spots
        if option is None:
            rows = self._of_anything(event, paths)
        elif self.sides:
            rows = self._of_extreme(paths, spots, option.weights, self.sides[0], _MOST_RANKS)
        else:
            rows = self._of_average(paths, spots, option)
        if self.knee < math.inf:
            rows = [_compressed(row, self.knee) for row in rows]
        if option is not None and option.barrier is not None:
            rows.append(np.tanh(distance(option.barrier, paths.log_spots) / self._reach(option.barrier.asset)))
        others = paths.market[paths.assets :]
        if len(others) > _MOST_OTHERS:
            others = np.array([group.mean(axis=0) for group in np.array_split(others, _MOST_OTHERS)])
        return np.vstack([*rows, *others, *paths.after(event).memory[: 2 * _MOST_OTHERS]])

    def _reach(self, asset: int) -> float:
        return 2 * self.volatilities[asset] * math.sqrt(self.to_maturity)

    def _of_average(self, paths: Paths, spots: Array, option: Option) -> list[Array]:
        """The level, its volatility and its carry say nearly all."""
        geometric = option.on == "geometric"
        level = np.exp(option.weights @ paths.log_spots) if geometric else option.weights @ spots
        rows = [level]
        if len(spots) > 2 and not geometric:
            exposures = option.weights[:, None] * spots
            rows.append(np.sqrt(np.abs(np.einsum("ap,ap->p", self.covariance @ exposures, exposures))))
            if np.ptp(self.yields):
                rows.append(self.yields @ exposures)
        return rows + (list(spots) if 1 < len(spots) <= _MOST_SPOTS and not (self.alike and len(spots) > 2) else [])

    def _of_extreme(self, paths: Paths, spots: Array, weights: Array, side: float, ranks: int) -> list[Array]:
        """The leading levels in order, whose they are, and how closely the rest follow."""
        best = np.empty((min(ranks, len(spots)), paths.size))
        holders = np.zeros((0 if self.alike else min(_DESCRIBED_RANKS, len(spots) - 1), paths.size))
        _rank((side * weights)[:, None] * spots, best, holders)
        rows = list(best)
        for owners in holders.astype(np.intp):
            if self.variance_rows is not None:
                rows.append(paths.market[self.variance_rows[owners].astype(np.intp), np.arange(paths.size)])
            rows += [trait[owners] * best[0] for trait in (self.volatilities, self.yields) if np.ptp(trait)]
        if (weights > 0).all() and (len(spots) > len(best) or not self.alike):
            rows += self._crowds(paths, weights, side, best[0])
        return rows + (list(spots) if len(spots) <= 3 and not self.alike else [])

    def _crowds(self, paths: Paths, weights: Array, side: float, lead: Array) -> list[Array]:
        rows, log_lead = [], side * np.log(side * lead)
        for horizon, margin in ((self.to_next, 0.0), (self.to_maturity, 0.0), (self.to_maturity, 1.5)):
            deviations, crowding = self.volatilities * math.sqrt(horizon), np.empty(paths.size)
            offsets = side * (np.log(weights) - (self.yields - self.yields.mean()) * horizon)
            _crowding(paths.log_spots, side, offsets, deviations, log_lead + margin * deviations.mean(), crowding)
            rows.append(crowding * lead)
        return rows

    def _of_anything(self, event: PathEvent, paths: Paths) -> list[Array]:
        """What exercise pays, the quantities that the script or formula compares, and the spots."""
        gain, margins = event.terms(paths.spots, paths.memory).exercise, event.margins(paths.spots, paths.memory)
        compared = [np.where(np.isfinite(each), each, 0.0) for each in margins if each.ndim][-_MOST_SPOTS:]
        read = paths.spots[self.assets]
        rows = [np.broadcast_to(gain, paths.size), *compared]
        rows += list(read) if len(read) <= 2 * _MOST_SPOTS else [read.mean(axis=0)]
        for side in self.sides:
            best = np.empty((min(3, (len(read) + 1) // 2), paths.size))
            _rank(side * read, best, np.zeros((0, paths.size)))
            rows += list(best)
        return rows


def _compressed(levels: Array, knee: float) -> Array:
    sizes = np.abs(levels)
    return np.copysign(np.minimum(sizes, knee) + knee * np.log(np.maximum(sizes / knee, 1.0)), levels)


def _knee(option: Option | None, deviation: float) -> float:
    """The strike, so that the levels stay linear wherever a put is exercised."""
    if option is None or option.strike <= 0 or (option.weights < 0).any() or deviation < _WIDE_DEVIATION:
        return math.inf
    return option.strike if option.digital is not None or option.sign < 0 else math.inf


def _typical_volatilities(model: Model) -> Array:
    today = model.spot_volatilities()
    settled = [
        math.sqrt(each.mean) if isinstance(each, Heston) else now
        for each, now in zip(model.volatilities, today, strict=True)
    ]
    return np.maximum(0.5 * (today + settled), 0.01)


def _read(product: Product) -> tuple[list[int], bool]:
    """The assets that a formula or a script reads, and whether it has kinks enough to be ranking them."""
    if isinstance(product, Option):
        return [], False
    parts = product.timeline.events if isinstance(product, Script) else [product.formula]
    assets = list(product.assets)
    return assets, len(assets) > 1 and max(len(part.switches) for part in parts) >= len(assets)


def regressors_for(problem: Problem) -> Regressors:
    """Those of a decision today; `replace` gives them another decision's times."""
    model, product = problem.model, problem.product
    option = product if isinstance(product, Option) else None
    assets, ranks = _read(product)
    sides: tuple[float, ...] = (1.0, -1.0) if ranks else ()
    if option is not None and model.size > 1:
        sides = {"max": (1.0,), "min": (-1.0,)}.get(option.on, ())
    volatilities = _typical_volatilities(model)
    yields = np.array([-carry.values[0] for carry in model.carries])
    hestons = all(isinstance(each, Heston) for each in model.volatilities)
    pairs = model.asset_correlation[np.triu_indices(model.size, 1)]
    alike = (
        model.is_black_scholes
        and len(set(model.volatilities)) == len(set(model.carries)) == 1
        and len(set(pairs)) <= 1
        and model.jumps is None
        and not model.ex_times
        and problem.barrier is None
    )
    return Regressors(
        option,
        assets,
        sides,
        volatilities,
        yields,
        model.asset_correlation * np.outer(volatilities, volatilities),
        np.array([model.motion(f"variance:{name}") for name in model.names]) if hestons else None,
        alike,
        _knee(option, float(volatilities.max()) * math.sqrt(problem.maturity)),
        problem.maturity,
        problem.maturity,
    )

"""The levels of a problem, and the sampling of one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from basketry.execution import Task
from basketry.methods.monte_carlo.blocks import (
    Batch,
    Stream,
    Sums,
    draws_of,
    power_of_two_below,
    summed,
    task_batches,
    threaded,
)
from basketry.methods.monte_carlo.layout import rotation_for
from basketry.methods.monte_carlo.multilevel.roulette import Roulette
from basketry.methods.monte_carlo.probe import robust_deviation
from basketry.models.correlation import symmetric_root
from basketry.numerics.arrays import Array
from basketry.problem import Merton, Problem, Script
from basketry.products.symbols import as_script
from basketry.simulation import Draws, stream_key, subkeys
from basketry.simulation.fused import arrays
from basketry.simulation.fused.arrays import Noise, PathPlan
from basketry.simulation.fused.grid import PathGrid, is_fusable
from basketry.simulation.fused.monitors import Monitoring, monitoring_of
from basketry.simulation.fused.paths import Skeleton, histories, path_values
from basketry.simulation.fused.plan import Discretisation
from basketry.simulation.leverage import rough_assets

# The scheme is of order 2 on a smooth volatility; on the rough ones of real quotes, orders from 0.8 up were seen.
SLOWEST_ORDER = 0.8
_NOISE_NUMBERS = 2**17
_LEAST_VOLATILITY = 1e-3
_FIRST_LEVEL_STREAM = 16
# In deviations of a margin's move since the event before. A correction's bias from it is under 4% of the correction.
_CORRECTION_RAMP = 0.6
_FINE_STEPS, _FINE_STEP, _DAILY_STEP = 48, 0.1, 0.005


@lru_cache(maxsize=8)
def fused_script(problem: Problem) -> Script | None:
    """The product as a timeline, if the fused kernel takes it."""
    model, product = problem.model, problem.product
    if problem.is_settled or problem.pinned or product.has_decisions:
        return None
    if not (isinstance(product, Script) or product.european):
        return None
    if problem.barrier and model.is_black_scholes:
        return None  # the stepwise bridge is exact there, between two levels too, and times a rebate
    if not isinstance(product, Script) and (model.jumps or len(model.motions) > model.size):
        return None  # their tails are heavy, and only the stepwise solver has parity
    script = product if isinstance(product, Script) else as_script(product)
    return script if is_fusable(model, script) and model.spot_volatilities().min() > _LEAST_VOLATILITY else None


@dataclass(frozen=True, eq=False)
class Level:
    """The mean of a path's value under one plan, less that under another on the same noise."""

    number: int
    """Keys its random numbers."""
    skeleton: Skeleton
    plans: tuple[PathPlan, ...]
    roulette: Roulette | None = None
    baseline: float = 0.0
    """For `adjoints`."""

    @cached_property
    def path_seconds(self) -> float:
        runs = (self.roulette.usual_chance, 2.0) if self.roulette else (1.0, 1.0)
        plans = sum(count * _plan_nanoseconds(plan) for count, plan in zip(runs, self.plans, strict=False))
        return 1e-9 * (_noise_nanoseconds(self.skeleton) + plans)

    def values(self, noise: Noise) -> Array:
        if self.roulette:
            return self.roulette.corrections(self.plans[0], self.plans[1], noise)
        fine, *coarse = (path_values(plan, noise) for plan in self.plans)
        return fine - sum(coarse)

    @property
    def block(self) -> int:
        """The paths whose noise is drawn at once."""
        return max(power_of_two_below(_NOISE_NUMBERS / (self.skeleton.times.size * len(self.skeleton.mixing))), 64)

    def draws(self, seed: int, batch: Batch) -> Draws:
        keys = subkeys(
            np.array([stream_key(seed, _FIRST_LEVEL_STREAM + self.number)]),
            batch.replicates.start,
            len(batch.replicates),
        )
        return Draws(keys, batch.points.start, len(batch.points))

    def tasks(self, seed: int, points: range) -> list[Task]:
        memory = 2e7 + sum(plan.coefficients.vector.nbytes for plan in self.plans)
        batches = task_batches(points, self.path_seconds, 512)
        return [
            Task("paths", _sample, (self, seed, batch), batch.size * self.path_seconds, memory) for batch in batches
        ]


# Measured on one core of an AMD EPYC 7003, with about two thirds of a note's paths alive on average.
def _noise_nanoseconds(skeleton: Skeleton) -> float:
    assets = len(skeleton.mixing)
    dimensions = assets * (skeleton.times.size - 1)
    jumps = 50 + skeleton.jumps.intensity * skeleton.times[-1] * (150 + 25 * assets) if skeleton.jumps else 0.0
    return 10 + 9 * min(dimensions, 96) + dimensions * (3 + 0.05 * assets) + jumps


def _plan_nanoseconds(plan: PathPlan) -> float:
    structure, assets, motions = plan.structure, len(plan.coefficients.start), len(plan.root)
    programs, watches, cuts = (structure.nodes[:, column] for column in (arrays.PROGRAM, arrays.WATCH, arrays.CUTS))
    step = assets * (1.2 + 1.5 * (watches == arrays.BRIDGED)) + 3.0 * (structure.table_starts >= 0).sum(axis=1)
    noise = motions * ((1.8 + 0.15 * motions) * (structure.bridge[:, 1] > 0) + 1.5 * structure.has_own_noise)
    noise += 12.0 * len(structure.heston)
    events = np.where(programs >= 0, 2 + 2 * assets + 0.35 * np.diff(plan.tape.starts)[programs], 0.0)
    return float(((step + events) * (1 + cuts) + noise + (cuts > 0) * 5 + cuts * (16 + 3 * assets)).sum())


def _sample(level: Level, seed: int, batch: Batch) -> Sums:
    def sums_over(block: Batch) -> Sums:
        return Sums.of(level.values(level.skeleton.noise(level.draws(seed, block)))[None], block)

    with np.errstate(all="ignore"):
        return summed(threaded(sums_over, batch.split(level.block)))


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Makes a problem's grids and levels, each once."""

    problem: Problem
    script: Script
    monitoring: Monitoring | None
    rotation: Array

    @classmethod
    def of(cls, problem: Problem, rotation: Array | None = None) -> "Hierarchy":
        script = fused_script(problem)
        assert script is not None
        return cls(
            problem,
            script,
            monitoring_of(script, problem.model),
            rotation_for(problem) if rotation is None else rotation,
        )

    @cached_property
    def first_grids(self) -> list[PathGrid]:
        """Those that every solve samples. The last has all the dates."""
        grids = self.stepped_grids[: 1 if self.is_exact_on_its_dates else None]
        return grids if grids[-1].has_all_dates else [*grids, grids[-1].with_all_dates()]

    @cached_property
    def stepped_grids(self) -> list[PathGrid]:
        """Enough to show the bias of the steps, or of a bridge that stands in for dates."""
        grids = [PathGrid.coarsest(self.problem.model, self.script, self.monitoring)]
        is_stepped = not self.is_exact_on_its_dates
        # Close dates, watched or read, leave a smooth volatility too little bias to need a second look at it.
        is_daily = grids[0].steps >= _FINE_STEPS and grids[0].usual_step < _DAILY_STEP and not self.script.watch
        ends_fine = is_daily or len(grids[0].dates) > 30 * grids[0].steps
        if rough_assets(self.problem.model):
            # The leverage's miss is a second look already, and the expiries of quotes may have made the grid fine.
            ends_fine = grids[0].steps >= _FINE_STEPS
        elif self.has_heston:
            ends_fine |= grids[0].steps >= _FINE_STEPS and grids[0].usual_step < _FINE_STEP
        for _ in range(2 if is_stepped and not ends_fine else 1 if is_stepped or len(grids[0].dates) else 0):
            grids.append(grids[-1].refined())
        return grids

    @property
    def is_exact_on_its_dates(self) -> bool:
        """A bridge is exact for one asset beside one level, while its drift is constant."""
        model = self.problem.model
        if not (self.script.watch and self.monitoring):
            return model.is_black_scholes
        (asset, *ends), *others = self.monitoring.touch.levels
        is_plain = not (others or self.monitoring.touch.rebate or np.isfinite(ends).all())
        return model.is_black_scholes and is_plain and not model.jumps and len(set(model.carries[asset].values)) == 1

    def on(self, grid: PathGrid) -> Discretisation:
        if grid not in self._discretisations:
            self._discretisations[grid] = Discretisation(self.problem.model, self.script, self.monitoring, grid)
        return self._discretisations[grid]

    def skeleton(self, grid: PathGrid) -> Skeleton:
        model = self.problem.model
        assert model.jumps is None or isinstance(model.jumps, Merton)
        return Skeleton(grid.times, symmetric_root(model.correlation) @ self.rotation, model.jumps)

    @cached_property
    def starts_finest(self) -> bool:
        """Under a rough or random volatility, fine paths part from coarse ones: corrections are too noisy to add up.

        The first level then has the finest steps itself, and the corrections only bound their bias.
        """
        return self.first_grids[0].has_all_dates and (self.has_heston or bool(rough_assets(self.problem.model)))

    @property
    def has_heston(self) -> bool:
        return len(self.problem.model.motions) > self.problem.model.size

    @cached_property
    def reads_one_law(self) -> bool:
        """Whether all that counts is one rough asset's last spot, whose law the leverage's miss has judged."""
        model, events = self.problem.model, self.script.timeline.events
        is_plain = model.size == 1 and not (self.has_heston or self.monitoring or model.has_cash_falls or model.jumps)
        return is_plain and self.starts_finest and not any(event.assets for event in events[:-1] if event.time > 0)

    @cached_property
    def coarsest_level(self) -> Level:
        return self._plain_level(self.first_grids[0], self.first_grids[0])

    def _plain_level(self, grid: PathGrid, knots: PathGrid) -> Level:
        return Level(0, self.skeleton(knots), (self.on(grid).plan(knots.times, survival=True),))

    def level(self, grids: Sequence[PathGrid], number: int) -> Level:
        if number == 0:
            if not self.starts_finest:
                return self.coarsest_level
            return self._plain_level(grids[-1], grids[0 if grids[0].steps >= _FINE_STEPS else 1])
        fine, coarse = grids[number], grids[number - 1]
        plans = tuple(self.on(grid).plan(coarse.times, self.ramps(_CORRECTION_RAMP)) for grid in (fine, coarse))
        level = Level(number, self.skeleton(coarse), plans)
        if not self.is_exact_on_its_dates or coarse.has_all_dates:
            return level
        with np.errstate(all="ignore"):
            return replace(
                level, roulette=Roulette.of(plans[1], level.skeleton.noise(draws_of(0, Stream.PROBE, 0, 1024)))
            )

    def ramps(self, share: float) -> dict[float, Array]:
        return {time: share * deviations for time, deviations in self._margin_deviations.items()}

    @cached_property
    def _margin_deviations(self) -> dict[float, Array]:
        """By event time: how far each step's margin moves from the event before, as a few paths show it."""
        first = self.on(self.first_grids[0])
        stepped = {
            node: event for node, event in first.events.items() if node and any(each.is_step for each in event.switches)
        }
        if not stepped:
            return {}
        plan, model, found, before = first.plan(first.grid.times), self.problem.model, {}, 0.0
        history = next(histories(plan, self.skeleton(first.grid).noise(draws_of(0, Stream.PROBE, 0, 128))))
        for node, event in stepped.items():
            spots = np.exp(history.x[node + 1]) + model.escrow(event.time)[:, None]
            state = [history.states[node, first.states.index(each.name)] for each in event.state_in]
            pairs = zip(event.switches, event.margins(0.0, spots, state), strict=True)
            deviations = np.array([robust_deviation(margin) if switch.is_step else 0.0 for switch, margin in pairs])
            found[event.time], before = deviations * math.sqrt(1 - before / event.time), event.time
        return found

    @cached_property
    def _discretisations(self) -> dict[PathGrid, Discretisation]:
        return {}

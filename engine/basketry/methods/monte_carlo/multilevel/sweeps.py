"""Samples a level's reverse sweeps, as tasks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from basketry.execution import Round, Rounds, Task
from basketry.methods.monte_carlo.blocks import Batch, power_of_two_below, threaded
from basketry.methods.monte_carlo.multilevel.levels import Level
from basketry.numerics.arrays import Array
from basketry.simulation.fused.paths import adjoints

Adjoints = list[tuple[Array, Array]]
"""For each of a level's plans, the coefficients' adjoints and the normals' moments, by replicate."""

SWEEP_REPLICATES = 16
_SWEEP_COST = 2.6  # of a forward run, measured
_TASK_SECONDS = 0.1


def _sweep(level: Level, seed: int, kept: slice, batch: Batch) -> Adjoints:
    def sums_over(block: Batch) -> Adjoints:
        noise = level.skeleton.noise(level.draws(seed, block))
        return [adjoints(plan, noise, len(block.replicates), level.baseline) for plan in level.plans]

    blocks, size = batch.split(level.block), len(level.plans[0].coefficients.start)
    shapes = [(plan.coefficients.vector[kept].shape, (2, size, len(plan.root))) for plan in level.plans]
    totals = [(np.zeros((len(batch.replicates), *one)), np.zeros((len(batch.replicates), *two))) for one, two in shapes]
    with np.errstate(all="ignore"):
        for first in range(0, len(blocks), 8):  # a few at a time bounds the memory
            for block, sums in zip(blocks[first:], threaded(sums_over, blocks[first : first + 8]), strict=False):
                rows = np.array(block.replicates) - batch.replicates.start
                for total, part in zip(totals, sums, strict=True):
                    total[0][rows] += part[0][:, kept]
                    total[1][rows] += part[1]
    return totals


@dataclass(frozen=True)
class _Means:
    batches: Sequence[Batch]
    points: int

    def __call__(self, outputs: list[Adjoints]) -> Adjoints:
        means = [
            (np.zeros((SWEEP_REPLICATES, *one.shape[1:])), np.zeros((SWEEP_REPLICATES, *two.shape[1:])))
            for one, two in outputs[0]
        ]
        for batch, output in zip(self.batches, outputs, strict=True):
            for mean, part in zip(means, output, strict=True):
                mean[0][batch.replicates] += part[0] / self.points
                mean[1][batch.replicates] += part[1] / self.points
        return means


def swept(level: Level, seed: int, kept: slice, points: int) -> Rounds[Adjoints]:
    """For each plan, the `kept` mean adjoints and the moments by replicate."""
    seconds = _SWEEP_COST * level.path_seconds
    most = max(power_of_two_below(max(_TASK_SECONDS, SWEEP_REPLICATES * points * seconds / 256) / seconds), 64)
    batches = Batch(range(SWEEP_REPLICATES), range(points)).split(most)
    memory = 1e8 + 16 * SWEEP_REPLICATES * sum(plan.coefficients.vector.size for plan in level.plans)
    tasks = [Task("greeks", _sweep, (level, seed, kept, batch), batch.size * seconds, memory, 0) for batch in batches]
    return (yield Round(tasks, _Means(batches, points)))


def points_within(level: Level, seconds: float) -> int:
    """One or three times a power of two, which keeps Sobol points balanced and blocks whole."""
    count = seconds / (SWEEP_REPLICATES * _SWEEP_COST * level.path_seconds)
    power = max(power_of_two_below(1.2 * count), 32)
    return power * 3 // 2 if count > 1.4 * power else power

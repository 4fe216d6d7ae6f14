"""Kinks and steps averaged over the cells that they cross, so that errors do not depend on where the nodes fall.

A switch is where a *margin* changes sign. The margin is taken as linear across a cell, which turns an average over a
cell in any number of dimensions into a closed form in one.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from basketry.numerics.arrays import Array, Integers
from basketry.numerics.jit import kernel
from basketry.numerics.vector_math import normal_cdf, normal_density
from basketry.scripting import Program
from basketry.scripting.operations import COMPARISONS, ON_ARRAYS, Operation, Values

# In cells: a Gaussian this wide has nothing left at the frequency of the grid.
_GAUSSIAN_WIDTH = 0.85
_GAUSSIAN_REACH, _CELL_REACH = 5.5, 2.0


class Smoothed(NamedTuple):
    """A quantity at the nodes, and what stands for it on the grid."""

    sharp: Values
    smooth: Values

    @classmethod
    def of(cls, values: Values) -> "Smoothed":
        return cls(values, values)


@dataclass(frozen=True)
class Smoother:
    """With `positive`, plain cell averages. Otherwise a kernel of sixth order, which leaves extrapolation clean."""

    positive: bool
    axes: tuple[int, ...]  # those of the arrays along which values vary continuously

    def extreme(self, sign: float, left: Smoothed, right: Smoothed) -> Smoothed:
        """The larger of the two for a sign of 1, and the smaller for -1."""
        margin = np.asarray(np.subtract(left.sharp, right.sharp))
        chosen = np.where(sign * margin > 0, left.smooth, right.smooth)
        sharp = (np.maximum if sign > 0 else np.minimum)(left.sharp, right.sharp)
        return Smoothed(sharp, chosen + sign * self.excess(margin))

    def step(self, margin: Array, sharp: Values) -> Array:
        """The share of each cell in which `margin` is positive. `sharp` is 1 or 0 at the node itself."""
        if self._has_plateau(margin):
            return np.asarray(sharp, dtype=float)
        excess = self.excess(margin, is_step=True)
        return np.where(excess == 0, sharp, np.where(margin > 0, 1 + excess, -excess))

    def _varying(self, margin: Array) -> list[int]:
        return [axis for axis in self.axes if axis < margin.ndim and margin.shape[axis] > 1]

    def _has_plateau(self, margin: Array) -> bool:
        """A margin that stays at zero, as that of max(S - K, 0) > 0, does not cross it."""
        tied = margin == 0
        if not tied.any():
            return False
        lines = (np.moveaxis(tied, axis, 0) for axis in self._varying(margin))
        return any((line[1:] & line[:-1]).any() for line in lines)

    def excess(self, margin: Array, is_step: bool = False) -> Array:
        """What averaging adds to max(margin, 0), or to a step on its positive side. Even in the margin."""
        flat, axes = np.ascontiguousarray(margin, dtype=float).reshape(-1), self._varying(margin)
        lines = [(margin.shape[axis], math.prod(margin.shape[axis + 1 :])) for axis in axes]
        return _excess(flat, np.array(lines, dtype=np.int64).reshape(-1, 2), self.positive, is_step).reshape(
            margin.shape
        )


@kernel
def _excess(margin: Array, lines: Integers, positive: bool, is_step: bool) -> Array:
    """`lines` has the length and the stride of each axis along which the margin varies."""
    excess, largest = np.zeros(len(margin)), np.zeros(len(margin))
    for axis in range(len(lines)):
        length, stride = lines[axis, 0], lines[axis, 1]
        for first in range(0, len(margin), length * stride):
            for position in range(length):
                below, above = stride * (position > 0), stride * (position < length - 1)
                share = 0.5 if below == above else 1.0
                for node in range(first + position * stride, first + (position + 1) * stride):
                    change = (share * (margin[node + above] - margin[node - below])) ** 2
                    excess[node] += change
                    largest[node] = max(largest[node], change)
    reach = _CELL_REACH if positive else _GAUSSIAN_REACH
    for node in range(len(margin)):
        distance, variation = abs(margin[node]), excess[node]
        if not (distance**2 < reach**2 * variation and 1e-280 < variation < math.inf):
            excess[node] = 0.0
        elif positive:
            excess[node] = _cell_excess(distance, largest[node], variation, is_step)
        else:
            excess[node] = _gaussian_excess(distance, _GAUSSIAN_WIDTH * math.sqrt(variation), is_step)
    return excess


@kernel(inline=True)
def _gaussian_excess(distance: float, width: float, is_step: bool) -> float:
    """The kernel is the normal density times (15 - 10 z^2 + z^4) / 8."""
    score = distance / width
    if is_step:
        return normal_density(score) * score * (7 - score**2) / 8 - normal_cdf(-score)
    return width * (normal_density(score) * (3 + score**2) / 8 - score * normal_cdf(-score))


@kernel(inline=True)
def _blurred_integral(offset: float, blur: float, is_step: bool) -> float:
    score = offset / blur
    if is_step:
        return -blur * (score * normal_cdf(score) + normal_density(score))
    return blur**2 * ((score**2 + 1) * normal_cdf(score) + score * normal_density(score)) / 2


@kernel(inline=True)
def _cell_excess(distance: float, largest: float, total: float, is_step: bool) -> float:
    """The kernel is a box for the axis that crosses fastest, blurred by a Gaussian for the boxes of all others."""
    box, blur = math.sqrt(largest), math.sqrt(max(total - largest, 1e-12 * largest) / 12)
    near, far = box / 2 - distance, -box / 2 - distance
    return (_blurred_integral(near, blur, is_step) - _blurred_integral(far, blur, is_step)) / box


class SmoothedRun:
    """Evaluates a formula's or an event's program on a grid, with its switches smoothed.

    A step listed in `forced` takes that outcome wherever a cell straddles it, and `weight` is then the share of each
    cell that has all those outcomes. Summing over outcomes smooths what is not linear in a step, such as state.
    """

    def __init__(
        self,
        program: Program,
        smoother: Smoother,
        variables: Mapping[str, Values],
        spots: Sequence[Values],
        forced: Mapping[int, bool] | None = None,
    ) -> None:
        self.variables = dict(variables)
        self.weight: Values = 1.0
        self._program, self._smoother, self._spots = program, smoother, spots
        self._forced = forced or {}
        self._weighed: set[int] = set()
        self._switches = {switch.instruction: switch.is_step for switch in program.switches}

    def evaluate(self, wanted: Sequence[int]) -> list[Array]:
        computed: dict[int, Smoothed] = {}
        with np.errstate(all="ignore"):
            for index, last_read in self._program.schedule(wanted):
                operands = [computed[operand] for operand in self._program.instructions[index].operands]
                computed[index] = self._instruction(index, operands)
                for operand in last_read:
                    del computed[operand]
        if not all(np.isfinite(computed[index].sharp).all() for index in wanted):
            self._program.evaluate(wanted, self.variables, self._spots)  # raises the refusal that names the line
        return [np.where(np.isfinite(computed[i].smooth), computed[i].smooth, computed[i].sharp) for i in wanted]

    def _instruction(self, index: int, operands: list[Smoothed]) -> Smoothed:
        operation, _, _, source = self._program.instructions[index]
        if operation is Operation.NUMBER:
            return Smoothed.of(float(source))
        if operation is Operation.VARIABLE:
            return Smoothed.of(self.variables[str(source)])
        if operation is Operation.SPOT:
            return Smoothed.of(self._spots[int(source)])
        if index in self._switches and not self._switches[index]:
            return self._smoother.extreme(1.0 if operation is Operation.MAX else -1.0, *operands)
        sharp = ON_ARRAYS[operation](*(operand.sharp for operand in operands))
        if index in self._switches:
            return self._step(index, np.subtract(operands[0].sharp, operands[1].sharp), sharp)
        if operation in COMPARISONS or all(operand.smooth is operand.sharp for operand in operands):
            return Smoothed.of(sharp)
        return Smoothed(sharp, ON_ARRAYS[operation](*(operand.smooth for operand in operands)))

    def _step(self, index: int, margin: Array, sharp: Array) -> Smoothed:
        share = self._smoother.step(np.asarray(margin), sharp)
        if index not in self._forced:
            return Smoothed(sharp, share)
        outcome, straddles = self._forced[index], share != sharp
        if index not in self._weighed:
            self._weighed.add(index)
            self.weight = self.weight * np.where(straddles, share if outcome else 1 - share, 0.5)
        return Smoothed.of(np.where(straddles, float(outcome), sharp))

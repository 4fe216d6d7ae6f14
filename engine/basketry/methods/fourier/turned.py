"""Lattices on whitened axes, turned and shifted at random so that no kink runs along a row of nodes."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len

from basketry.methods.fourier.lattice import Lattice, exercise_dates, smoothing_cells
from basketry.methods.fourier.payoff import claim_of, directions, kink_normals
from basketry.methods.fourier.process import Increment
from basketry.methods.fourier.symbol import STENCIL_RADIUS
from basketry.methods.fourier.tails import ChernoffTails
from basketry.numerics.arrays import Array, Integers
from basketry.problem import Option, Problem

REPLICATES = 4
_CANDIDATES = 10 * REPLICATES
_HARMONICS = np.arange(1.0, 33.0)[:, None]
_STAGES_BY_AXES = {1: 1, 2: 2, 3: 3, 4: 10}


@dataclass(frozen=True, eq=False)
class WhitenedAxes:
    """What all the turned lattices of one problem share."""

    problem: Problem
    root: Array
    """One standard deviation at maturity along each independent direction, as columns of log spots."""
    tails: ChernoffTails
    allowance: float
    """The part of the tolerance that is given to the tails: more on many axes, where reach is dear."""

    @classmethod
    def of(cls, problem: Problem) -> "WhitenedAxes":
        tails, seen = ChernoffTails.of(problem, _stages(problem)), directions(problem)
        variances, vectors = np.linalg.eigh(tails.increments[-1].along(seen).total_covariance)
        random = variances > max(1e-13 * variances[-1], 1e-20)
        root = seen.T @ (vectors[:, random] * np.sqrt(variances[random])) if random.any() else 1e-10 * seen[:1].T
        return cls(problem, root, tails, problem.tolerance * min(0.003 * 3 ** (root.shape[1] - 1), 0.25))

    @property
    def axes(self) -> int:
        return self.root.shape[1]

    @property
    def spans_payoff(self) -> bool:
        """Every move of the spots that the payoff can see is a move along the axes."""
        return self.axes == len(directions(self.problem)) and self.tails.increments[-1].deviations.max() > 1e-6

    @property
    def _smoothing_pays(self) -> bool:
        """It adds more error than it removes on three axes, and on two for a kink beside a ridge or a peaked law."""
        claim = claim_of(self.problem)
        rough = self.problem.model.jumps is not None or (isinstance(claim, Option) and claim.on in ("max", "min"))
        return self.axes <= (1 if rough and not claim.is_discontinuous else 2)

    def widths(self) -> Array:
        """Of each stage's window along each axis before turning, in standard deviations."""
        return self.tails.reach(self.root, np.linalg.pinv(self.root).astype(float), self.allowance).sum(axis=-1)

    def lattices(self, spacing: float, seed: int) -> tuple[Lattice, ...]:
        """Replicates with nodes `spacing` standard deviations apart, whose errors are independent."""
        generator = np.random.default_rng([seed, self.axes])
        bases = spacing * self.root @ self._turns(spacing, generator)
        reach = self.tails.reach(
            np.hstack(list(bases)), np.vstack(list(np.linalg.pinv(bases))), self.allowance, REPLICATES
        )
        return tuple(
            self._lattice(basis, spacing, generator.random(self.axes) - 0.5, own)
            for basis, own in zip(bases, np.split(with_margin(reach), REPLICATES, axis=1), strict=True)
        )

    def _turns(self, spacing: float, generator: np.random.Generator) -> Array:
        """The trapezoid rule errs where a whole-number frequency lies near a kink's normal: avoid the low ones."""
        if self.axes == 1:
            return np.ones((REPLICATES, 1, 1))
        turns = np.linalg.qr(generator.standard_normal((_CANDIDATES, self.axes, self.axes)))[0]
        normals = (kink_normals(self.problem) @ self.root @ turns)[:, :, None, :] + 1e-150
        normals /= np.abs(normals).max(axis=-1, keepdims=True)
        nearest = np.rint(_HARMONICS * normals)
        squares = np.einsum("...i,...i", nearest, nearest)
        misses = squares - np.einsum("...i,...i", nearest, normals) ** 2 / np.sum(normals**2, axis=-1)
        harm = np.sum((squares * (1 + 2 * (np.pi / spacing) ** 2 * misses)) ** -2, axis=(1, 2))
        return turns[np.argsort(harm, kind="stable")[:REPLICATES]]

    def _lattice(self, basis: Array, spacing: float, offset: Array, reach: Array) -> Lattice:
        starts, shapes = _windows(offset - reach[..., 0], offset + reach[..., 1])
        smoothing = smoothing_cells(np.full(self.axes, spacing)) * self._smoothing_pays
        ceiling = self.tails.ceiling(self.problem.tolerance)
        return Lattice(self.problem, basis, offset, self.tails.stages, starts, shapes, ceiling, smoothing)


def with_margin(reach: Array) -> Array:
    """A step's kernel is a few cells wide however short the step, which matters most in the early stages."""
    return np.concatenate([np.hypot(reach[:-1], STENCIL_RADIUS), np.maximum(reach[-1:], STENCIL_RADIUS)])


def _stages(problem: Problem) -> Array:
    """Each new window costs a new symbol. It saves most on many axes, and little where jumps reach far at once."""
    dates = exercise_dates(problem, 8 if claim_of(problem).american else None) / problem.maturity
    count = min(len(dates), _STAGES_BY_AXES[min(len(directions(problem)), 2 if problem.model.jumps else 4)])
    return dates[np.ceil(np.arange(1, count + 1) * len(dates) / count).astype(int) - 1]


def _windows(lowest: Array, highest: Array) -> tuple[Integers, Integers]:
    """Nested windows whose cells cover these ranges, of sizes that transform quickly."""
    firsts = np.rint(lowest).astype(np.int64)
    needed = np.rint(highest).astype(np.int64) - firsts + 1
    last = needed.shape[1] - 1
    shapes = np.array(
        [[next_fast_len(nodes, axis == last) for axis, nodes in enumerate(row)] for row in needed.tolist()]
    )
    starts = firsts - (shapes - needed) // 2
    for stage in reversed(range(len(starts) - 1)):
        shapes[stage] = np.minimum(shapes[stage], shapes[stage + 1])
        starts[stage] = np.clip(starts[stage], starts[stage + 1], starts[stage + 1] + shapes[stage + 1] - shapes[stage])
    return starts, shapes


def sharpness(problem: Problem, lattice: Lattice, date_count: int | None) -> float:
    """How well the nodes resolve a typical step, or a far shorter last one: -log of its symbol at the top frequency."""
    edges = np.concatenate([[0.0], exercise_dates(problem, date_count)])
    typical = np.argsort(np.diff(edges), kind="stable")[(len(edges) - 2) // 2]
    typical = len(edges) - 2 if 2 * (edges[-1] - edges[-2]) < edges[typical + 1] - edges[typical] else typical
    step = Increment.between(problem.model, edges[typical], edges[typical + 1]).along(lattice.reader)
    return float(-step.cumulants(1j * np.pi).real.max())

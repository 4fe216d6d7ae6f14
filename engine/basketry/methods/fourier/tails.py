"""How far a grid must reach, and what is lost beyond it, from Chernoff bounds on the cumulant function.

A path that leaves a periodic grid loses its own payoff and picks up the one at the opposite face. Both are
counted, so that a call's growth cannot wrap round unnoticed, however fat the tail that leads to it.
"""

from dataclasses import dataclass

import numpy as np

from basketry.methods.fourier.lattice import Lattice
from basketry.methods.fourier.payoff import claim_of, growth
from basketry.methods.fourier.process import Increment, known_path
from basketry.numerics.arrays import Array
from basketry.problem import Problem

_TILTS = np.geomspace(0.03, 60.0, 64)
_SIDES = np.array([-1.0, 1.0])
# The bound leaves out a factor 1 / (distance x sqrt(2 pi)), doubled for a path's highest point: 0.2 at four deviations.
_BOUND_TO_ESTIMATE = 0.2
_SHALLOWEST_TAIL, _DEEPEST_TAIL = 1e-3, 1e-16


@dataclass(frozen=True, eq=False)
class ChernoffTails:
    """The terms of a payoff's growth, and the law of the log spots up to the end of each stage."""

    powers: Array
    log_means: Array
    """Of each term, discounted, on the date when it is largest."""
    stages: Array
    increments: list[Increment]

    @classmethod
    def of(cls, problem: Problem, stages: Array) -> "ChernoffTails":
        model, terms, times = problem.model, growth(problem), stages * problem.maturity
        increments = [Increment.between(model, 0.0, time) for time in times]
        moments = np.array([each.along(terms.powers).cumulants() for each in increments])
        log_means = known_path(model, times) @ terms.powers.T + moments + np.log(model.discount(times))[:, None]
        if not claim_of(problem).european:
            log_means = np.vstack([log_means, terms.powers @ np.log(model.spots)])
        return cls(terms.powers, terms.log_sizes + log_means.max(axis=0), stages, increments)

    @property
    def size(self) -> float:
        """Roughly the most that the claim could be worth."""
        return float(np.exp(min(self.log_means.max(), 600.0)))

    def ceiling(self, tolerance: float) -> float:
        """The largest payoff whose rounding error does no harm."""
        return max(1e13 * tolerance, 1e6 * self.size)

    def reach(self, basis: Array, reader: Array, allowance: float, grids: int = 1) -> Array:
        """The cells needed below and above the known path, by stage, axis and side, for `grids` side by side."""
        allowance = float(np.clip(allowance, _DEEPEST_TAIL * self.size, _SHALLOWEST_TAIL * self.size))
        shares = self.stages**2 / np.sum(self.stages**2) * grids / (2 * len(reader))
        tilts, log_losses = self._tilted(reader)
        excess = log_losses - np.log(allowance * shares)[:, None, None, None, None]
        reach = np.zeros((len(self.stages), len(reader), 2))
        for _ in range(20):
            needed = ((excess + self._wrap_gain(basis, reach)) / tilts).min(axis=-1).max(axis=-1)
            needed, previous = np.maximum.accumulate(np.clip(needed, 0.0, 1e9)), reach
            reach = needed
            if (needed <= 1.005 * previous).all():
                break
        return reach

    def loss(self, lattice: Lattice, problem: Problem) -> float:
        """The error from the lattice's finite windows and from its ceiling."""
        positions = lattice.positions(problem, self.stages * problem.maturity, self.stages * lattice.anchor.maturity)
        below = positions - lattice.starts + 0.5
        reach = np.stack([below, lattice.shapes - below], axis=-1)
        tilts, log_losses = self._tilted(lattice.reader)
        exponents = log_losses + self._wrap_gain(lattice.basis, reach) - tilts * reach[..., None, None]
        return float(np.exp(np.minimum(exponents.min(axis=-1).max(axis=-1), 600.0)).sum()) + self._above(lattice)

    def _above(self, lattice: Lattice) -> float:
        terms, tilts = self.increments[-1].along(self.powers), _TILTS[:, None]
        moments = terms.cumulants(1 + tilts) - (1 + tilts) * terms.cumulants()
        exponents = self.log_means + moments + tilts * (self.log_means - np.log(lattice.ceiling))
        return float(np.exp(np.minimum(exponents.min(axis=0), 600.0)).sum())

    def _wrap_gain(self, basis: Array, reach: Array) -> Array:
        """The log of the factor by which each term grows when a path reappears at the opposite face."""
        slopes = np.maximum(-_SIDES[:, None] * (self.powers @ basis).T[:, None, :], 0.0)
        return (slopes * reach.sum(axis=-1)[..., None, None])[..., None]

    def _tilted(self, reader: Array) -> tuple[Array, Array]:
        """A term loses exp(log_loss - tilt x distance) beyond a face, by stage, axis, side, term and tilt."""
        axes = len(reader)
        laws = [each.along(np.vstack([reader, self.powers])) for each in self.increments]
        tilts = np.maximum([law.deviations[:axes] for law in laws], 1e-3)[..., None, None, None] ** -1 * _TILTS
        signed = _SIDES[:, None, None] * tilts

        def added_variance(matrices: Array) -> Array:
            own = np.diagonal(matrices, axis1=1, axis2=2)[:, :axes, None, None, None]
            return signed * matrices[:, :axes, None, axes:, None] + 0.5 * signed**2 * own

        added, last = added_variance(np.array([law.covariance for law in laws])), laws[-1]
        if last.jumps is not None:
            plain = (last.jump_mean + 0.5 * np.diag(last.jump_covariance))[axes:, None]
            moved = signed * last.jump_mean[:axes, None, None, None] + added_variance(last.jump_covariance[None])
            jumps = last.jump_exponent(plain + moved) - last.jump_exponent(plain)
            added = added + self.stages[:, None, None, None, None] * jumps
        return tilts, np.clip(added, 0.0, 1e12) + self.log_means[:, None] + np.log(_BOUND_TO_ESTIMATE)

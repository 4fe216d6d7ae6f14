"""Basis functions of one level, which follow a payoff's kinks where polynomials cannot."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import median_filter

from basketry.methods.bsde.levels import PayoffIndex
from basketry.numerics.arrays import Array
from basketry.problem import Payoff

KNOTS = 512
_MARGIN = KNOTS // 2
"""The profile goes on for this many knots on either side, to be smoothed and shifted."""
# Smoothed payoffs: their shifts and their width, in deviations of the level over the remaining time.
_SHIFTS = np.linspace(-3.0, 3.0, 9)
_WIDTH = 0.6

_ENVELOPE_WIDTH = 1.1
_BUMPS = 14
SHAPES = len(_SHIFTS) + _BUMPS
IS_BUMP = np.arange(SHAPES) >= len(_SHIFTS)


@dataclass(frozen=True, eq=False)
class Shapes:
    """Copies of the payoff, smoothed and shifted by the level's spread to maturity, and bumps that stand still."""

    level: PayoffIndex
    softness: float
    """An extreme's temperature a year from maturity."""
    origin: float
    spacing: float
    usual_range: tuple[float, float]
    profile: Array
    horizons: Array
    """Rising years to maturity, at which `drifts` and `paces` were measured."""
    drifts: Array
    paces: Array

    @classmethod
    def measured(
        cls, level: PayoffIndex, softness: float, claim: Payoff, times: Array, paths: Array, scale: float
    ) -> "Shapes":
        """From `paths` of log spots at `times`, for payoffs of about `scale`."""
        horizons, final = (claim.maturity - times)[-2::-1], level.at(paths[-1])
        levels = np.array(
            [level.at(spots, softness * np.sqrt(left)) for spots, left in zip(paths[-2::-1], horizons, strict=True)]
        )
        low, high = min(levels.min(), final.min()), max(levels.max(), final.max())
        reach = max(0.35 * (high - low), 1e-3 * abs(high), 1e-3)
        origin, spacing = low - reach, (high - low + 2 * reach) / (KNOTS - 1)
        profile = level.profile(claim, paths[0, :, 0], origin + spacing * np.arange(-_MARGIN, KNOTS + _MARGIN))
        moves = final - levels
        drifts, paces = moves.mean(axis=1) / horizons, moves.std(axis=1) / np.sqrt(horizons)
        usual = np.quantile([final, levels[-1]], [0.002, 0.998])
        profile = np.clip(profile / scale, -1e6, 1e6)
        return cls(level, softness, origin, spacing, (usual[0], usual[1]), profile, horizons, drifts, paces)

    @property
    def spread(self) -> float:
        """The level's deviation at maturity, seen from today."""
        return max(float(self.paces[-1] * np.sqrt(self.horizons[-1])), 20 * self.spacing)

    def temperatures(self, remaining: Array) -> Array:
        return self.softness * np.sqrt(remaining)

    def _smoothed(self, profile: Array, width: float, shifts: Array, remaining: Array) -> Iterator[Array]:
        deviations = np.interp(remaining, self.horizons, self.paces) * np.sqrt(remaining) / self.spacing
        drifts = np.interp(remaining, self.horizons, self.drifts) * remaining / self.spacing
        # The lattice's own heat kernel is positive at any width, so narrow ones do not ring.
        decay = 1 - np.cos(np.pi * np.arange(len(profile)) / len(profile))
        smoothed = fft.idct(fft.dct(profile) * np.exp(-np.outer((width * deviations) ** 2, decay)))
        windows, rows = sliding_window_view(smoothed, KNOTS, axis=1), np.arange(len(remaining))
        for shift in shifts:
            starts = np.clip(_MARGIN + drifts + shift * deviations, 0, 2 * _MARGIN - 1)
            cells, weights = starts.astype(int), (starts % 1)[:, None]
            yield (1 - weights) * windows[rows, cells] + weights * windows[rows, cells + 1]

    def payoffs(self, remaining: Array) -> Iterator[Array]:
        """Each smoothed payoff in turn, by time and knot."""
        return self._smoothed(self.profile, _WIDTH, _SHIFTS, remaining)

    @property
    def bumps(self) -> Array:
        """By bump and knot."""
        centres, gap = np.linspace(*self.usual_range, _BUMPS, retstep=True)
        distances = (self.origin + self.spacing * np.arange(KNOTS) - centres[:, None]) / max(gap, 4 * self.spacing)
        return np.exp(-0.5 * np.minimum(distances**2, 100.0))

    def splines(self, amounts: Array, remaining: Array) -> Array:
        """The sum of the shapes, by time and knot, given their `amounts` by shape and time."""
        smoothed = zip(amounts[:-_BUMPS], self.payoffs(remaining), strict=True)
        return sum((amount[:, None] * payoff for amount, payoff in smoothed), amounts[-_BUMPS:].T @ self.bumps)

    def envelope(self, remaining: Array) -> Array:
        """Where the value bends, by time and knot. There the mix of assets behind a level matters most."""
        bends = np.pad(np.abs(np.diff(self.profile, 2)), 1)
        # A kink or a step bends far more than its surroundings, which a log level alone would curve.
        bends = np.maximum(bends - 3 * median_filter(bends, 9), 0.0)
        (smoothed,) = self._smoothed(bends, _ENVELOPE_WIDTH, np.zeros(1), remaining)
        peaks = np.maximum(smoothed.max(axis=1), 1e-6)
        return smoothed * (np.sqrt(remaining / self.horizons[-1]) / peaks)[:, None]

    def at(self, remaining: float, log_spots: Array) -> tuple[Array, Array]:
        """A column for each shape, and the envelope, at points that share a time."""
        times = np.array([remaining])
        positions = (self.level.at(log_spots, self.temperatures(times)[0]) - self.origin) / self.spacing
        tables = np.vstack([*self.payoffs(times), self.bumps, self.envelope(times)])
        cells = np.clip(positions, 0, KNOTS - 2).astype(int)
        columns = tables[:, cells] + (positions - cells) * (tables[:, cells + 1] - tables[:, cells])
        return columns[:-1].T, columns[-1]

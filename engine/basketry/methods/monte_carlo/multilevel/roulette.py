"""Russian roulette for the correction from a bridge to the true dates.

Where steps are exact, the dates change only those paths that pass near the level and care. Each path is run on the
dates with a chance that follows its stake in the level, and counts for one over that chance, so nothing is biased.
"""

from typing import NamedTuple

import numpy as np

from basketry.numerics.arrays import Array
from basketry.simulation.fused.arrays import SHIFT, Noise, PathCoefficients, PathPlan
from basketry.simulation.fused.paths import path_values, selected, spare_uniforms

# In a step's deviations. A path's stake is what it gains or loses if the level lies so much further off.
_PROBING_SHIFT = 0.25
_LEAST_CHANCE = 1 / 24


class Roulette(NamedTuple):
    shifted: PathPlan
    sure_stake: float
    """From which a path is always run."""
    usual_chance: float = 1.0

    @classmethod
    def of(cls, bridged: PathPlan, probe: Noise) -> "Roulette":
        own = bridged.coefficients
        market = PathCoefficients.over(own.vector.copy(), *own.by_asset.shape[::2])
        market.by_node[:, SHIFT] += _PROBING_SHIFT
        shifted = bridged._replace(coefficients=market)
        stakes = np.abs(path_values(shifted, probe) - path_values(bridged, probe))
        roulette = cls(shifted, max(0.25 * float(stakes.max()), 1e-300))
        return roulette._replace(usual_chance=float(roulette._chances(stakes).mean()))

    def _chances(self, stakes: Array) -> Array:
        """A small stake is about the chance of a touch, whose root is the correction's deviation."""
        return np.clip(np.sqrt(stakes / self.sure_stake), _LEAST_CHANCE, 1.0)

    def corrections(self, dated: PathPlan, bridged: PathPlan, noise: Noise) -> Array:
        coarse = path_values(bridged, noise)
        chances = self._chances(np.abs(path_values(self.shifted, noise) - coarse))
        kept, corrections = np.flatnonzero(spare_uniforms(noise) < chances), 0.0 * coarse
        corrections[kept] = (path_values(dated, selected(noise, kept)) - coarse[kept]) / chances[kept]
        return corrections

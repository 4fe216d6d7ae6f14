"""The dates that a sequence of Bermudans must share, if their limit is to be the American price.

Exercise gathers where a dividend falls or a curve steps, and may go on for only a short time s afterwards. Dates
further apart than s all miss it, and agree on a wrong price. With a gain that decays at the rate g from the time t,
stopping a drifting Brownian motion shows that about 0.05 g s^1.5 / sqrt(t) is at stake. So steps shrink towards such a
date until that is a small share of the tolerance, and what is left goes into the bar.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from basketry.numerics.arrays import Array
from basketry.problem import Curve, Model

_GRADING = 4.0
_MOST_GRADES = 8
_LONGEST_STEP_SHARE = 1 / 8
# Of g step^1.5 / sqrt(t), once each step is cut in four: three times the most that the model above leaves unseen.
_UNSEEN = 0.004
_TOLERANCE_SHARE = 0.05
_SHARP_CHANGE = 0.27
_MOST_MILD_PILLARS = 40
# Paths that exercise after one pillar are gone by the next, so what many pillars hide does not add up.
_MOST_COUNTED = 8


class Pillars(NamedTuple):
    times: Array
    """Rising, strictly between today and maturity."""
    grades: tuple[int, ...]
    """How often the step is cut after each sharp change, and last before maturity."""
    unseen: float
    """The value of exercise that may still fall between the dates."""


def american_pillars(model: Model, maturity: float, size: float, tolerance: float, grades: tuple[int, ...]) -> Pillars:
    """`size` is that of the amounts exchanged. Earlier `grades` are kept where they fit, so that bumps are smooth."""
    starts, rate = np.array([0.0, *model.breakpoints(maturity)]), cast(Curve, model.rate)
    if len(starts) == 1 and rate.values[0] >= 0:
        return Pillars(starts[1:], (), 0.0)
    rates = np.tile(rate.at(starts), (model.size + 1, 1))
    rates[1:] -= [carry.at(starts) for carry in model.carries]
    decay = np.abs(rates).max(axis=0)
    sharp = np.abs(np.diff(rates)).max(axis=0) > _SHARP_CHANGE * decay[1:]
    sharp = np.flatnonzero(sharp | np.isin(starts[1:], model.ex_times)) + 1
    kept = starts[1:] if len(starts) <= _MOST_MILD_PILLARS else starts[sharp]
    edges = np.concatenate([[0.0], kept, [maturity]])
    lengths = np.diff(edges)
    # With the rate and a yield both negative, exercise pays in a band that may open only shortly before maturity.
    has_band = max(rates[0, -1], rates[1:, -1].min()) < 0
    origins, decays = np.append(starts[sharp], maturity), np.append(decay[sharp], decay[-1] * has_band)
    steps = np.minimum(lengths[np.append(np.searchsorted(edges, starts[sharp]), -1)], _LONGEST_STEP_SHARE * maturity)
    stakes = _UNSEEN * size * decays * steps**1.5 / np.sqrt(np.maximum(origins, steps))
    stakes *= math.sqrt(min(len(sharp), _MOST_COUNTED) or 1)
    if len(grades) != len(origins):
        excess = np.log(np.maximum(stakes / (_TOLERANCE_SHARE * tolerance), 1.0)) / math.log(_GRADING**1.5)
        grades = tuple(np.minimum(np.ceil(excess), _MOST_GRADES).astype(int).tolist())
    steps[-1] *= -1
    graded = [
        origin + step / _GRADING**grade
        for origin, step, count in zip(origins.tolist(), steps.tolist(), grades, strict=True)
        for grade in range(1, count + 1)
    ]
    return Pillars(np.union1d(kept, graded), grades, float((stakes / _GRADING ** (1.5 * np.array(grades))).max()))

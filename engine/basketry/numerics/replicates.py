"""The error of a mean over independent replicates, by Student's t."""

import math
from functools import cache
from typing import Any

import numpy as np
from scipy.special import stdtrit

from basketry.numerics.arrays import Array

# The promise is 99%. The rest is room for skew, and for stopping when the error first happens to look small.
CONFIDENCE = 0.997
# An event that a sample is expected to meet this often is missed less than once in a hundred runs.
SURE_HITS = 4.6


@cache
def standard_errors(freedom: int) -> float:
    """How many of them make an error bar, with so many degrees of freedom."""
    return float(stdtrit(freedom, (1 + CONFIDENCE) / 2))


def standard_error(replicates: Array, axis: int = -1) -> Any:
    return replicates.std(axis=axis, ddof=1) / math.sqrt(replicates.shape[axis])


def error_of_mean(replicates: Array, axis: int = -1) -> Any:
    return standard_errors(replicates.shape[axis] - 1) * standard_error(replicates, axis)


def residuals_of_mean(*groups: Array) -> Array:
    """A signed row for each replicate, whose norm is the error of a group's mean. The groups' variance is pooled."""
    count, freedom = len(groups[0]), sum(len(group) - 1 for group in groups)
    deviations = np.concatenate([group - group.mean(axis=0) for group in groups])
    return standard_errors(freedom) / math.sqrt(freedom * count) * deviations

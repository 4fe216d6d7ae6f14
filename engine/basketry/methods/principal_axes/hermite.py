"""Gauss-Hermite rules for the axes after the first. One node freezes an axis."""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm

from basketry.numerics.arrays import Array, Integers

# Doubling keeps a level's surplus above all that follows it, even where a kink makes convergence algebraic.
NODE_COUNTS = (1, 3, 5, 9, 17, 33, 65, 129)
HIGHEST_LEVEL = len(NODE_COUNTS) - 1


@lru_cache(maxsize=2048)
def node_count(levels: tuple[int, ...]) -> int:
    return math.prod(map(NODE_COUNTS.__getitem__, levels))


class Rules(NamedTuple):
    """Each array's first index is the level."""

    counts: Integers
    nodes: Array
    weights: Array
    polynomials: Array
    """The orthonormal Hermite polynomials at the nodes, by degree and node."""


@cache
def rules() -> Rules:
    size = NODE_COUNTS[-1]
    nodes, weights = np.zeros((2, len(NODE_COUNTS), size))
    for level, count in enumerate(NODE_COUNTS):
        nodes[level, :count], weights[level, :count] = roots_hermitenorm(count)
    polynomials = np.ones((len(NODE_COUNTS), size, size))
    polynomials[:, 1] = nodes
    for degree in range(2, size):
        raised = nodes * polynomials[:, degree - 1] - np.sqrt(degree - 1) * polynomials[:, degree - 2]
        polynomials[:, degree] = raised / np.sqrt(degree)
    return Rules(np.array(NODE_COUNTS), nodes, weights / weights.sum(axis=1, keepdims=True), polynomials)

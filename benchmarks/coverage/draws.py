"""Random ingredients of markets."""

from typing import TypeVar

import numpy as np

Choice = TypeVar("Choice")


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def pick(random: np.random.Generator, *choices: Choice) -> Choice:
    return choices[random.integers(len(choices))]


def correlation_matrix(random: np.random.Generator, size: int) -> list[list[float]]:
    """A market factor of random strength, two more of either sign, and noise of each asset's own."""
    loadings = np.column_stack([random.uniform(0, 2) * random.uniform(0.3, 1, size), random.normal(0, 0.4, (size, 2))])
    covariance = loadings @ loadings.T + np.diag(random.uniform(0.1, 1, size))
    deviations = np.sqrt(covariance.diagonal())
    return (covariance / np.outer(deviations, deviations)).tolist()

import math

import numpy as np
import pytest
from scipy import special

from basketry.numerics import vector_math


@pytest.mark.parametrize(
    ("function", "truth", "points", "tolerance"),
    [
        (vector_math.exp, np.exp, np.linspace(-700, 700, 999), {"rel": 5e-16, "abs": 0}),
        (vector_math.log, np.log, np.geomspace(1e-300, 1e300, 998), {"rel": 5e-16, "abs": 0}),
        (vector_math.normal_cdf, special.ndtr, np.linspace(-12, 12, 999), {"rel": 0, "abs": 1e-15}),
        (vector_math.normal_quantile, special.ndtri, np.geomspace(1e-11, 0.9999, 999), {"rel": 1e-14, "abs": 0}),
    ],
)
def test_accuracy(function, truth, points, tolerance):
    assert [function(point) for point in points] == pytest.approx(truth(points), **tolerance)


def test_nan_and_infinity_survive():
    assert [vector_math.exp(x) for x in (-math.inf, 1000.0)] == [0, math.inf]
    assert [vector_math.log(x) for x in (0.0, math.inf)] == [-math.inf, math.inf]
    assert all(map(math.isnan, [vector_math.exp(math.nan), vector_math.log(-1.0), vector_math.normal_cdf(math.nan)]))

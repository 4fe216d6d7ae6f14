import numpy as np
import pytest

from basketry.numerics.replicates import CONFIDENCE, error_of_mean, residuals_of_mean


@pytest.mark.parametrize("count", [4, 16, 32])
def test_the_bar_covers_a_normal_mean_as_often_as_stated(count):
    replicates = np.random.default_rng(count).standard_normal((200_000, count))
    misses = np.mean(np.abs(replicates.mean(axis=1)) > error_of_mean(replicates))
    assert misses == pytest.approx(1 - CONFIDENCE, rel=0.15)


def test_pooled_groups_cover_as_often():
    one, other = np.random.default_rng(0).standard_normal((2, 4, 200_000))
    errors = np.linalg.norm(residuals_of_mean(one, other + 5.0), axis=0)
    assert np.mean(np.abs(one.mean(axis=0)) > errors) == pytest.approx(1 - CONFIDENCE, rel=0.15)


def test_skewed_replicates_stay_within_the_promise():
    replicates = np.random.default_rng(1).gamma(4.0, 0.25, (200_000, 32))
    assert np.mean(np.abs(replicates.mean(axis=1) - 1.0) > error_of_mean(replicates)) < 0.01


def test_the_norm_of_the_residuals_is_the_error():
    replicates = np.random.default_rng(2).standard_normal(32)
    assert np.linalg.norm(residuals_of_mean(replicates)) == pytest.approx(error_of_mean(replicates))

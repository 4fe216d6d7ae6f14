import numpy as np
import pytest
from scipy import special, stats

from basketry.problem import RandomClock
from basketry.simulation import (
    Draws,
    brownian_increments,
    direction_numbers,
    fill_normals,
    random_normals,
    sobol_normals,
    stream_key,
    subkeys,
)
from basketry.simulation.jumps import clock_ticks
from basketry.simulation.sobol import MOST_DIMENSIONS, scipy_direction_numbers


def keys(count, seed=0):
    return subkeys(np.array([stream_key(seed)]), 0, count)


def test_a_stream_is_normal_and_can_be_entered_anywhere():
    whole, part = random_normals(stream_key(1, 2, 3), 50_000), np.empty(100)
    fill_normals(stream_key(1, 2, 3), 777, part)
    assert stats.kstest(whole, "norm").pvalue > 0.01
    assert abs(np.corrcoef(whole[1:], whole[:-1])[0, 1]) < 0.015
    assert np.array_equal(part, whole[777:877])


def test_every_seed_and_label_gives_its_own_stream():
    labelled = [(0,), (1,), (0, 0), (0, 1), (1, 0), (0, 0, 0), (2**62,)]
    streams = np.array([random_normals(stream_key(*labels), 20_000) for labels in labelled])
    assert np.abs(np.corrcoef(streams) - np.eye(len(labelled))).max() < 0.03


def test_the_direction_numbers_are_those_behind_scipys_points():
    numbers = scipy_direction_numbers()
    assert np.array_equal(numbers, direction_numbers())
    # Direction number k is an odd multiple of 2^-(k + 1).
    assert (numbers.astype(np.uint64) >> np.arange(31, -1, -1, dtype=np.uint64) & 1).all()
    points = stats.qmc.Sobol(MOST_DIMENSIONS, scramble=False, bits=32).random_base2(10)
    for bit in range(10):
        # In Gray-code order, point 2^(k+1) - 1 is direction number k alone.
        assert np.array_equal(numbers[:, bit] / 2.0**32, points[2 ** (bit + 1) - 1])


@pytest.mark.parametrize("first", [0, 3072])
def test_scrambling_keeps_one_point_in_every_elementary_box(first):
    across, up = special.ndtr(sobol_normals(keys(1), range(2), first, 1024))
    for bits in range(11):
        boxes = (across * 2**bits).astype(int) * 1024 + (up * 2 ** (10 - bits)).astype(int)
        assert len(set(boxes)) == 1024


def test_over_scramblings_a_single_point_is_standard_normal():
    normals = sobol_normals(keys(20_000), range(5, 8), 6, 1)
    assert min(stats.kstest(row, "norm").pvalue for row in normals) > 0.003
    assert np.abs(np.corrcoef(normals) - np.eye(3)).max() < 0.03


def test_the_error_on_a_smooth_integral_falls_faster_than_one_over_the_points():
    def spread(count):
        values = special.ndtr(sobol_normals(keys(64), range(3), 0, count)).prod(axis=0)
        return values.reshape(64, count).mean(axis=1).std()

    assert spread(4096) < spread(64) / 100


@pytest.mark.parametrize("width", [2, MOST_DIMENSIONS // 2])
def test_bridge_increments_are_independent_with_the_variance_of_their_step(width):
    times = [0.5, 0.6, 1.0, 1.05, 2.0, 2.5]
    increments = np.array([each[-1] for each in brownian_increments(times, Draws(keys(2), 0, 2048), width)])
    scaled = increments / np.sqrt(np.diff(times))[:, None]
    assert np.abs(np.cov(scaled) - np.eye(5)).max() < (0.01 if width == 2 else 0.07)


@pytest.mark.parametrize("duration", [0.001, 0.1, 30.0])
def test_the_gamma_clock_follows_the_exact_quantiles(duration):
    normals = np.linspace(-5, 5, 1001)
    ticks = clock_ticks(RandomClock("variance_gamma", 0.3, np.zeros(1)), duration, normals[None])
    exact = stats.gamma.isf(special.ndtr(-normals), duration / 0.3, scale=0.3)
    assert ticks == pytest.approx(exact, rel=1e-5, abs=1e-12)


def test_the_inverse_gaussian_clock_has_its_law():
    ticks = clock_ticks(RandomClock("nig", 0.4, np.zeros(1)), 0.5, random_normals(stream_key(4), 2, 20_000))
    shape = 0.5**2 / 0.4
    assert stats.kstest(ticks, stats.invgauss(0.5 / shape, scale=shape).cdf).pvalue > 0.01

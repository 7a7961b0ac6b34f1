"""The statistics of the random stream, and of systematic resampling."""

from array import array

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from microbayes import draws
from microbayes.resampling import systematic
from microbayes_host.twin.particle import normals


@pytest.fixture(scope="module")
def sample():
    """Steps, by particles, by states."""
    generator = draws.Generator(1)
    return np.array([normals(generator, 100, 2) for _ in range(5000)])


def test_each_ring_is_the_normal_distribution_in_equal_slices():
    edges = stats.norm.ppf(np.linspace(0, 1, draws.RING + 1))
    means = -np.diff(stats.norm.pdf(edges))
    for ring in np.reshape(draws.TABLE, (2, -1))[:, : draws.RING]:
        assert np.sort(ring) == approx(means / means.std() * draws.UNIT / np.sqrt(2), abs=0.5)


def test_draws_are_normal(sample):
    assert (sample.mean(), sample.var()) == approx((0, 1), abs=0.004)
    assert (stats.skew(sample, None), stats.kurtosis(sample, None)) == approx((0, 0), abs=0.05)
    assert stats.kstest(sample[:, 0].ravel(), "norm").pvalue > 0.01
    assert (np.abs(sample) > 3).mean() == approx(2 * stats.norm.sf(3), rel=0.15)


@pytest.mark.parametrize("power", [1, 2])
def test_draws_are_uncorrelated(sample, power):
    values = stats.zscore(sample**power, axis=None)
    across_time, across_states = values[1:] * values[:-1], values[..., 0] * values[..., 1]
    assert (across_time.mean(), across_states.mean()) == approx((0, 0), abs=0.01)
    across_particles = [(values[:, lag:] * values[:, :-lag]).mean() for lag in range(1, 80)]
    assert np.abs(across_particles).max() < 0.025


def test_a_cloud_averages_out_at_least_as_fast_as_independent_draws(sample):
    assert sample.mean(axis=1).var() < 1 / 100


def test_words_are_uniform_and_seeds_unrelated():
    words = np.array([[g.word() for _ in range(50)] for g in map(draws.Generator, range(1000))])
    for values in (words >> 8, words & 255, (words[1:] - words[:-1]) & 255):
        assert stats.chisquare(np.bincount(values.ravel())).pvalue > 0.001


@given(st.integers(-(2**50), 2**50), st.integers(1, 400))
def test_the_board_and_the_twin_draw_the_same(seed, n):
    columns = [array("h", [0] * n) for _ in range(3)]
    draws.Generator(seed).normals(columns)
    assert (np.transpose(columns) / draws.UNIT == normals(draws.Generator(seed), n, 3)).all()


def resample(weights, offset):
    ancestors = [0] * len(weights)
    systematic(weights, ancestors, lambda: offset)
    return ancestors


def test_systematic_resampling_known_answer():
    assert resample([0.1, 0.5, 0.1, 0.3], 0.2) == [0, 1, 1, 3]


def test_systematic_resampling_is_unbiased():
    chosen = [resample([0.4, 0.3, 0.2, 0.1], (k + 0.5) / 1000) for k in range(1000)]
    assert np.bincount(np.ravel(chosen)) / 1000 == approx([1.6, 1.2, 0.8, 0.4])


@given(
    st.lists(st.sampled_from([0, 1e-30, 0.01, 1]), min_size=1, max_size=100).filter(any),
    st.sampled_from([1e-5, 0.5, 0.99999]),
)
def test_resampling_in_float32_never_picks_a_dead_particle(weights, offset):
    weights = np.array(weights, dtype=np.float32)
    assert weights[resample(weights, np.float32(offset))].all()

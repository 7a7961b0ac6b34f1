"""The information filter where F has no inverse, or nearly none."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import microbayes
from microbayes import LinearModel
from microbayes_host import InputError, twin
from microbayes_host.simulation.synthetic import simulate
from microbayes_models.tilt import model as tilt

both_sides = pytest.mark.parametrize("side", [microbayes, twin], ids=["board", "twin"])
seeds = given(seed=st.integers(0, 10**6))


def singular_model(seed, least, P):
    random = np.random.default_rng(seed)
    n = random.integers(2, 6)
    left, _, right = np.linalg.svd(random.normal(size=(n, n)))
    sizes = np.where(np.arange(n) < random.integers(1, n), random.uniform(0.5, 1, n), least)
    Q = list(10 ** random.uniform(-4, 0, n))
    return LinearModel(left * sizes @ right, random.normal(size=(2, n)), Q, [1, 1], P=[P] * n)


@both_sides
@pytest.mark.parametrize(
    ("least", "prior"), [(0, True), (1e-15, True), (1e-9, True), (1e-4, True), (0, False)]
)
@settings(max_examples=20)
@seeds
def test_it_agrees_with_the_kalman_filter(side, least, prior, seed):
    model = singular_model(seed, least, 1 if prior else 1e14)
    kalman, f = microbayes.KalmanFilter(model), side.InformationFilter(model, prior=prior)
    for z in np.random.default_rng(seed).normal(size=(6, 2)).tolist():
        assert kalman.step(z) and f.step(z)
    tolerance = 1e-8 if prior else 1e-5
    assert_allclose(f.x, kalman.x, rtol=tolerance, atol=tolerance)
    assert_allclose(f.P, kalman.P, rtol=tolerance, atol=tolerance)


@both_sides
def test_it_follows_a_unit_vector(side):
    log = simulate(tilt, 30, settings={"shaking": 0.25})
    kalman, f = twin.KalmanFilter(tilt), side.InformationFilter(tilt)
    for z, u in zip(log.z.tolist(), log.u.tolist(), strict=True):
        assert kalman.step(z, u, log.dt) and f.step(z, u, log.dt)
    assert_allclose(f.x, kalman.x, atol=1e-8)
    assert_allclose(f.P, kalman.P, atol=1e-7)


@both_sides
@settings(max_examples=30)
@seeds
@example(seed=1285)  # nearly level, where a small pivot hid the singularity
def test_a_nonlinear_singular_motion_needs_a_prior(side, seed):
    random = np.random.default_rng(seed)
    z = (random.normal(size=3) * [0.1, 1, 10]).tolist()
    u = random.normal(size=3).tolist()
    f = side.InformationFilter(tilt, prior=False)
    assert f.update(z)
    before = list(f.x)
    with pytest.raises((ValueError, InputError), match="needs a prior"):
        f.step(z, u, 0.01)
    assert list(f.x) == before


def test_the_twin_refuses_a_reading_that_drowns_all_else():
    f = twin.InformationFilter(LinearModel(np.eye(2), [[1, 1]], [1, 1], 1e-18))
    with pytest.raises(InputError, match="--filter kalman"):
        f.step([1.0])

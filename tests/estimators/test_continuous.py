import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec
from scipy.linalg import expm

from microbayes import ContinuousModel, KalmanFilter


@settings(max_examples=20)
@given(seed=st.integers(0, 1000), dt=st.sampled_from([1e-6, 0.01, 1.0, 30.0]))
def test_exact_steps_agree_with_the_integrals(seed, dt):
    A, root, B = np.random.default_rng(seed).normal(size=(3, 3, 3))
    A -= np.eye(3) * np.linalg.eigvals(A).real.max()
    model = ContinuousModel(A, [[1, 0, 0]], root @ root.T, 1, B=B)
    expected = {
        model.F: expm(A * dt),
        model.B: quad_vec(lambda t: expm(A * t) @ B, 0, dt)[0],
        model.Q: quad_vec(lambda t: expm(A * t) @ root @ (expm(A * t) @ root).T, 0, dt)[0],
    }
    for function, matrix in expected.items():
        assert_allclose(function(dt, model.p), matrix, atol=1e-8 * np.abs(matrix).max())


@pytest.mark.parametrize("steps", [1, 10])
def test_noise_does_not_depend_on_how_time_is_cut(steps):
    kf = KalmanFilter(ContinuousModel([[0, 1], [0, 0]], [[1, 0]], [0, 1], 1, P=[0, 0]))
    for _ in range(steps):
        kf.predict(dt=1 / steps)
    assert_allclose(kf.P, [[1 / 3, 1 / 2], [1 / 2, 1]])


def test_a_stiff_model_reaches_its_stationary_variance():
    kf = KalmanFilter(
        ContinuousModel(lambda p: [[-p.rate]], [[1]], 4, 1, x=[5], parameters={"rate": 1e4})
    )
    for rate in (1e4, 10.0):
        kf.set(rate=rate)
        kf.predict(dt=1000)
        assert (kf.x[0], kf.P[0][0]) == pytest.approx((0, 2 / rate))


def test_euler():
    model = ContinuousModel([[-2]], [[1]], 3, 1, B=[[5]], method="euler")
    assert [f(0.25, model.p) for f in (model.F, model.B, model.Q)] == [[[0.5]], [[1.25]], [[0.75]]]


@pytest.mark.parametrize(
    ("wrong", "name"),
    [
        ({"A": [[1, 2]]}, "A"),
        ({"Q": -1}, "Q"),
        ({"B": [[1], [2]]}, "B"),
        ({"method": "x"}, "method"),
    ],
)
def test_a_wrong_matrix_is_named(wrong, name):
    with pytest.raises(ValueError, match=f"^{name}"):
        ContinuousModel(**({"A": [[0]], "H": [[1]], "Q": 1, "R": 1} | wrong))

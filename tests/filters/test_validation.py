import subprocess
import sys

import numpy as np
import pytest

from microbayes import KalmanFilter, LinearModel, Model, ParticleFilter, Sensor
from microbayes_host import twin

SOUND = {"F": [[1, 1], [0, 1]], "H": [[1, 0]], "Q": [[1, 0], [0, 1]], "R": [[1]], "x": [0, 0]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"H": [[1, 0, 0]]}, "H must be 1x2"),
        ({"H": [1, 0, 0]}, "H must be"),
        ({"F": [[1, 1], [0]]}, "F must be 2x2"),
        ({"B": [[1]]}, "B must be 2x1"),
        ({"Q": [[1, 0.5], [0, 1]]}, "Q must be symmetric"),
        ({"Q": [[1, 2], [2, 1]]}, "Q must be positive semi-definite"),
        ({"Q": lambda dt, p: [[dt]]}, "Q must be 2x2"),
        ({"R": [[0]]}, "R must be positive definite"),
        ({"R": [[-1]]}, "R must be positive definite"),
        ({"R": [[1, 0], [0, 1]]}, "R must be 1x1"),
        ({"P": [[1, 0], [0, -1]]}, r"P must be .* variance \[1\]\[1\] is -1"),
        ({"x": [0]}, "x must be 2 number"),
        ({"x": [0, float("nan")]}, "x holds nan"),
        ({"F": [[1, "1"], [0, 1]]}, "F holds '1'"),
        ({"states": ("a", "a")}, "'a' is used twice"),
        ({"angles": ("heading",)}, "angles names 'heading'"),
        ({"gate": -1}, "gate and patience must be 0 or more"),
    ],
)
def test_a_wrong_linear_model_is_refused_by_name(change, message):
    with pytest.raises(ValueError, match=message):
        LinearModel(**SOUND | change)


@pytest.mark.parametrize(
    ("move", "measure", "message"),
    [
        (lambda x, u, dt, p: x[0], lambda x, known, p: x[0], "result of move must be 2"),
        (lambda x, u, dt, p: None, lambda x, known, p: x[0], "result of move must be 2"),
        (lambda x, u, dt, p: x, lambda x, known, p: x, "result of measure must be 1"),
        (lambda x, u, dt, p: x, lambda x, known, p: int("one"), "invalid literal"),
    ],
)
def test_a_wrong_function_is_refused_when_the_model_is_made(move, measure, message):
    with pytest.raises(ValueError, match=message):
        Model(states=("a", "b"), move=move, Q=[1, 1], sensors=Sensor("z", measure, R=1))


def test_arrays_column_vectors_and_singular_noise_are_taken():
    Q = np.outer([0.005, 0.1], [0.005, 0.1])
    model = LinearModel(
        np.eye(2), np.eye(1, 2), Q, np.eye(1), x=np.ones((2, 1)), P=np.zeros((2, 2))
    )
    kf = KalmanFilter(model)
    assert kf.predict()
    assert np.array(kf.P) == pytest.approx(Q)
    assert kf.x == [1, 1]


@pytest.mark.parametrize("make", [KalmanFilter, twin.KalmanFilter])
def test_a_matrix_can_be_changed_between_steps(make):
    model = LinearModel(**SOUND | {"x": [0, 1], "P": [0, 0]})
    kf = make(model)
    kf.step([1])
    model.F[0][1], model.Q[1][1] = 0, 5
    kf.step([1])
    assert [*kf.x, kf.P[1][1]] == pytest.approx([1, 1, 6])


@pytest.mark.parametrize("arguments", [{"n": 0}, {"n": 2.5}, {"seed": "a"}, {"threshold": 2}])
def test_wrong_particle_options_are_refused(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        ParticleFilter(LinearModel(**SOUND), **arguments)


@pytest.mark.parametrize(("used", "unused"), [("Kalman", "particle"), ("Particle", "kalman")])
def test_one_filter_does_not_load_the_other(used, unused):
    script = f"from microbayes import {used}Filter; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert f"microbayes.{used.lower()}" in loaded
    assert f"microbayes.{unused}" not in loaded

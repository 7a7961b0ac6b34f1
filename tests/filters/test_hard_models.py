"""Models that people write, and that are hard on derivatives or on float64."""

from fractions import Fraction

import numpy as np
import pytest
from pytest import approx

from microbayes_host import check
from support.runners import model_file


def scalar(move, measure="x[0]", start=0):
    return f"""Model(states='x', move=lambda x, u, dt, p: {move}, Q=1, x=[{start}], P=1,
        sensors=Sensor('z', lambda x, known, p: {measure}, R=1))"""


@pytest.mark.parametrize(
    "model",
    [
        scalar("x[0] - x[0] * sqrt(x[0] ** 2)"),
        scalar("x[0] - x[0] * (x[0] * x[0]) ** 0.5"),
        scalar("x[0] - sqrt(max(x[0], 0))", start=-1),
        scalar("x[0] + x[0] // 5"),
    ],
    ids=["drag from rest", "the same as a power", "a clamped root", "floor division"],
)
def test_a_motion_with_a_kink_goes_on(runner, model, tmp_path):
    script = "before = f.x[0]\nshow(f.predict(), f.x[0] - before, f.P[0][0])"
    assert runner.run(model_file(tmp_path, model), script) == [True, 0, approx(2)]


def test_a_clamped_sensor_sees_nothing(runner, tmp_path):
    file = model_file(tmp_path, scalar("x", "asin(min(x[0], 1))", start=2))
    assert runner.run(file, "show(f.update([1]), f.x, f.P[0][0])") == [True, [2], approx(1)]


@pytest.mark.parametrize("prior", [10**6, 10**12, 10**18])
def test_a_vague_prior_against_exact_fractions(runner, prior, tmp_path):
    F, readings = [[1, 2, 2], [0, 1, 2], [0, 0, 1]], [0, 1, 5, 11, 20]
    model = f"LinearModel({F}, [[1, 0, 0]], [0, 0, 0], 1e-6, P=[{float(prior)}] * 3)"
    x, P = np.zeros(3, dtype=object), np.eye(3, dtype=object) * Fraction(prior)
    for z in readings:
        x, P = F @ x, F @ P @ np.transpose(F)
        gain = P[:, 0] / (P[0, 0] + Fraction(1, 10**6))
        x, P = x + gain * (z - x[0]), P - np.outer(gain, P[0])
    script = f"for z in {readings}:\n    f.step([z])\nshow(f.x, f.P[2][2])"
    if runner.float32 and prior > 10**6:
        pytest.skip("beyond float32")
    found, variance = runner.run(model_file(tmp_path, model), script)
    assert found == approx(x.astype(float), rel=1e-4)
    assert variance == approx(float(P[2, 2]), rel=1e-2)


def test_a_likelihood_that_rules_out_every_particle_passes(tmp_path):
    file = model_file(
        tmp_path,
        "customise(level, likelihood=lambda x, z, known, p: -1e30 * (abs(x[0] - z[0]) > 5))",
        "from microbayes.sampling import customise\n"
        "from microbayes_models.level import model as level",
    )
    (log := tmp_path / "log.csv").write_text("t,value\n0,0\n1,20\n2,0\n")
    result = check(file, log, filter="particle")
    assert result.passed, result.difference
    assert result.estimates.outcomes.ravel().tolist() == [1, 2, 1]


def test_tiny_units_pass(tmp_path):
    file = model_file(tmp_path, "LinearModel([[1]], [[1]], 1e-32, 1e-26, [1e-11], 1e-26)")
    (log := tmp_path / "log.csv").write_text("z0\n1e-11\n1.01e-11\n0.99e-11\n")
    assert check(file, log, filter="particle", engine="plain").passed

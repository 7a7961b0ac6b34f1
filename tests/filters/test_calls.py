"""The public calls mean the same on every engine."""

import numpy as np
import pytest
from pytest import approx

from microbayes_host.models.loading import load_model
from microbayes_host.twin.spec import FilterSpec
from support.runners import Runner, model_file

BOTH = [FilterSpec(), FilterSpec(kind="particle", particles=8)]
both_filters = pytest.mark.parametrize("spec", BOTH, ids=lambda spec: spec.kind)


@both_filters
def test_step_is_predict_then_update(runner, spec):
    script = """
f.step([20, 3, 19], [0.5, 0.1], 0.1)
whole = plain([f.x, f.P, f.log_likelihood])
f.reset()
f.predict(u=[0.5, 0.1], dt=0.1)
f.update([20, 3, 19])
show(whole, [f.x, f.P, f.log_likelihood])
"""
    whole, halves = runner.run(load_model("beacons"), script, spec)
    assert whole == halves


@both_filters
def test_wrong_lengths_raise_and_change_nothing(runner, spec):
    script = """
before, raised = plain([f.x, f.P]), []
for z, u in (([1, 2], None), ([1, 2, 3, 4], None), ([1, 2, 3], [1]), (5.0, None)):
    try:
        f.step(z, u)
    except ValueError:
        raised.append(True)
show(raised, before == plain([f.x, f.P]), f.refused)
"""
    assert runner.run(load_model("beacons"), script, spec) == [[True] * 4, True, 0]


@both_filters
def test_a_refused_step_leaves_no_trace(runner, spec, tmp_path):
    model = """Model(states='x', move=lambda x, u, dt, p: x[0] + dt, Q=0.1, x=[1], P=0.01, gate=4,
        sensors=Sensor('z', lambda x, known, p: x[0] / known[0], R=0.001, known='k'))"""
    script = """
def finish(*interlude):
    f.reset()
    f.step([2, 1])
    returned = [f.step(z) for z in interlude]
    f.step([3, 1])
    return returned, plain([f.x, f.P, f.log_likelihood])
show(finish(), finish([3, 0]))
"""
    (_, straight), (returned, interrupted) = runner.run(model_file(tmp_path, model), script, spec)
    assert returned == [False]
    assert interrupted == straight


def test_one_number_serves_as_a_list(runner):
    script = "f.step(3)\nf.step(5.0)\nshow(f.x, f.skipped)"
    assert runner.run(load_model("level", {"q": 0}), script) == [approx([4]), 0]


def test_set_changes_parameters_in_mid_run(runner):
    script = """
f.step([0])
f.set(q=3, r=4)
f.step([1])
after = plain([f.x, f.P])
f.set(level=7, level_sd=2)
refused = []
for wrong in ({"r": 0}, {"q": -1}, {"level_sd": -1}, {"nothing": 1}, {"r": nan}):
    try:
        f.set(**wrong)
    except ValueError:
        refused.append(True)
f.update([9])
show(after, refused, f.x, f.P)
"""
    after, refused, x, P = runner.run(load_model("level"), script)
    assert after == [approx([0.5]), [approx([2])]]
    assert refused == [True] * 5
    assert (x, P) == (approx([8]), [approx([2])])


def test_x_and_P_can_be_assigned(runner):
    if runner.place == "twin":
        pytest.skip("the twin's x and P are arrays, and take arrays")
    script = "f.step([0])\nf.x = [1, 2]\nf.P = [[2, 1], [1, 3]]\nf.predict(dt=1)\nshow(f.x, f.P)"
    x, P = runner.run(load_model("motion", {"q": 0}), script)
    assert x == approx([3, 2])
    assert np.ravel(P) == approx([7, 4, 4, 3])


def test_a_model_that_needs_dt_asks_for_it(runner):
    script = "try:\n    f.step([0, 0, 9.8])\nexcept ValueError as e:\n    show('dt' in str(e))"
    assert runner.run(load_model("tilt"), script) == [True]


EVERY_FUNCTION = """
import math as m
def measure(x, known, p):
    a, b = x
    if a > b:
        a -= 0.1 * b
    return [
        sin(a) * m.cos(b) + tan(a), asin(a) - acos(b) + atan(a * b),
        atan2(a, b) + atan2(1, a), exp(-a) / sqrt(b) + log(a) + log10(b) + log2(a) + log(a, 3),
        a**3 + b**-1.5 + 2**a + pow(a, b), sinh(a) + cosh(b) * tanh(a),
        abs(a - 1) + fabs(-b) + copysign(a, -1) + (-a), 1 / a - (2 - b),
        max(a, 0.0) + min(b, a, 9) + max(0.9, b), radians(a) + degrees(b),
        fmod(7 * a, b) + 9 * b % 1, floor(3.1 * a) + ceil(b) * a,
    ]
"""


@both_filters
def test_math_and_branches_match_the_twin(fast_runner, spec, tmp_path):
    model = """Model(states=('a', 'b'), move=lambda x, u, dt, p: (x[1], x[0]), Q=[1e-6, 1e-6],
        x=[0.6, 0.3], P=[1e-5, 1e-5],
        sensors=Sensor(['z' + str(k) for k in range(12)], measure, R=[100] * 12))"""
    file = model_file(tmp_path, model, EVERY_FUNCTION)
    script = """
for _ in range(3):
    f.step([1] * 12)
show(plain(f.x) + plain(f.P[0]), f.log_likelihood)
"""
    ours, theirs = (runner.run(file, script, spec) for runner in (fast_runner, Runner("twin")))
    assert ours[0] == approx(theirs[0], rel=1e-3 if fast_runner.float32 else 1e-9)
    assert ours[1] == approx(theirs[1], rel=1e-5)


def test_jacobians_are_exact(tmp_path):
    model = """Model(states=('a', 'b'), move=lambda x, u, dt, p: x, Q=[0, 0], x=[0.6, 0.3],
        sensors=Sensor(['z' + str(k) for k in range(12)], measure, R=[1] * 12))"""
    model = model_file(tmp_path, model, EVERY_FUNCTION).model
    for x in np.array([[0.6, 0.31], [0.25, 0.7]]):
        _, H = model.observation(model.sensors[0], x.tolist(), [])
        ahead, behind = (
            np.array([model.expect(model.sensors[0], (x + step).tolist(), []) for step in steps]).T
            for steps in (1e-6 * np.eye(2), -1e-6 * np.eye(2))
        )
        assert np.array(H) == approx((ahead - behind) / 2e-6, rel=1e-6, abs=1e-7)


def test_a_time_in_the_place_of_the_inputs_is_pointed_out(runner):
    script = "try:\n f.step([1.0], 0.1)\nexcept ValueError as error:\n show('dt=0.1' in str(error))"
    assert runner.run(load_model("motion"), script) == [1]


def test_a_flat_list_is_one_row_of_h(runner, tmp_path):
    file = model_file(tmp_path, "LinearModel(F=[[1, 1], [0, 1]], H=[1, 0], Q=[0, 0], R=2)")
    assert runner.run(file, "f.step(4.0)\nshow(*f.x)") == pytest.approx([2, 1])

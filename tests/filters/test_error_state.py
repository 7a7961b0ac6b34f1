"""Rotations, input noise, rounds, constraints and delays in a user's own model, on each engine."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from microbayes import Constraint, KalmanFilter, Model, ParticleFilter, Sensor, rotations, state
from microbayes_host import InputError, check, run, simulate
from support.runners import model_file

CART = """Model(states=("place", "speed"), inputs="push", {},
    move=lambda x, u, dt, p: (x[0] + (x[1] + u[0] * dt / 2) * dt, x[1] + u[0] * dt),
    sensors=[Sensor("seen", lambda x, known, p: x[0], 0.01, {})], P=[1, 1], dt=0.1)"""
TURNING = "from microbayes import Constraint\nfrom microbayes.rotations import *\n"
COMPASSES = """Model(states=("w", "i", "j", "k"), rotations=("w", "i", "j", "k"),
    inputs=("a", "b", "c"),
    move=lambda x, u, dt, p: turn(x, [rate * dt for rate in u]), input_noise=[1e-4] * 3, dt=0.1,
    sensors=[Sensor(("ux", "uy", "uz"), lambda x, known, p: unrotate(x, (0, 0, 1)), [1e-4] * 3),
        Sensor("side", lambda x, known, p: x[1] * x[2] + x[0] * x[3] + known[0], 1e-3, known="a")],
    P={"i": 0.04, "j": 0.04, "k": 0.04}, gate=6, every=%d)"""
vectors = st.lists(st.floats(-0.3, 0.3), min_size=3, max_size=3)


@given(vectors, vectors, vectors)
def test_the_helpers_agree_with_scipy(start, angles, v):
    attitude = Rotation.from_rotvec(np.multiply(start, 10))
    q, step = attitude.as_quat(scalar_first=True).tolist(), Rotation.from_rotvec(angles)
    assert rotations.rotate(q, v) == pytest.approx(attitude.apply(v))
    assert rotations.unrotate(q, v) == pytest.approx(attitude.inv().apply(v))
    assert rotations.after_turn(v, angles) == pytest.approx(step.inv().apply(v), abs=1e-5)
    turned = Rotation.from_quat(rotations.turn(q, angles), scalar_first=True)
    assert (turned * (attitude * step).inv()).magnitude() < 2e-5
    up = rotations.unrotate(q, (0, 0, 1))
    assert rotations.rotate(rotations.from_up(up), up) == pytest.approx([0, 0, 1], abs=1e-7)


def test_q_follows_from_the_inputs_noise(runner, tmp_path):
    file = model_file(tmp_path, CART.format("input_noise=4", ""))
    (P,) = runner.run(file, "f.P = [[0, 0], [0, 0]]\nf.predict([1.0])\nshow(f.P)")
    assert pytest.approx(4 * np.outer([0.005, 0.1], [0.005, 0.1]), rel=1e-5) == P


def test_the_covariance_moves_once_a_round_and_the_state_at_each_step(runner, tmp_path):
    file = model_file(tmp_path, CART.format("every=4, Q={'speed': 0.5}", ""))
    script = """
seen = []
for _ in range(7):
    f.predict([1.0])
    seen.append([f.x[1], f.P[0][0], f.P[1][1]])
show(*seen)"""
    speeds, places, spreads = np.transpose(runner.run(file, script))
    assert speeds == pytest.approx(np.arange(1, 8) / 10)
    assert places == pytest.approx([1, 1, 1, 1.16, 1.16, 1.16, 1.16])
    assert spreads == pytest.approx([1, 1, 1, 1, 1, 3, 3])


@pytest.mark.parametrize("late", [1, 7, 30])
def test_a_late_reading_counts_at_the_time_it_was_taken(fast_runner, tmp_path, late):
    """With no process noise, the estimate is exactly that of readings on time."""
    script = """
for k in range(1, 61 + {0}):
    f.step([0.3 + 0.05 * (k - {0}) + 0.01 * (k - {0}) ** 2 if 0 < k - {0} <= 60 else None], [2.0])
for k in range(30 - {0}):
    f.predict([2.0])
show(f.x, f.P)"""
    on_time = fast_runner.run(model_file(tmp_path, CART.format("every=1", "")), script.format(0))
    file = model_file(tmp_path, CART.format("every=1", f"delay={late / 10}"))
    x, P = fast_runner.run(file, script.format(late))
    assert x == pytest.approx(on_time[0], abs=0.04 if late > 8 else 1e-3)
    assert pytest.approx(np.array(on_time[1]), rel=1e-3) == P


def test_a_sensor_knows_an_input_and_each_reading_s_variance(runner, tmp_path):
    file = model_file(
        tmp_path,
        """Model(states="a", inputs="u", move=lambda x, u, dt, p: x, P=3, sensors=Sensor(
        "z", lambda x, known, p: x[0] + known[0], lambda known, p: known[1], known=("u", "r")))""",
    )
    script = "f.predict([10.0])\nf.update([14.0, 1.0])\nshow(f.x[0], f.P[0][0])"
    assert runner.run(file, script) == pytest.approx([3, 0.75])


def test_a_constraint_a_rule_and_a_refused_step(runner, tmp_path):
    file = model_file(
        tmp_path,
        """Model(states=("a", "b", "n"), memory="n", inputs="u", P=[1, 1, 0],
        move=lambda x, u, dt, p: x, sensors=[Sensor("z", lambda x, known, p: x[0], 1),
        Constraint(lambda x, z, u, dt, p: [(x[0] - x[1] - 1 / u[0], 2)] if x[2] < 2 else None,
            rules=(lambda x, z, u, dt, p: {"n": x[2] + 1},
                lambda x, z, u, dt, p: {"a": (7, 5)} if x[2] > 2 else None))])""",
        TURNING,
    )
    script = """done = [f.step(None, [0.0]), f.step(None, [0.25])]
first = list(f.x), f.P[0][1]
f.step(None, [1.0]); f.step(None, [1.0])
show(done, first[0], first[1], f.x, f.P)"""
    done, x, link, later, P = runner.run(file, script)
    assert done == [0, 1] and [*x, link] == pytest.approx([1, -1, 1, 0.25])
    assert later == pytest.approx([7, -1, 3]) and pytest.approx(np.diag([5, 0.75, 0])) == P


@pytest.mark.parametrize("engine", ["plain", "unrolled", "native"])
@pytest.mark.parametrize("every", [1, 3])
def test_a_rotation_agrees_with_the_twin_and_has_honest_deviations(tmp_path, engine, every):
    file = model_file(tmp_path, COMPASSES % every, TURNING)
    simulate(file, 300, dt=0.05).save(tmp_path / "log.csv")
    result = check(file, tmp_path / "log.csv", engine=engine)
    assert result.passed and result.trusted
    spread = np.sqrt((result.estimates.sd**2).sum(axis=1).mean())
    assert 0.3 < result.rms_errors()["attitude"] / spread < 2


def test_a_rotation_that_the_gate_shuts_out_is_found_again(tmp_path):
    file = model_file(tmp_path, COMPASSES % 1, TURNING)
    log = simulate(file, 200, dt=0.05)
    log.u[80, 0] += 12
    log.save(tmp_path / "log.csv")
    result = check(file, tmp_path / "log.csv")
    assert result.passed and result.counts()["recovered"] and not result.estimates.lost[-1]


def test_a_saved_state_goes_on_as_if_never_stopped(tmp_path):
    model = model_file(tmp_path, CART.format("every=4, input_noise=1", "delay=0.3")).model
    first, second = KalmanFilter(model), KalmanFilter(model)
    for k in range(10):
        first.step([k], [1.0])
    state.restore(second, state.save(first))
    for f in (first, second):
        for k in range(10, 15):
            f.step([k], [1.0])
    assert (first.x, first.P) == (second.x, second.P)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rotations": ("a", "b")}, "four states in a row"),
        ({"every": 0.5}, "whole number"),
        ({"memory": "c"}, "memory names 'c'"),
        ({"input_noise": [1, 2]}, "input_noise must be 1"),
        ({"every": 2, "Q": {"c": 1}}, "names 'c'"),
        ({"every": 2, "bounds": {"a": (0, 1)}}, "takes no bounds"),
        ({"sensors": Sensor("z", lambda x, k, p: x[0], 1, delay=-1)}, "0 or more"),
        ({"sensors": Constraint(lambda *_: [1.0])}, "value and variance"),
        ({"sensors": Constraint(lambda *_: None, rules=lambda *_: {"a": 1})}, "value and variance"),
    ],
)
def test_a_mistake_is_named(options, message):
    usual = {"states": ("a", "b"), "inputs": "u", "move": lambda x, u, dt, p: x, "Q": [1, 1]}
    with pytest.raises(ValueError, match=message):
        Model(**usual | {"sensors": Sensor("z", lambda x, k, p: x[0], 1)} | options)


def test_other_filters_refuse_it(tmp_path, log):
    file = model_file(tmp_path, CART.format("every=2", ""))
    with pytest.raises(ValueError, match="needs the KalmanFilter"):
        ParticleFilter(file.model)
    with pytest.raises(InputError, match="Kalman filter alone"):
        run(file, log, filter="unscented")

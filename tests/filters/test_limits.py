"""`valid`, `bounds`, `precise`, and a singular Q: on every engine, and in the twin."""

import numpy as np
import pytest
from pytest import approx

from microbayes import LinearModel, Model, ParticleFilter, Sensor
from microbayes_host.models.loading import load_model
from microbayes_host.twin.spec import FilterSpec
from support.quaternion import ATTITUDE, QUATERNION
from support.runners import model_file

TANK = """Model(states="fill", inputs="flow", x=[1], P=0.25, Q=1e-8, bounds={{"fill": (0, 1)}},
    move=lambda x, u, dt, p: {move}, sensors=Sensor("z", lambda x, k, p: sqrt(x[0] + 1), R=0.01))"""
BATTERIES = {
    "nonlinear": """Model(states="charge", inputs="amps", x=[0.9], Q=0, precise="charge",
    move=lambda x, u, dt, p: min(max(x[0] - u[0] * dt / 7200, 0), 1),
    sensors=Sensor("volts", lambda x, k, p: 3 + x[0], R=1))""",
    "linear": """LinearModel(F=[[1]], B=lambda dt, p: [[-dt / 7200]], H=[[1]], Q=0, R=1, x=[0.9],
    states="charge", inputs="amps", precise=("charge",))""",
}


def test_valid_takes_a_range_for_each_reading_and_keeps_its_ends(runner, tmp_path):
    model = "LinearModel(F=[[1]], H=[[1], [1]], Q=0, R=[1, 1], valid=[(0.1, 4.1), (None, 0)])"
    script = """
found = []
for z in [0.1, 0], [4.1, -1e30], [0.09, 0.01], [4.11, None]:
    f.update(z)
    found.append(list(f.outcomes))
show(*found)
"""
    assert runner.run(model_file(tmp_path, model), script) == [[1, 1], [1, 1], [0, 0], [0, 0]]


def test_an_error_code_does_not_start_a_filter_and_the_range_can_be_set(runner):
    script = """
f.set(low=-50)
f.step([-127])
f.step([21])
try:
    f.set(high=-60)
except ValueError as error:
    show(f.x[0], f.skipped, "low" in str(error))
"""
    assert runner.run(load_model("level"), script) == [21, 1, 1]


@pytest.mark.parametrize("kind", ["kalman", "unscented", "particle"])
@pytest.mark.parametrize("move", ["x[0] + u[0]", "min(max(x[0] + u[0], 0), 1)"])
def test_a_bounded_state_stays_inside_with_an_honest_variance(fast_runner, tmp_path, kind, move):
    script = """
x = [f.x[0]]
for k in range(20):
    f.predict([0.01 if k < 3 else 0])
    x.append(f.x[0])
for k in range(100):
    f.step([1.6 ** 0.5 + 0.07 * ((k * 7) % 5 - 2)], [0])
    x.append(f.x[0])
show(x, f.P[0][0], f.refused)
"""
    file = model_file(tmp_path, TANK.format(move=move))
    x, variance, refused = fast_runner.run(file, script, FilterSpec(kind=kind))
    assert min(x) >= 0 and max(x) <= 1 and refused == 0
    assert abs(x[-1] - 0.6) < 3 * variance**0.5 < 0.12


def test_a_start_beyond_a_bound_is_brought_inside(runner, tmp_path):
    file = model_file(tmp_path, TANK.format(move="x[0]"))
    assert runner.run(file, "f.set(fill=7)\nshow(f.x[0])") == [1]


def test_a_bound_stops_the_speed_that_runs_into_it(runner, tmp_path):
    model = """LinearModel(F=[[1, 1], [0, 1]], H=[[1, 0]], Q=[0, 1e-3], R=0.01, P=[1, 1],
    bounds={"x0": (None, 5)})"""
    script = "for k in range(40):\n    f.step([min(k, 5.05)])\nshow(f.x)"
    assert runner.run(model_file(tmp_path, model), script) == [approx([5, 0], abs=0.05)]


@pytest.mark.parametrize("name", BATTERIES)
def test_increments_under_float32_s_step_add_up(fast_runner, tmp_path, name):
    steps = 3_600_000 if fast_runner.place == "native" else 3600
    script = f"u = [0.02]\nfor _ in range({steps}):\n    f.predict(u, 0.01)\nshow(f.x[0])"
    found = fast_runner.run(model_file(tmp_path, BATTERIES[name]), script)
    assert found == approx([0.9 - steps / 36e6], abs=2e-7)


def test_a_singular_q_is_taken_and_a_negative_one_is_refused(fast_runner, tmp_path):
    steps = 1_000_000 if fast_runner.place == "native" else 300
    script = f"""
for u in [0.5, 0, 0], [1e-4, 0.3, 1e-3], [0.3, -0.2, 0.1], [0, 0, 0]:
    for _ in range({steps // 4}):
        f.predict(u, 0.1)
refused = f.refused
f.x = [1.0, 0.0, 0.0, 0.0]
try:
    f.set(share=0.99)
    taken = f.predict([0, 0, 0], 0.1)
except ValueError:
    taken = False
show(refused, taken)
"""
    assert fast_runner.run(model_file(tmp_path, ATTITUDE, QUATERNION), script) == [0, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"valid": (4, 1)}, "low under high"),
        ({"valid": 4}, r"must be \(low, high\)"),
        ({"valid": [(0, 1), (0, 1)]}, "one for each reading"),
        ({"bounds": {"y": (0, 1)}}, "bounds names 'y'"),
        ({"bounds": (0, 1)}, "must be a dict"),
        ({"bounds": {"x0": (0, np.nan)}}, "low under high"),
        ({"bounds": {"x0": (0, 1)}, "angles": "x0"}, "both wrap and have bounds"),
        ({"precise": "y"}, "precise names 'y'"),
        ({"valid": lambda p: 4.0}, r"must be \(low, high\)"),
        ({"restart": lambda x, z, known, p: {"x0": (1, -1)}}, "must be 0 or more"),
        ({"restart": lambda x, z, known, p: None, "gate": None}, "needs a gate or a misfit"),
        ({"misfit": 3}, "give functions"),
        ({"restart": lambda x, z, known, p: [1]}, r"\{state: \(value, variance\)\}"),
        ({"restart": lambda x, z, known, p: {"x0": 1}}, "value and variance for x0"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        LinearModel(F=[[1]], H=[[1]], Q=1, R=1, **{"gate": 4} | options)


def test_particles_cannot_be_precise():
    sensor = Sensor("z", lambda x, known, p: x[0], R=1)
    model = Model(states="a", move=lambda x, u, dt, p: x, Q=1, sensors=sensor, precise="a")
    with pytest.raises(ValueError, match="use a Kalman filter"):
        ParticleFilter(model)

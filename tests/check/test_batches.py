"""Judging in batches changes no verdict."""

import importlib

import numpy as np
import pytest

from microbayes_host import check, simulate
from microbayes_host.checking.judge import Judge
from microbayes_host.checking.kalman_judge import KalmanJudge
from microbayes_host.engines import install as engines
from support.runners import model_file

replay = importlib.import_module("microbayes_host.checking.check")
BRANCHING = """Model(states=('x', 'v'), x=[0.0, 1.0], P=[1, 1], Q=[0.01, 0.1], gate=4, dt=0.1,
    move=lambda x, u, dt, p: (x[0] + x[1] * dt, x[1] - dt * (x[0] if x[0] > 0 else 3 * sin(x[0]))),
    sensors=Sensor(('a', 'b'), lambda x, k, p: (max(x[0], -0.5), abs(x[1])),
        R=[[0.1, 0.05], [0.05, 0.2]]))"""


@pytest.fixture
def judged_alone(monkeypatch):
    """The steps that went to the row-by-row judge."""
    steps, judge_step = [], Judge._judge_step

    def watch(self, step, row, reply):
        steps.append(step)
        return judge_step(self, step, row, reply)

    monkeypatch.setattr(Judge, "_judge_step", watch)
    return steps


def rough_log(model, folder):
    """With gaps, and a burst that is long enough for the gate to recover."""
    simulation = simulate(model, 150)
    readings = simulation.z[:, : len(simulation.model.readings)]
    readings[5:][np.random.default_rng(1).random(readings[5:].shape) < 0.1] = np.nan
    readings[100:108, 0] += 1e-3 if model == "gps" else 60
    simulation.save(folder / "log.csv")
    return folder / "log.csv"


@pytest.mark.parametrize("name", ["motion", "tilt", "altitude", "beacons", "gps", "branching"])
def test_batches_give_what_single_rows_give(name, tmp_path, monkeypatch, judged_alone):
    model = model_file(tmp_path, BRANCHING) if name == "branching" else name
    log = rough_log(model, tmp_path)
    batched = check(model, log, engine="unrolled")
    assert batched.passed and len(judged_alone) < 40
    monkeypatch.setattr(KalmanJudge, "look_ahead", Judge.look_ahead)
    alone = check(model, log, engine="unrolled")
    assert alone.passed and (alone.counts(), alone.notes) == (batched.counts(), batched.notes)
    np.testing.assert_allclose(batched.tolerance_used, alone.tolerance_used, rtol=1e-3, atol=1e-3)
    np.testing.assert_array_equal(batched.twin.x, alone.twin.x)


FAULTY = """
class Faulty:
    def __init__(self, f):
        self.f, self.steps = f, 0
    def __getattr__(self, name):
        return getattr(self.f, name)
    def step(self, z, u, dt):
        self.steps += 1
        if self.steps == 25:
            raise KeyError("broken")
        return self.f.step(z, u, dt * (1.1 if self.steps == 20 else 1))
f = Faulty(f)
"""


def test_a_difference_is_named_although_the_device_fails_soon_after(log, monkeypatch):
    def install(device, *arguments):
        engines.install(device, *arguments)
        device.execute(FAULTY)

    monkeypatch.setattr(replay, "install", install)
    assert check("motion", log, engine="unrolled").difference.step == 20


def test_ctrl_c_inside_a_batch_leaves_the_rows_so_far(log):
    def progress(done, _total):
        if done == 17:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stopped:
        check("motion", log, engine="unrolled", progress=progress)
    assert stopped.value.partial.steps == len(stopped.value.partial.twin.x) == 17

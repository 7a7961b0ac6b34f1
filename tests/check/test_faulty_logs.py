"""Through recoveries and limits, a check still finds that the device agrees with the twin."""

import numpy as np
import pytest

from microbayes_host import check
from microbayes_host.logs import write_csv
from microbayes_host.twin.spec import FilterSpec
from support.quaternion import ATTITUDE, QUATERNION
from support.runners import model_file

ROWS = np.arange(240)
NOISE = np.random.default_rng(0).normal(size=len(ROWS))
KINDS = ["kalman", "unscented", "information", "fixed_gain", "particle"]
BOUNDED = """Model(states=("fill", "leak"), inputs="flow", x=[1, 0], P=[0.25, 1e-4], Q=[1e-6, 0],
    move=lambda x, u, dt, p: (min(max(x[0] + u[0] - x[1], 0), 1), x[1]), bounds={"fill": (0, 1)},
    sensors=Sensor("z", lambda x, k, p: sqrt(x[0] + 1), R=0.01, valid=(0.1, 4.1)), gate=4)"""
SINGULAR = """Model(states=("c", "s"), inputs="flow", x=[1, 0], P=[1e-4, 1e-4],
    move=lambda q, u, dt, p: (q[0] * cos(u[0]) - q[1] * sin(u[0]), q[1] * cos(u[0]) + q[0] * sin(u[0])),
    Q=lambda q, u, dt, p: [[1e-6 * ((q[0] ** 2 + q[1] ** 2) * (i == k) - q[i] * q[k]) for k in (0, 1)]
        for i in (0, 1)], sensors=Sensor("z", lambda q, k, p: q[0], R=1))"""  # noqa: E501


def log_of(folder, **columns):
    write_csv(folder / "log.csv", {"t": 0.05 * ROWS, **columns})
    return folder / "log.csv"


@pytest.mark.parametrize("kind", KINDS)
def test_bursts_steps_junk_and_a_sudden_speed(builtin, tmp_path, kind):
    z = 100 + 0.1 * NOISE + 7.7 * ((ROWS >= 20) & (ROWS < 27)) + 0.6 * (ROWS >= 60)
    z += np.where((ROWS >= 100) & (ROWS < 125), 50 * NOISE[::-1], 0) + np.maximum(ROWS - 170, 0)
    result = check("motion", log_of(tmp_path, position=z), device=builtin, filter=kind)
    assert result.passed, result.difference
    assert result.counts()["recovered"] >= 4 and result.estimates.lost.any()


@pytest.mark.parametrize("kind", ["kalman", "unscented", "information", "particle", "grid"])
def test_bounds_and_a_valid_range(builtin, tmp_path, kind):
    z = np.where(ROWS % 50 == 9, 4.1, np.where(ROWS < 120, 1.45, 1.0) + 0.1 * NOISE)
    log = log_of(tmp_path, z=np.where(ROWS % 30 == 7, 8.19, z), flow=0.01 * (ROWS < 60))
    options = {"grid": ((0, 1, 20), (-0.03, 0.03, 5))} if kind == "grid" else {}
    spec = FilterSpec(kind=kind, **options)
    result = check(model_file(tmp_path, BOUNDED), log, device=builtin, filter=spec)
    assert result.passed, result.difference
    assert result.estimates.x[:, 0].min() >= 0 and result.estimates.x[:, 0].max() <= 1


@pytest.mark.parametrize("kind", ["kalman", "particle"])
def test_a_singular_q(builtin, tmp_path, kind):
    flow = np.where(ROWS < 100, 1e-5, np.pi / 20)
    log = log_of(tmp_path, z=np.cos(np.cumsum(flow)), flow=flow)
    result = check(model_file(tmp_path, SINGULAR), log, device=builtin, filter=kind)
    assert result.passed and result.counts()["refused"] == 0, result.difference


@pytest.mark.parametrize("kind", ["kalman", "unscented", "particle"])
def test_a_parked_robot_that_is_carried(builtin, tmp_path, kind):
    beacons = np.array([(0, 0), (8, 0), (8, 6), (0, 6)])[ROWS % 4]
    places = np.where(ROWS[:, None] < 100, (1, 1), (7, 4))
    ranges = np.linalg.norm(places - beacons, axis=1) + 0.3 * NOISE
    columns = {"range": ranges, "beacon_x": beacons[:, 0], "beacon_y": beacons[:, 1]}
    log = log_of(tmp_path, distance=0 * NOISE, turn=0 * NOISE, **columns)
    result = check("beacons", log, device=builtin, filter=kind, settings={"x": 1, "y": 1})
    assert result.passed, result.difference
    assert result.trusted and result.estimates.x[-1, :2] == pytest.approx([7, 4], abs=0.3)


def test_recovering_and_asking_whether_it_is_lost_take_no_heap(builtin, tmp_path):
    check("motion", log_of(tmp_path, position=NOISE), device=builtin, engine="native")
    script = """
import gc
from array import array
f.reset()
z, dt, lost, left = array("f", [0]), 0.05, 0, 20
f.step(z, None, dt)
z[0] = 50
before = 0
gc.collect()
before = gc.mem_alloc()
while left:
    f.step(z, None, dt)
    lost += f.lost
    left -= 1
print(gc.mem_alloc() - before, lost)
"""
    assert builtin.execute(script).split() == ["0", "8"]


def test_a_quaternion_that_turns_upside_down(builtin, tmp_path):
    """Near a half turn, factoring its singular Q divides by a pivot that is only rounding."""
    rates = {name: np.full(len(ROWS), 1e-3) for name in "bc"}
    log = log_of(tmp_path, a=np.where(ROWS <= 100, np.pi / 5, 1e-3 * NOISE), r=NOISE, **rates)
    result = check(model_file(tmp_path, ATTITUDE, QUATERNION), log, device=builtin)
    assert result.passed and result.counts()["refused"] == 0, result.difference

"""A filter comes back by itself, or says that it is lost: on every engine, and in the twin."""

import numpy as np
import pytest
from pytest import approx

from microbayes_host.models.loading import load_model
from microbayes_host.twin.spec import FilterSpec
from support.runners import model_file

TRACK = """
x, lost = [], []
for z in {readings}:
    assert f.step(z, None, {dt})
    x.append(f.x[0])
    lost.append(f.lost)
show(x, lost, [f.skipped, f.rejected, f.recovered])
"""
TWO_THERMOMETERS = "LinearModel(F=[[1]], H=[[1], [1]], Q=1e-4, R=[1, 1], x=[20], P=1, gate=4)"
ROOM = "beacons = (0, 0), (8, 0), (8, 6), (0, 6)\n"
RANGES = """
from math import sqrt
heard = []
def listen(x, y, count, dead=None):
    lost = []
    for k in range(count):
        east, north = beacons[k % 4]
        heard.append(k)
        noise = 0.3 * (len(heard) * 7 % 5 - 2)
        distance = sqrt((x - east) ** 2 + (y - north) ** 2) + noise
        assert f.step([40.0 if k % 4 == dead else distance, east, north], [0, 0], 0.1)
        lost.append(f.lost)
    return lost
"""
KINDS = [FilterSpec(), FilterSpec(kind="particle")]


def track(runner, file, readings, dt=0.05, spec=None):
    return runner.run(file, TRACK.format(readings=readings, dt=dt), spec)


@pytest.mark.parametrize("unit", [1e-4, 1e3])
def test_a_burst_of_any_length_does_not_fling_the_estimate(fast_runner, unit):
    file = load_model("motion", {"q": unit**2, "r": 0.01 * unit**2})
    cases = [(before, length) for before in (0, 1, 50) for length in (1, 5, 6, 7, 8, 30)]
    script = f"""
found = []
for dt in 0.01, 0.05, 1:
    for before, length in {cases}:
        f.reset()
        x = []
        for z in [0.5] * before + [8.19] * length + [0.5] * 30:
            f.step([z * {unit}], None, dt)
            x.append(f.x[0] / {unit})
        found.append([min(x), max(x), max(abs(v - 0.5) for v in x[-14:]), f.lost])
show(*found)
"""
    low, high, left, lost = np.transpose(fast_runner.run(file, script))
    assert low.min() > 0.5 - 7.69 / 4 and high.max() < 8.19 + 7.69 / 4
    assert left.max() < 0.1 and not lost.any()


def test_a_real_step_is_followed_and_flagged_but_one_outlier_is_neither(runner):
    readings = [1.0] * 10 + [9.0] + [1.0] * 10 + [9.0] * 20
    x, lost, counts = track(runner, load_model("motion"), readings)
    assert x == approx([1] * 26 + [9] * 15, abs=1e-5)
    assert lost == [0] * 26 + [1] * 8 + [0] * 7 and counts == [0, 6, 1]


def test_a_speed_that_was_not_foreseen_is_learnt(runner):
    readings = [0.0] * 20 + [50.0 * k for k in range(30)]
    x, lost, _ = track(runner, load_model("motion"), readings)
    assert x[35:] == approx(readings[35:], abs=0.1) and not lost[-1]


def test_one_reading_in_four_that_passes_does_not_hold_a_filter_back(runner):
    x, _, counts = track(runner, load_model("level"), [0.0] * 20 + [50.0, 50.0, 50.0, 0.0] * 4, 1)
    assert max(x) == approx(50) and counts[2] == 1


def test_scattered_junk_raises_the_flag_before_it_is_followed(runner):
    x, lost, counts = track(runner, load_model("level"), [0.0] * 5 + [90.0, -70.0] * 4 + [0.0] * 20)
    assert max(map(abs, x)) == 0 and any(lost) and not lost[-1] and counts == [0, 8, 0]


def test_a_dead_sensor_is_ignored_while_another_bears_the_filter_out(runner, tmp_path):
    readings = [[20.0, 20.0]] * 5 + [[20.0, -127.0]] * 40
    x, lost, counts = track(runner, model_file(tmp_path, TWO_THERMOMETERS), readings)
    assert x == approx([20] * 45) and not any(lost) and counts == [0, 40, 0]


def test_two_sensors_that_jump_together_are_followed_once(runner, tmp_path):
    readings = [[20.0, 20.0]] * 5 + [[80.0, 80.0]] * 20
    x, lost, counts = track(runner, model_file(tmp_path, TWO_THERMOMETERS), readings)
    assert max(x) == approx(80, abs=0.01) == x[-1] and any(lost) and counts[2] == 1


def test_an_error_code_is_missing_however_long_it_lasts(runner):
    readings = [0.5] * 5 + [8.19] * 40 + [0.5] * 5
    x, lost, counts = track(runner, load_model("motion", {"high": 4}), readings)
    assert x == approx([0.5] * 50) and not any(lost) and counts == [40, 0, 0]


@pytest.mark.parametrize("spec", KINDS, ids=str)
def test_a_carried_robot_is_lost_and_then_found(fast_runner, spec):
    script = f"{ROOM}{RANGES}\nshow(listen(1, 1, 200), listen(7, 4, 100), f.x[:2])"
    before, after, place = fast_runner.run(load_model("beacons", {"x": 1, "y": 1}), script, spec)
    assert not any(before) and any(after[:20]) and not after[-1]
    assert place == approx([7, 4], abs=0.3)


@pytest.mark.parametrize("spec", KINDS, ids=str)
def test_one_dead_beacon_causes_no_restart(fast_runner, spec):
    script = f"{ROOM}{RANGES}\nshow(listen(1, 1, 200, dead=2), f.recovered, f.x[:2])"
    lost, restarts, place = fast_runner.run(load_model("beacons", {"x": 1, "y": 1}), script, spec)
    assert not any(lost) and restarts == 0 and place == approx([1, 1], abs=0.3)


def test_parked_particles_keep_an_honest_spread_and_drive_on(fast_runner):
    script = f"""{ROOM}{RANGES}
listen(1.3, 0.8, 600)
parked = list(f.x[:2]), [f.P[0][0], f.P[1][1]], len(set(f.particles[0]))
for k in range(1, 31):
    f.predict([0.1, 0], 0.1)
    listen(1.3 + 0.1 * k, 0.8, 4)
show(parked[0], parked[1], parked[2], f.x[:2])
"""
    file = load_model("beacons", {"x": 1, "y": 1})
    place, variances, distinct, later = fast_runner.run(file, script, KINDS[1])
    assert (np.abs(np.subtract(place, [1.3, 0.8])) < 3 * np.sqrt(variances)).all()
    assert distinct == 100 and max(variances) < 0.15**2 and later == approx([4.3, 0.8], abs=0.3)


def test_tilt_comes_back_after_its_gyro_clips(fast_runner):
    script = """
from math import cos, sin
ups, lost = [], []
for k in range(-100, 336):
    angle = radians(5 * min(max(k, 0), 36))
    f.step([0, 9.81 * sin(angle), 9.81 * cos(angle)], [radians(250) * (0 < k <= 36), 0, 0], 0.01)
    ups.append(f.x[5])
    lost.append(f.lost)
show(ups[-50:], lost)
"""
    ups, lost = fast_runner.run(load_model("tilt"), script)
    assert max(ups) < -np.cos(np.radians(2)) and any(lost) and not lost[-1]


@pytest.mark.parametrize("junk", [1, 40])
def test_tilt_starts_from_the_first_plausible_sample(runner, junk):
    script = f"""
for _ in range({junk}):
    f.step([0.02, -0.01, -0.03], [0, 0, 0], 0.01)
lost = f.lost
f.step([0, 4.9, 8.49], [0, 0, 0], 0.01)
show(lost, f.outputs["roll"], f.outputs["pitch"])
"""
    assert runner.run(load_model("tilt"), script) == approx([1, np.radians(30), 0], abs=1e-3)


def test_a_model_says_how_it_starts_again(runner, tmp_path):
    model = """Model(states=("a", "b"), move=lambda x, u, dt, p: x, Q=[0, 0], P=[0.01, 1], gate=3,
    sensors=Sensor("z", lambda x, known, p: x[0], R=1, restart=again))"""
    hook = "again = lambda x, z, known, p: {'a': (z[0], 1), 'b': (7, 2)} if z[0] > 0 else None"
    script = """
found = []
for z in -50, 50:
    for _ in range(11 if z < 0 else 1):
        f.step([z])
    found.append([f.lost, f.recovered] + list(f.x) + [f.P[0][0], f.P[1][1]])
show(*found)
"""
    declined, taken = runner.run(model_file(tmp_path, model, hook), script)
    assert declined == approx([1, 0, 0, 0, 0.01, 1]) and taken == approx([1, 1, 50, 7, 1.01, 3])


def test_a_filter_with_no_gate_is_never_lost(runner, tmp_path):
    file = model_file(tmp_path, "LinearModel(F=[[1]], H=[[1]], Q=0, R=1)")
    assert not any(track(runner, file, [0.0] * 5 + [99.0] * 20)[1])

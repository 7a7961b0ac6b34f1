"""`orientation` against known truths, as native float32 code."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from microbayes_host import InputError, check, load_model, open_device, run, tune
from support.inertial import Path, in_a_hand, ramp
from support.inertial_runs import Native, Trial, rms, within_three, write_imu_log


@pytest.fixture(scope="module")
def native():
    with open_device("builtin") as device:
        yield Native(device, "orientation")


def filtered(native, path, imu, mag=None, **settings):
    """The run, its times, and its errors in degrees about east, north and up."""
    mag = np.full((len(imu), 3), np.nan) if mag is None else mag
    found = native.run(np.c_[imu[:, 3:], mag], imu[:, :3], path.dt, **settings)
    return found, path.t[found.rows], np.degrees(found.attitude_errors(path.attitude))


def at_rest(seconds=60):
    t = np.arange(100 * seconds) / 100
    return Path(
        t, Rotation.from_rotvec(np.tile([0.2, -0.3, 1.0], (len(t), 1))), np.zeros((len(t), 3))
    )


def test_the_trials_of_broad_beat_vqf_with_honest_deviations(native, shared):
    scores = [Trial(path).score(native) for path in sorted(shared.glob("data/broad/*.mat"))]
    error, within = np.mean(scores, axis=0)
    assert len(scores) == 6 and error < 0.85 * 2.57 and within > 0.97


@pytest.mark.parametrize(
    ("hertz", "rest", "bias", "slower", "dip", "unit"),
    [(50, 0, 0.03, 1, 0.9, 1), (100, 5, 0.01, 10, -1.0, 1e-6), (400, 0, 0.02, 7, 0.2, 300)],
)
def test_any_rate_unit_and_hemisphere(native, hertz, rest, bias, slower, dip, unit):
    random = np.random.default_rng(hertz)
    path = in_a_hand(random, 50, hertz, rest)
    mag = unit * path.magnetometer(random, dip)
    mag[np.arange(len(mag)) % slower > 0] = np.nan
    found, t, errors = filtered(native, path, path.imu(random, bias), mag)
    assert rms(errors[t > 15]) < 2.5 and not found.lost[t > 15].any()
    assert within_three(errors, np.degrees(found.deviations("qx qy qz"))) > 0.95


def test_six_axes_hold_the_yaw_at_rest_and_own_to_no_north(native):
    path = at_rest()
    found, t, errors = filtered(native, path, path.imu(np.random.default_rng(1), 0.03, offset=0))
    assert np.ptp(errors[t > 10, 2]) < 0.5 and found.sd["qz"].min() > 1.5


def test_the_bias_is_learnt_in_motion(native):
    random = np.random.default_rng(2)
    path = in_a_hand(random, 60, rest=0)
    imu = path.imu(random, bias=0, scale=0) + [0.03, -0.04, 0.02, 0, 0, 0]
    found = filtered(native, path, imu)[0]
    assert found["bias_x bias_y bias_z"][-1] == pytest.approx([0.03, -0.04, 0.02], abs=0.003)


@pytest.mark.parametrize("magnet", [(0.6, 0.3, 0.2), (0.22, -0.05, 0), (0, 0, 0.5)], ids=str)
@pytest.mark.parametrize("is_moving", [False, True])
def test_a_magnet_neither_tilts_it_nor_drags_the_heading(native, magnet, is_moving):
    random = np.random.default_rng(3)
    path = in_a_hand(random, 40, rate=1) if is_moving else at_rest(90)
    near = ramp(path.t, 15, 0.5) - ramp(path.t, path.t[-1] - 15, 0.5)
    imu, mag = path.imu(random), path.magnetometer(random, magnet=np.outer(near, magnet))
    found, t, errors = filtered(native, path, imu, mag)
    calm = filtered(native, path, imu, path.magnetometer(random))[2]
    assert np.abs(errors - calm)[t > 10, :2].max() < 0.3
    assert np.abs(errors[t > 10, 2]).max() < 6


def test_a_new_field_is_taken_after_a_while_of_moving_in_it(native):
    random = np.random.default_rng(4)
    path = in_a_hand(random, 60)
    mag = path.magnetometer(random) * np.where(path.t > 15, 1.4, 1)[:, None]
    found, t, _ = filtered(native, path, path.imu(random), mag)
    assert found.states["disturbed"][(t > 16) & (t < 30)].all()
    assert not found.states["disturbed"][-20:].any()


@pytest.mark.parametrize("knock", [(1.0, 0, 0), (0, 3.1, 0), (0, 0, 2.0), (0.5, 0.4, -1)], ids=str)
def test_after_a_knock_it_says_lost_and_comes_back(native, knock):
    random, path = np.random.default_rng(5), at_rest(35)
    imu = path.imu(random)
    imu[2000:2020, :3] += path.attitude[0].inv().apply(knock) / 0.2  # a turn that never was
    found, t, errors = filtered(native, path, imu, path.magnetometer(random))
    assert found.lost[(t > 20) & (t < 23)].any() and not found.lost[t > 29].any()
    assert np.abs(errors[t > 28]).max() < 5


def test_declination_and_the_magnetometer_s_axes(native):
    random = np.random.default_rng(6)
    path = in_a_hand(random, 20)
    mag = path.magnetometer(random)[:, [1, 0, 2]] * [1, 1, -1]
    settings = {"mag_x": 2, "mag_y": 1, "mag_z": -3, "declination": 12}
    _, t, errors = filtered(native, path, path.imu(random), mag, **settings)
    assert errors[t > 5, 2].mean() == pytest.approx(-12, abs=2.5)


@pytest.fixture(scope="module")
def hand(tmp_path_factory):
    random = np.random.default_rng(7)
    path = in_a_hand(random, 15, rest=3)
    truth = dict(
        zip(("true_qx", "true_qy", "true_qz", "true_qw"), path.attitude.as_quat().T, strict=True)
    )
    log = tmp_path_factory.mktemp("hand") / "hand.csv"
    return path, write_imu_log(log, path.t, path.imu(random), path.magnetometer(random), **truth)


def test_the_columns_mean_what_they_say(hand):
    path, log = hand
    columns, late = run("orientation", log).columns(), path.t > 2
    yaw, pitch, roll = path.attitude.as_euler("ZYX").T
    late &= np.abs(pitch) < 1
    for name, truth in {
        "roll": roll,
        "pitch": pitch,
        "yaw": yaw,
        "heading": np.pi / 2 - yaw,
    }.items():
        assert np.abs(np.angle(np.exp(1j * (columns[name] - truth))))[late].max() < 0.08
    linear = np.column_stack([columns[f"linear_{axis}"] for axis in "xyz"])
    assert rms((linear - path.attitude.inv().apply(path.acceleration))[late]) < 0.3


def test_check_smooth_and_tune(hand):
    result = check("orientation", hand[1])
    assert result.passed and result.trusted and result.bytes_per_step == 0
    error = result.rms_errors()["attitude"]
    assert run("orientation", hand[1], smooth=True).rms_errors()["attitude"] <= error * 1.01
    assert run(tune("orientation", hand[1]).model, hand[1]).rms_errors()["attitude"] < 1.1 * error


def test_a_compass_with_iron_is_sent_to_calibrate(hand, tmp_path):
    path, random = hand[0], np.random.default_rng(8)
    mag = path.magnetometer(random) + [30, -15, 50]
    trust = run(
        "orientation", write_imu_log(tmp_path / "a.csv", path.t, path.imu(random), mag)
    ).trust
    assert any("microbayes calibrate" in text for text in trust.distrust + trust.hints)


def test_two_axes_of_a_compass_get_a_note(hand, tmp_path):
    t, imu = hand[0].t[:20], hand[0].imu(np.random.default_rng(8))[:20]
    log = write_imu_log(tmp_path / "a.csv", t, imu, mx=t + 20, my=t - 5)
    assert any("no mz" in note for note in run("orientation", log).notes)


def test_each_axis_of_the_compass_is_taken_once():
    assert load_model("orientation", {"mag_x": 2, "mag_y": 1, "mag_z": -3})
    with pytest.raises(InputError, match="1, 2 and 3"):
        load_model("orientation", {"mag_x": 2})

"""`navigation` against known truths, as native float32 code."""

import numpy as np
import pytest

from microbayes import KalmanFilter
from microbayes.navigator import Navigator
from microbayes_host import check, open_device, run, tune
from microbayes_host.logs.rows import load_rows
from microbayes_models.navigation import model
from support import inertial_runs as runs
from support.inertial import in_a_car, on_a_walk
from support.sentences import sentences_of


@pytest.fixture(scope="module")
def native():
    with open_device("builtin") as device:
        yield runs.Native(device, "navigation")


def filtered(native, path, imu, fixes, without=(), **settings):
    """The run, its times, and its errors east and north."""
    z, truth = runs.navigation_table(path, fixes, without)
    found = native.run(z, imu, path.dt, **{"latitude": 48} | settings)
    return found, path.t[found.rows], found["east north"] - truth[found.rows]


@pytest.mark.parametrize(("delay", "most"), [(0, 3.05), (0.2, 3.4)])
def test_the_real_drive_through_its_gaps(native, shared, delay, most):
    log = load_rows(model, shared / "data/clean/drive.csv")
    error, within = runs.through_the_gaps(native, log, delay, delay)
    assert error < most and within > 0.95


@pytest.mark.parametrize("mover", [in_a_car, on_a_walk])
@pytest.mark.parametrize(
    ("rest", "hertz", "accuracy", "without"),
    [(10, 1, 2.0, ()), (0, 10, 2.0, "altitude"), (0, 4, 0.02, "velocity")],
)
def test_any_mounting_start_and_receiver(native, mover, rest, hertz, accuracy, without):
    random = np.random.default_rng(50 + hertz)
    path = mover(random, 180, rest=rest)
    fixes = path.fixes(random, hertz, accuracy, gaps=[(160, 10)])
    found, t, errors = filtered(native, path, path.imu(random, noise=2), fixes, without)
    has_speed = t > 1 / hertz  # which one fix cannot tell
    assert runs.rms(errors[has_speed & (t < 160)]) < 2 * accuracy
    assert runs.rms(errors[(t > 160) & (t < 170)]) < 5
    assert np.degrees(runs.rms(found.attitude_errors(path.attitude)[t > 120])) < 6
    assert runs.within_three(errors, found.deviations("east north")) > 0.95
    assert not found.lost.any()


@pytest.mark.parametrize(("hertz", "delay"), [(1, 0.4), (10, 0.5)])
def test_late_fixes_serve_nearly_as_well(native, hertz, delay):
    random = np.random.default_rng(1)
    path = in_a_car(random, 90, rest=5)
    imu, fixes = path.imu(random), path.fixes(random, hertz, 0.05, delay, speed_noise=0.03)
    found, t, errors = filtered(native, path, imu, fixes, gps_delay=delay)
    assert runs.rms(errors[t > 40]) < 0.15 and not found.lost.any()
    assert runs.rms(filtered(native, path, imu, fixes)[2][t > 40]) > 3


def test_a_wrong_attitude_is_not_hidden_in_the_biases(native):
    random = np.random.default_rng(6)
    path = in_a_car(random, 240, rest=5)
    imu = path.imu(random)
    imu[6000:6100, :3] += np.pi * path.attitude[6000].inv().apply([0, 0, 1])  # half a false turn
    found, t, _ = filtered(native, path, imu, path.fixes(random, 10, 0.05))
    assert np.degrees(runs.rms(found.attitude_errors(path.attitude)[t > 180])) < 6


def test_float32_holds_over_100_km(native):
    random = np.random.default_rng(2)
    path = in_a_car(random, 3000, hertz=25, speed=38, bends=0.01)
    fixes = path.fixes(random, 1, 0.05, gaps=[(2980, 10)], speed_noise=0.03)
    found, t, errors = filtered(native, path, path.imu(random), fixes)
    assert np.hypot(*found["east north"][-1]) > 100e3 and found.states["north"][-1] > 50e3
    assert runs.rms(errors[(t > 2800) & (t < 2980)]) < 0.15 and not found.lost.any()
    assert runs.rms(errors[t > 2980]) < 2


@pytest.mark.parametrize("fault", ["spike", "jump", "knock"])
def test_it_comes_back_after_a_fault(native, fault):
    random = np.random.default_rng(3)
    path = in_a_car(random, 200, rest=5)
    imu, fixes = path.imu(random), path.fixes(random, 5)
    if fault == "knock":
        imu[9000:9020, 0] += 8
    else:
        shift = 0.002 * ((path.t >= 90) & (path.t < (90.5 if fault == "spike" else 999)))
        fixes["lat"], fixes["true_lat"] = (
            fixes["lat"] + shift,
            fixes["true_lat"] + shift * (fault == "jump"),
        )
    found, t, errors = filtered(native, path, imu, fixes)
    assert found.lost[(t > 90) & (t < 95)].any() == (fault != "spike")
    assert (
        runs.rms(errors[t > (89 if fault == "spike" else 110)]) < 4
        and not found.lost[t > 110].any()
    )
    assert np.degrees(runs.rms(found.attitude_errors(path.attitude)[t > 180])) < 10


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    """With a speed and a course, and its first fix after its first row."""
    random = np.random.default_rng(4)
    path = in_a_car(random, 60, hertz=50, rest=0)
    imu = path.imu(random, noise=3)
    fixes = path.fixes(random, 5, 0.02, 0.1, gaps=[(48, 8)], speed_noise=0.03)
    east, north = fixes.pop("velocity_east"), fixes.pop("velocity_north")
    fixes |= {"speed": np.hypot(east, north), "course": np.degrees(np.arctan2(east, north)) % 360}
    return runs.write_imu_log(tmp_path_factory.mktemp("drive") / "drive.csv", path.t, imu, **fixes)


def test_check_and_smooth(drive):
    result = check("navigation", drive, settings={"gps_delay": 0.1})
    assert result.passed and result.trusted and result.bytes_per_step == 0
    assert np.isfinite(result.columns()["lat"]).all() and result.model.settings["latitude"] == 48
    assert (result.estimates.outcomes[:, 3] == 1).sum() > 200
    smoothed = run("navigation", drive, settings={"gps_delay": 0.1}, smooth=True)
    ours, theirs = (
        r.columns()["east"][2400:] - r.rows.truth["east"][2400:] for r in (smoothed, result)
    )
    assert np.abs(ours).max() < 0.7 * np.abs(theirs).max()


def test_tune_finds_the_receiver_s_noise(drive):
    found = tune("navigation", drive, fit=["speed_noise"], settings={"gps_delay": 0.1})
    assert found.parameters["speed_noise"] == pytest.approx(0.03, rel=0.3)


def test_the_navigator_takes_sentences_in_any_pieces():
    random = np.random.default_rng(5)
    path = in_a_car(random, 3, hertz=50, rest=0)
    fixes, navigator = path.fixes(random, 5, 0.5), Navigator(KalmanFilter(model))
    news = 0
    for sent, sample in zip(sentences_of(path.t, fixes), path.imu(random).tolist(), strict=True):
        news += sum(navigator.feed(sent[k : k + 7]) for k in range(0, len(sent), 7))
        assert not navigator.feed(None) and navigator.step(sample, path.dt)
    assert news == 15 and navigator.filter.model.parameters["latitude"] == pytest.approx(
        48, abs=0.01
    )
    assert navigator.position[0] == pytest.approx(fixes["true_lat"][-1] * 1e7, abs=200)
    assert navigator.filter.x[4] == pytest.approx(500, abs=4)
    assert navigator.filter.x[5:7] == pytest.approx(path.velocity[-1, :2], abs=0.6)

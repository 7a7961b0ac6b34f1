"""`microbayes calibrate`, and its result in every command that takes one."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from microbayes_host import InputError, calibrate, check, load_calibrated, run
from support import inertial_runs as runs
from support.as_a_user import microbayes
from support.inertial import Path, in_a_hand, ramp

BIAS, OFFSET, SCALE = [0.02, -0.03, 0.01], [0.3, -0.2, 0.4], [1.02, 0.98, 1.03]


def recorded(folder, path, bend=runs.with_iron, seed=1):
    """The log, and the sensors' readings: as they are, and as they should be."""
    random = np.random.default_rng(seed)
    imu, mag = path.imu(random, 0, 0, offset=0), path.magnetometer(random, uneven=0.003)
    bent = imu[:, :3] + BIAS, imu[:, 3:] / SCALE + OFFSET, bend(random, mag)
    return runs.write_imu_log(folder / "turns.csv", path.t, np.hstack(bent[:2]), bent[2]), bent, mag


def degrees_between(a, b):
    cosines = (a * b).sum(axis=1) / np.linalg.norm(a, axis=1) / np.linalg.norm(b, axis=1)
    return np.degrees(np.arccos(np.minimum(cosines, 1))).mean()


def turned_by_hand(seed=1, rest=3):
    return in_a_hand(np.random.default_rng(seed), 60, 50, rest, rate=2, reach=0.02)


@pytest.mark.parametrize(("seed", "rest"), [(1, 3), (2, 0), (3, 3)])
def test_it_finds_all_three_sensors_errors(tmp_path, seed, rest):
    log, bent, mag = recorded(tmp_path, turned_by_hand(seed, rest), seed=seed)
    found = calibrate("orientation", log)
    assert found.gyro_bias == pytest.approx(BIAS, abs=0.0005 if rest else 0.008)
    assert found.accelerometer.offset == pytest.approx(OFFSET, abs=0.08)
    assert found.accelerometer.scale == pytest.approx(SCALE, abs=0.01)
    assert degrees_between(runs.corrected(found.settings, *bent)[2], mag) < 0.5
    before, after = found.errors()["magnetometer"]
    assert after < 0.02 < before


def test_it_finds_crossed_axes_and_a_twist(tmp_path):
    def crossed(random, mag):
        twisted = Rotation.from_rotvec([0.05, 0, 0.08]).apply(runs.with_iron(random, mag))
        return twisted[:, [1, 0, 2]] * [1, 1, -1] * 1e-6

    path = turned_by_hand()
    _, bent, mag = recorded(tmp_path, path, crossed)
    log = runs.write_imu_log(tmp_path / "counts.csv", path.t, np.hstack(bent[:2]), bent[2] * 1e8)
    found = calibrate("orientation", log)
    assert "axes are not the gyro's" in found.notes[-1]
    assert degrees_between(runs.corrected(found.settings, *bent[:2], bent[2] * 1e8)[2], mag) < 0.7


def test_a_flat_turn_fits_only_what_it_shows(tmp_path):
    t = np.arange(2000) / 50
    path = Path(t, Rotation.from_euler("z", 15 * ramp(t, 3, 35)[:, None]), np.zeros((2000, 3)))
    found = calibrate("orientation", recorded(tmp_path, path, lambda _, m: m + [9, -7, 5])[0])
    assert found.magnetometer.offset[:2] == pytest.approx([9, -7], abs=1.5)
    assert "whole turn about x and y" in found.missing[-1]
    assert "x up, x down, y up, y down and z down" in found.missing[0]
    assert found.settings.get("ax_from_ax", 1) == 1


def test_a_board_that_lies_still_gives_the_gyro_s_bias_alone(tmp_path):
    path = Path(np.arange(500) / 50, Rotation.identity(500), np.zeros((500, 3)))
    found = calibrate("orientation", recorded(tmp_path, path)[0])
    assert sorted(found.settings) == ["gx_offset", "gy_offset", "gz_offset"]


@pytest.mark.parametrize("name", ["02", "33"])
def test_a_real_trial_with_iron_comes_back(builtin, shared, tmp_path, name):
    trial = runs.Trial(next(shared.glob(f"data/broad/{name}*")))
    bent = trial.gyro, trial.accel, runs.with_iron(np.random.default_rng(1), trial.mag)
    t = np.arange(len(trial.mag)) * trial.dt
    log = runs.write_imu_log(tmp_path / "bent.csv", t, np.hstack(bent[:2]), bent[2])
    native, mended = runs.Native(builtin, "orientation"), calibrate("orientation", log).settings
    assert trial.score(native, runs.corrected(mended, *bent))[0] < trial.score(native)[0] + 1


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    log = recorded(folder, turned_by_hand())[0]
    result = microbayes(
        "calibrate", "orientation", log, "--save", folder / "imu.json", "--plot", folder / "imu.png"
    )
    assert result.exit_code == 0 and "hard iron" in result.output and (folder / "imu.png").exists()
    (folder / "short.csv").write_text("".join(log.read_text().splitlines(True)[:300]))
    return folder / "imu.json", folder / "short.csv"


@pytest.mark.parametrize("engine", ["plain", "unrolled", "native"])
@pytest.mark.parametrize("model", ["orientation", "tilt"])
def test_the_board_applies_it_as_the_twin_does(saved, model, engine):
    result = check(load_calibrated(model, saved[0]), saved[1], engine=engine)
    assert result.passed and (engine != "native" or not result.bytes_per_step)
    assert (
        abs(result.columns()["bias_y"][-1])
        < 0.01
        < abs(run("orientation", saved[1]).columns()["bias_y"][-1])
    )


def test_every_command_takes_it(saved, tmp_path):
    path, log = saved
    for words in (
        ("run", log),
        ("tune", log),
        ("build", "--board", "any", "--out", tmp_path),
        ("deploy", "--device", "builtin"),
    ):
        result = microbayes(words[0], "tilt", *words[1:], "--calibration", path)
        assert result.exit_code == 0, result.output


def test_what_cannot_serve_is_refused(saved, tmp_path):
    with pytest.raises(InputError, match="corrects no column of level"):
        load_calibrated("level", saved[0])
    with pytest.raises(InputError, match="does not take gx"):
        calibrate("level", saved[1])
    (tmp_path / "new.json").write_text(
        json.dumps(json.loads(saved[0].read_text()) | {"version": 2})
    )
    with pytest.raises(InputError, match="of version 2.*Upgrade"):
        load_calibrated("tilt", tmp_path / "new.json")

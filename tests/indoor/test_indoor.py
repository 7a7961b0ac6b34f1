"""`indoor` against a known truth, and against its twin."""

import json
import re

import numpy as np
import pytest
from pytest import approx

from microbayes_host import (
    FilterSpec,
    InputError,
    check,
    floorplan,
    load_model,
    open_device,
    run,
    write_report,
)
from microbayes_host.logs.rows import load_rows
from microbayes_models.indoor import indoor
from support.as_a_user import STOCK, board_url, microbayes
from support.flats import (
    FAN,
    LIDAR,
    THREE,
    Drive,
    NativeRobot,
    flat,
    pose_settings,
    robot_file,
    write_log,
)

WALLS = flat(7)
ROUGHLY = [0.2, -0.2, 0.15]
INTEL_START = {"x": 0.6, "y": -0.032, "heading": -0.355}


def rms(values):
    return np.sqrt(np.nanmean(values**2))


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return robot_file(tmp_path_factory.mktemp("robot"), WALLS, FAN)


@pytest.fixture(scope="module")
def robot(file):
    with open_device("builtin") as device:
        yield NativeRobot(device, file, 500)


@pytest.fixture(scope="module")
def intel(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("intel")
    floorplan(shared / "data/clean/intel.yaml").save(folder / "intel_floor.py")
    (folder / "intel.py").write_text(
        "from microbayes_models.indoor import indoor\nfrom intel_floor import floor\n"
        f"model = indoor(floor, sensors={FAN}, reach=4)\n"
    )
    return load_model(folder / "intel.py")


@pytest.mark.parametrize(
    "conditions",
    [
        {},
        {"furniture": 6, "people": 0.4, "silent": 0.15},
        {"dt": 0.02, "people": 0.3},
        {"dt": 1.0, "noise": 0.08},
        {"parked": range(50, 400), "people": 0.5},
    ],
    ids=str,
)
def test_it_keeps_track_with_honest_error_bars(robot, conditions):
    sizes = []
    for seed in range(5):
        rows, poses = Drive(seed, **conditions).through(WALLS)
        errors, radii, lost = robot.run(rows, poses, **pose_settings(poses[0] + ROUGHLY))
        assert rms(errors[50:]) < 0.12 and lost.mean() < 0.1
        sizes.append(rms(errors / radii))
    assert np.median(sizes) > 0.2 and max(sizes) < 2


@pytest.mark.parametrize(("sensors", "cell"), [(THREE, 0.05), (LIDAR, 0.2)], ids=["3", "24"])
def test_other_sensors_and_cells(sensors, cell, builtin, tmp_path):
    robot = NativeRobot(builtin, robot_file(tmp_path, WALLS, sensors, cell))
    rows, poses = Drive(1, sensors, furniture=2).through(WALLS)
    assert rms(robot.run(rows, poses, **pose_settings(poses[0] + ROUGHLY))[0][50:]) < 0.12


def test_from_no_start_it_is_lost_and_then_found(robot):
    runs = [robot.run(*Drive(seed, steps=250).through(WALLS)) for seed in range(10)]
    assert all(lost[0] for _, _, lost in runs)
    assert sum(errors[-1] < 0.2 and not lost[-1] for errors, _, lost in runs) >= 9


def test_carried_away_it_says_so_and_comes_back(robot):
    drives = [Drive(seed, carried_at=50).through(WALLS) for seed in range(10)]
    runs = [robot.run(rows, poses, **pose_settings(poses[0])) for rows, poses in drives]
    assert sum(lost[50:70].any() and not lost[:50].any() for _, _, lost in runs) >= 9
    assert sum(errors[-1] < 0.2 and not lost[-1] for errors, _, lost in runs) >= 9


def test_the_intel_lab(intel, shared, builtin):
    log = load_rows(intel.model, shared / "data/clean/intel.csv")
    table, truth = np.c_[log.dt, log.u, log.z], np.c_[log.truth["x"], log.truth["y"]]
    errors, radii, lost = NativeRobot(builtin, intel).run(table, truth, **INTEL_START)
    assert rms(errors) < 0.1 and 0.5 < rms(errors / radii) < 2 and not lost.any()


def test_predict_and_update_apart_on_every_engine(fast_runner, file):
    rows, poses = Drive(2, steps=25).through(WALLS)
    script = f"""
f.set(**{pose_settings(poses[0] + ROUGHLY)})
for dt, distance, turn, *z in {rows[1:].tolist()}:
    f.predict([distance / 2, turn / 2], dt / 2)
    f.predict([distance / 2, turn / 2], dt / 2)
    f.update(z)
show(f.x[0], f.x[1], f.lost)"""
    *place, lost = fast_runner.run(file, script, FilterSpec(kind="particle"))
    assert place == approx(poses[-1, :2], abs=0.15) and not lost


@pytest.mark.parametrize("engine", ["plain", "unrolled", "native"])
def test_the_twin_agrees_through_a_search_and_a_kidnapping(file, engine, tmp_path):
    log = write_log(
        tmp_path / "log.csv", *Drive(3, steps=170, carried_at=145, silent=0.1).through(WALLS)
    )
    result = check(file, log, engine=engine)
    assert result.passed, result.difference
    assert result.filter.kind == "particle"
    assert np.count_nonzero(np.diff(result.estimates.lost)) >= 2


@pytest.mark.parametrize("board", STOCK)
def test_under_stock_firmware_with_the_intel_map(intel, shared, board, tmp_path):
    lines = (shared / "data/clean/intel.csv").read_text().splitlines(keepends=True)
    (log := tmp_path / "start.csv").write_text("".join(lines[:26]))
    with board_url(board) as url:
        for settings in (INTEL_START, {}):
            result = check(intel, log, device=url, settings=settings)
            assert result.passed, result.difference
            assert (result.engine, result.bytes_per_step) == ("native", 0)


def test_a_simulated_drive_its_verdict_and_its_report(file, tmp_path):
    log = tmp_path / "drive.csv"
    assert microbayes("simulate", file.path, "--steps", 300, "--out", log).exit_code == 0
    result = run(file, log, filter=FilterSpec(kind="particle", particles=300))
    assert result.trusted and "searched for its start" in result.trust.hints[0]
    assert result.estimates.x[-1, 0] == approx(result.rows.truth["x"][-1], abs=0.2)
    write_report(result, tmp_path / "report.html")
    data = json.loads(re.search(r'id="data">(.*?)</', (tmp_path / "report.html").read_text())[1])
    assert data["floor"][0]["source"].startswith("data:image/png")
    assert np.shape(data["particles"]) == (2, 12 * 300)


@pytest.mark.parametrize(
    "scales", [[1, 1, 1] + [100] * 8, [1, 1, -1] + [1] * 8], ids=["cm", "turn"]
)
def test_a_misread_log_is_distrusted(file, scales, tmp_path):
    rows, poses = Drive(4, steps=300).through(WALLS)
    log = write_log(tmp_path / "log.csv", rows * scales, poses * np.nan)
    assert not run(file, log, settings=pose_settings(poses[0])).trusted


def test_mistakes_are_told_the_way_out(file, tmp_path):
    with pytest.raises(InputError, match="microbayes floorplan"):
        load_model("indoor")
    assert "compare the log-likelihoods" in microbayes("tune", file.path, tmp_path).output
    with pytest.raises(InputError, match="x is off the plan"):
        load_model(file, {"x": 100, "y": 100})
    (wrong := file.path.with_name("wrong.py")).write_text(file.source.replace("=4.0", "=4000"))
    with pytest.raises(InputError, match="wrong.py, line 3"):
        load_model(wrong)
    for sensors, reach, words in [
        ([(0, 0, 45)], 4, "radians"),
        ([(10, 0, 0)], 4, "metres"),
        ([0, 1, 2], 4, r"\(x, y, angle\)"),
        ([(0, 0, 0)], 400, "reach is in metres"),
    ]:
        with pytest.raises(ValueError, match=words):
            indoor(file.model.floor, sensors, reach)

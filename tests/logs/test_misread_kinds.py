"""The logs of ../shared/logs/misread, and others of their kinds."""

import shlex

import numpy as np
import pytest

from microbayes_host import InputError, LogOptions, load_model, run
from microbayes_host.logs.inspection import inspect_log
from microbayes_host.logs.rows import load_rows
from support.as_a_user import microbayes
from support.inertial import in_a_car, in_a_hand
from support.inertial_runs import write_imu_log


@pytest.fixture
def misread(shared):
    return shared / "logs/misread"


def suggestion(result):
    assert result.exit_code == 2
    return shlex.split(result.output.rpartition("Try: microbayes ")[2])


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("tilt gyro_at_rest.csv", "--unit gx,gy,gz=deg/s"),
        ("tilt counts.csv", "--unit ax,ay,az=g/4096"),
        (
            "tilt no_header.txt",
            "--unit t=ms --map ax,ay,az,gx,gy,gz=2,3,4,5,6,7 "
            "--unit ax,ay,az=g --unit gx,gy,gz=deg/s",
        ),
        ("gps tiny_gps.csv", "--unit lat,lon=deg/1e6"),
        ("level two_sensors.csv --map value=distance", "--only sensor=0"),
        ("level stray_time.txt", "--rate HZ"),
    ],
)
def test_one_message_ends_with_a_command_that_works(misread, monkeypatch, line, options):
    monkeypatch.chdir(misread)
    words = suggestion(microbayes("run", *line.split()))
    assert " ".join(words).endswith(options)
    again = microbayes(*[word.replace("HZ", "4") for word in words])
    assert again.exit_code == 0 and "can be trusted" in again.output


@pytest.mark.parametrize(
    ("name", "rows", "columns"),
    [
        ("device_address.csv", 20, "mac|time|x|y|z"),
        ("checksum_tail.txt", 10, "column 1|column 2|column 3|column 4"),
        (
            "two_row_header.csv",
            10,
            "Time|Accelerometer X|Accelerometer Y|Accelerometer Z|"
            "Gyroscope X|Gyroscope Y|Gyroscope Z",
        ),
        ("millis_prefix.txt", 8, "time stamp (ms)|Flow (L/min)|Level"),
        ("track.gpx", 6, "time|lat (deg)|lon (deg)|altitude (m)|speed (m/s)|hdop"),
        ("list_cell.csv", 8, "t|counts[0]|counts[1]|counts[2]"),
        ("new_header.txt", 20, "ms|temp|humidity"),
        ("new_layout.txt", 12, "ms|temp|rh"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-8-sig"])
def test_the_table_is_found(misread, save, name, rows, columns, encoding):
    text = (misread / name).read_text().replace("\n", "\r\n")
    summary = inspect_log(save(text.encode(encoding)), LogOptions()).summary()
    assert (summary["rows"], summary["columns"]) == (rows, columns.split("|"))


def test_what_is_left_out_is_named(misread, save):
    notes = inspect_log(misread / "new_layout.txt", LogOptions()).summary()["notes"]
    assert "8 rows of data in another layout" in notes[0] and "--log-format separated" in notes[0]
    damaged = (misread / "checksum_tail.txt").read_text().replace("12.035", "12.935")
    skipped = inspect_log(save(damaged), LogOptions()).summary()["skipped_lines"]
    assert skipped == [{"reason": "bad checksum", "count": 1, "lines": [2]}]
    humidity = inspect_log(misread / "new_header.txt", LogOptions()).columns()["humidity"]
    assert np.isnan(humidity).tolist() == [True] * 8 + [False] * 12


def test_fixes_amid_prints_and_binary_frames(misread, save):
    data = (misread / "nmea_and_prints.txt").read_bytes()
    frames = data.replace(b"loop", b"\xb5\x62" + bytes(range(1, 200)))
    assert run("gps", save(data)).steps == run("gps", save(frames)).steps == 6


def test_a_packed_clock_a_late_start_and_no_gravity(misread):
    options = LogOptions(units={"lat,lon": "deg/1e6"})
    assert set(load_rows(load_model("gps").model, misread / "tiny_gps.csv", options).dt[1:]) == {1}
    level = run("level", misread / "late_start.csv").columns()["level"]
    assert np.isnan(level[:3]).all() and level[3] == 1013.1
    with pytest.raises(InputError, match="no gravity"):
        run("tilt", misread / "linear_acceleration.csv")
    assert (
        "no gravity"
        in run(
            "tilt", misread / "linear_acceleration.csv", log_options=LogOptions(as_is=True)
        ).notes[0]
    )


@pytest.mark.parametrize(
    ("gyro", "accel", "options"),
    [
        (57.3, 1, "--unit gx,gy,gz=deg/s"),
        (57.3 * 65.5, 8192 / 9.81, "--unit ax,ay,az=g/8192 --unit gx,gy,gz=deg/s/65.5"),
        (0.25, 1, "--unit 'gx,gy,gz=4*rad/s'"),
    ],
)
def test_gentle_motion_shows_each_unit(tmp_path, gyro, accel, options):
    random = np.random.default_rng(1)
    path = in_a_hand(random, 20, rate=0.3, reach=0.003)
    log = write_imu_log(
        tmp_path / "log.csv", path.t, path.imu(random, 0.001) * np.repeat([gyro, accel], 3)
    )
    words = suggestion(microbayes("run", "tilt", log))[3:]
    assert words == shlex.split(options) or float(
        words[1].split("=")[1].split("*")[0]
    ) == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("seed", range(6))
def test_sound_logs_are_not_questioned(tmp_path, seed):
    random = np.random.default_rng(seed)
    path = (
        in_a_car(random, 40, rest=0)
        if seed < 2
        else in_a_hand(random, 20, rest=0, rate=2 * seed, reach=0.2 * seed)
    )
    log = write_imu_log(tmp_path / "log.csv", path.t, path.imu(random, noise=10))
    assert load_rows(load_model("tilt").model, log).notes == ()


def test_a_column_that_another_name_has_taken(misread):
    with pytest.raises(InputError, match='gives "ay" to ax, which leaves no column for "ay"'):
        run("tilt", misread / "counts.csv", log_options=LogOptions(mapping={"ax": "ay"}))
    with pytest.raises(InputError, match="3 names and 2 column"):
        LogOptions(mapping={"ax,ay,az": "1,2"})


def test_a_user_s_own_model_takes_lat_and_lon(misread, tmp_path):
    (tmp_path / "still.py").write_text(
        "from microbayes import LinearModel\nI = [[1, 0], [0, 1]]\nnames = 'east', 'north'\n"
        "model = LinearModel(I, I, [1e4, 1e4], [1, 1], "
        "states=names, readings=names, geographic=True)"
    )
    assert run(tmp_path / "still.py", misread / "track.gpx").columns()["lat"][-1] == pytest.approx(
        47.12345, abs=1e-6
    )

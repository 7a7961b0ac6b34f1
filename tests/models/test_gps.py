import functools
import operator
from pathlib import Path

import numpy as np
import pynmea2
import pytest
from hypothesis import given
from hypothesis import strategies as st

from microbayes import KalmanFilter, geo
from microbayes_host import build, check, load_model, open_device, run
from microbayes_host.checking.reference import compare_reference, save_reference
from microbayes_host.compiler.targets import board_of
from microbayes_host.logs import write_csv
from microbayes_models.gps import model

LAT, LON = 45.78341, -112.1404
STEPS = np.arange(40)
SHARP = {"r": 1e-6}


def logged(tmp_path, lat, lon, t=None, **others):
    t = np.arange(len(lat)) if t is None else t
    write_csv(tmp_path / "walk.csv", {"t": t, "lat": lat, "lon": lon, **others})
    return tmp_path / "walk.csv"


def sentence(body):
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}\r\n"


def rmc(clock, lat="4547.00460,N", lon="11208.42400,W", status="A"):
    return sentence(f"GNRMC,{clock},{status},{lat},{lon},0.1,,250905,,,A")


@pytest.mark.parametrize("engine", ["plain", "unrolled", None])
def test_steps_of_a_millionth_of_a_degree_survive_a_replay(tmp_path, engine):
    lat, lon = LAT + STEPS * 1e-6, LON + STEPS * 1e-6
    result = check("gps", logged(tmp_path, lat, lon), engine=engine, settings=SHARP)
    columns = result.columns()
    assert result.passed
    assert np.diff(columns["north"]) == pytest.approx(0.1111, abs=2e-4)
    assert np.diff(columns["east"]) == pytest.approx(0.0778, abs=2e-4)
    assert columns["lat"] == pytest.approx(lat, abs=1e-9, rel=0)
    assert columns["lon"] == pytest.approx(lon, abs=1e-9, rel=0)


@pytest.mark.parametrize("name", ["builtin", "pico"])
def test_they_survive_on_a_board_with_only_the_module_and_the_helper(name, given_path):
    if name == "pico":
        name += f":{given_path('MICROBAYES_PICO_FIRMWARE')}"
    lines = [
        rmc(f"1200{k:02}", f"{4547.0046 + k * 6e-5:.5f},N", f"{11208.424 - k * 6e-5:.5f},W")
        for k in range(6)
    ]
    with open_device(name) as device:
        module = build("gps", board_of(device.info), settings=SHARP)
        device.load({"gps_kalman.mpy": module.mpy, "geo.py": Path(geo.__file__).read_bytes()})
        printed = device.execute(
            "import geo, gps_kalman\n"
            "tracker = geo.Tracker(gps_kalman.KalmanFilter())\n"
            f"for line in {[line.encode() for line in lines]!r}:\n"
            "    tracker.feed(b'\\xff$GP\\xfe*zz')\n"
            "    print(tracker.feed(line), tracker)"
        )
    expected = [f"True {LAT + k * 1e-6:.7f},{LON + k * 1e-6:.7f}" for k in range(6)]
    assert printed.splitlines() == expected


def test_the_date_line_is_no_jump(tmp_path):
    lon = (179.9998 + STEPS * 1e-5 + 180) % 360 - 180
    columns = run("gps", logged(tmp_path, STEPS * 0 - 16.8, lon), settings=SHARP).columns()
    tracker = geo.Tracker(KalmanFilter(model.using(**SHARP)))
    for value in lon:
        tracker.step(-168000000, round(value * 1e7), 1)
    assert np.diff(columns["east"]) == pytest.approx(1.066, abs=1e-3)
    assert tracker.filter.x[0] == pytest.approx(columns["east"][-1])
    assert (columns["lon"][-1], tracker.position[1] / 1e7) == pytest.approx([lon[-1]] * 2, abs=1e-7)


def test_rows_without_a_fix_are_no_origin(tmp_path):
    lat, lon = np.array([[0, 1000, np.nan, LAT, 0, LAT], [0, 1000, np.nan, LON, 0, LON]])
    result = run("gps", logged(tmp_path, lat, lon))
    assert np.isnan(result.columns()["lat"][:3]).all()
    assert result.columns()["lat"][3:] == pytest.approx(LAT, abs=1e-9)
    assert any("3 row(s)" in note and "line 2" in note for note in result.notes)


def test_each_run_has_its_own_origin_and_truth_is_scored(tmp_path):
    lat, lon = np.repeat([LAT, -33.9], 40), np.repeat([LON, 151.2], 40)
    path = logged(tmp_path, lat, lon, np.tile(STEPS, 2), true_lat=lat + 1e-5, true_lon=lon)
    result = run("gps", path)
    assert not result.estimates.x.any()
    assert result.columns()["lon"] == pytest.approx(lon)
    assert result.rms_errors()["distance"] == pytest.approx(1.11, abs=0.01)


def test_the_tracker_passes_midnight_and_takes_each_fix_once():
    tracker = geo.Tracker(KalmanFilter(model))
    twin = KalmanFilter(model)
    assert str(tracker) == "no fix"
    lines = [rmc("235959.5"), rmc("235959.5"), rmc("000000", status="V"), rmc("000001.75")]
    lines += [rmc("235959.5"), rmc("000003").replace("4547", "4548"), rmc("000004")[:30], None]
    assert [k for k, line in enumerate(lines) if tracker.feed(line)] == [0, 3]
    twin.update([0, 0])
    twin.step([0, 0], dt=2.25)
    assert tracker.filter.P == twin.P


def test_a_clock_that_steps_back_is_no_gap():
    tracker, twin = geo.Tracker(KalmanFilter(model)), KalmanFilter(model)
    clocks = "120010", "120011", "115954", "115955", "115956"  # it has learnt the leap seconds
    assert [tracker.feed(rmc(clock)) for clock in clocks] == [True, True, False, True, True]
    twin.update([0, 0])
    for _ in range(3):
        twin.step([0, 0], dt=1)
    assert tracker.filter.P == twin.P


@pytest.mark.parametrize(
    ("body", "real", "made_up"),
    [
        ("GPGGA,120000,4500.0,N,01000.0,E,{},08,1.5,100,M,,M,,", "123459", "0678"),
        ("GPRMC,120000,A,4500.0,N,01000.0,E,0.1,,250905,,,{}", "ADFR", "EMNS"),
        ("GPGLL,4500.0,N,01000.0,E,120000,A,{}", "AD", "EMNS"),
        ("GNGNS,120000,4500.0,N,01000.0,E,N{},08,1.5,100,,,", "ADPRF", "EMNS"),
    ],
)
def test_only_a_measured_fix_is_taken(body, real, made_up):
    for status in real + made_up:
        is_taken = geo.Tracker(KalmanFilter(model)).feed(sentence(body.format(status)))
        assert is_taken == (status in real), status


def test_the_tracker_refuses_floats():
    with pytest.raises(TypeError, match="1e-7 degrees"):
        geo.Tracker(KalmanFilter(model)).step(LAT, LON, 1)


@given(
    st.binary() | st.text("0123456789.,NSEWA-", max_size=60).map(lambda t: sentence("GPRMC," + t))
)
def test_any_line_is_a_fix_or_is_passed_over(line):
    tracker = geo.Tracker(KalmanFilter(model))
    assert tracker.feed(line) == (tracker.position is not None)


def test_a_real_drive_gives_the_same_track_from_a_log_and_from_the_tracker(shared):
    path = shared / "data/raw/car_drive.nmea"
    result = check("gps", path)
    track = np.column_stack([result.columns()[name] for name in ("lat", "lon")])
    tracker, lines = geo.Tracker(KalmanFilter(model)), path.read_text().splitlines()
    fed = [tracker.position for line in lines if tracker.feed(line)]
    fixes = [pynmea2.parse(line) for line in lines if line.startswith("$GPRMC")]
    assert result.passed
    assert track == pytest.approx(np.array(fed) / 1e7, abs=3e-7, rel=0)
    assert np.abs(track - [(fix.latitude, fix.longitude) for fix in fixes]).max() < 1e-4


def walk(path, column, per_metre):
    """Fixes good to 4 m, with stretches good to 300 m, the first among them."""
    random, rows = np.random.default_rng(3), np.arange(400)
    sd = np.where(rows // 50 % 3 == 0, 300.0, 4.0)
    truth = np.c_[1.2 * rows, 40 * np.sin(rows / 60)]
    fixes = truth + sd[:, None] * random.normal(size=(400, 2))
    lat, lon = 45 + fixes[:, 1] / 111132, 10 + fixes[:, 0] / 78847
    write_csv(path, {"t": rows * 1.0, "lat": lat, "lon": lon, column: sd * per_metre})
    return sd


@pytest.mark.parametrize(("column", "per_metre"), [("accuracy", 1), ("hdop", 0.5)])
def test_each_fix_counts_by_its_own_accuracy(tmp_path, column, per_metre):
    sd = walk(tmp_path / "walk.csv", column, per_metre)
    result = check("gps", tmp_path / "walk.csv")
    z = result.rows.z[:, 0]
    x, P, textbook = np.array([z[0], 0]), np.diag([sd[0] ** 2, 900]), [z[0]]
    F, Q = np.array([[1, 1], [0, 1]]), 2 * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
    for reading, noise in zip(z[1:], sd[1:], strict=True):
        x, P = F @ x, F @ P @ F.T + Q
        gain = P[0] / (P[0, 0] + noise**2)
        x, P = x + gain * (reading - x[0]), P - np.outer(gain, P[0])
        textbook.append(x[0])
    assert result.passed and result.trusted and result.summary()["model"] == "gps"
    assert result.estimates.x[:, 0] == pytest.approx(textbook, abs=0.5)


def test_a_reference_saved_without_the_accuracy_still_passes(tmp_path):
    walk(tmp_path / "old.csv", "remark", 1)
    walk(tmp_path / "walk.csv", "hdop", 0.5)
    calm = {"r": 300.0**2}
    save_reference(check("gps", tmp_path / "old.csv", settings=calm), tmp_path / "old.json")
    rated = check("gps", tmp_path / "walk.csv", settings=calm)
    assert compare_reference(rated, tmp_path / "old.json").passed
    other = check("gps", tmp_path / "walk.csv", settings=calm | {"q": 9})
    assert not compare_reference(other, tmp_path / "old.json").passed


def test_a_tracker_passes_on_each_fix_s_hdop():
    f = KalmanFilter(load_model("gps_accuracy").model)
    body = "GPGGA,120000,4500.000,N,01000.000,E,1,08,7.5,100,M,,M,,"
    checksum = functools.reduce(operator.xor, body.encode())
    assert geo.Tracker(f, rated=True).feed(f"${body}*{checksum:02X}")
    assert f.P[0][0] == pytest.approx(4 * 7.5**2, rel=1e-4)

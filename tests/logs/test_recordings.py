"""The real recordings, read as they were published."""

import numpy as np
import pytest

from microbayes_host.errors import InputError
from microbayes_host.logs import LogOptions, Wanted, load_recording


@pytest.fixture
def raw(shared):
    def load(names, wanted, **options):
        paths = [shared / "data/raw" / name for name in names.split()]
        return load_recording(paths, wanted, LogOptions(**options))

    return load


def run_lengths(recording):
    return np.diff(np.flatnonzero(recording.starts), append=len(recording)).tolist()


def test_an_imu_in_degrees_and_g(raw):
    recording = raw("imu_xio.csv", [Wanted("gx", "rad/s"), Wanted("az", "m/s^2")])
    assert len(recording) == 13514
    assert recording.columns["gx"][0] == pytest.approx(np.radians(0.01644619))
    assert recording.columns["az"][0] == pytest.approx(0.9970807 * 9.80665)


def test_a_rocket_with_two_altitudes(raw):
    wanted = [Wanted("altitude", "m"), Wanted("pressure", "Pa"), Wanted("accel", "m/s^2")]
    recording = raw("rocket_telemetrum.csv", wanted)
    assert list(recording.columns) == ["pressure", "accel"]
    assert any("altitude#1" in note for note in recording.notes)
    recording = raw("rocket_telemetrum.csv", wanted, mapping={"altitude": "height"})
    assert list(recording.columns) == ["altitude", "accel"]
    assert recording.columns["altitude"][recording.t < 29.5].max() == pytest.approx(3893, abs=10)


def test_a_drive_past_midnight(raw):
    recording = raw("car_drive.nmea", [Wanted("lat", "deg"), Wanted("lon", "deg")])
    assert (run_lengths(recording), np.median(recording.dt), recording.dt.max()) == (
        [2600],
        2,
        1250,
    )


def test_a_log_without_time(raw):
    with pytest.raises(InputError, match="--rate 50"):
        raw("tof_at_rest.csv", [Wanted("value")])
    recording = raw("tof_at_rest.csv", [Wanted("value")], rate=50)
    assert (len(recording), recording.columns["value"][0], recording.dt[-1]) == (200244, 79, 0.02)


def test_a_temperature_named_t(raw):
    with pytest.raises(InputError, match="--map t=f --unit t=ms"):
        raw("sd_card_reboot.txt", [Wanted("p")])
    options = {"mapping": {"t": "f", "value": "t"}, "units": {"t": "ms"}}
    recording = raw("sd_card_reboot.txt", [Wanted("value")], **options)
    assert run_lengths(recording) == [50, 148]
    assert (recording.dt[1], recording.columns["value"][0]) == (0.022, 27.8)


def test_two_runs(raw):
    assert run_lengths(raw("pico_two_runs.csv", [Wanted("x")])) == [581, 115]


def test_nanoseconds(raw):
    recording = raw("uwb_range.csv", [Wanted("position")], mapping={"position": "7"})
    assert (len(recording), recording.dt[1]) == (2186, 0.100007457)


def test_years(raw):
    recording = raw("nile.csv", [Wanted("value")])
    assert (recording.t[-1], recording.columns["value"][-1]) == (1970, 740)


def test_two_logs_without_headers(raw):
    mapping = {"t": "1", "distance": "plaza2_odometry.txt:2", "range": "4"}
    wanted = [Wanted("distance"), Wanted("range")]
    recording = raw("plaza2_odometry.txt plaza2_ranges.txt", wanted, mapping=mapping, as_is=True)
    assert [np.isfinite(values).sum() for values in recording.columns.values()] == [4090, 1816]
    assert run_lengths(recording) == [5906]

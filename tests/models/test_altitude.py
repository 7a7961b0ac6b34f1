import numpy as np
import pytest

from microbayes_host import LogOptions, check, run
from microbayes_host.logs import write_csv
from support.flights import FLIGHTS, fly


def logged(tmp_path, flight, *columns):
    path = tmp_path / "flight.csv"
    write_csv(path, {k: flight[k] for k in ("t", *columns, "true_altitude", "true_velocity")})
    return path


@pytest.mark.parametrize("barometer", ["altitude", "pressure"])
@pytest.mark.parametrize("name", FLIGHTS)
def test_the_defaults_serve_every_flight(tmp_path, name, barometer):
    flight = fly(name, rate=25, noise=1.0)
    alone = run("altitude", logged(tmp_path, flight, barometer))
    aided = run("altitude", logged(tmp_path, flight, barometer, "accel"))
    assert alone.counts()["rejected"] == aided.counts()["rejected"] == 0
    assert alone.rms_errors()["altitude"] < (2.0 if "rocket" in name else 0.6)
    assert aided.rms_errors()["altitude"] < 0.6
    assert aided.rms_errors()["velocity"] < min(alone.rms_errors()["velocity"], 2.0)


def test_gravity_is_removed_from_a_raw_reading(tmp_path):
    flight = fly("drone", rate=25, noise=0.5, seconds=10)
    plain = run("altitude", logged(tmp_path, flight, "altitude", "accel"))
    flight["accel"] = flight["accel"] + 9.81
    raw = run("altitude", logged(tmp_path, flight, "altitude", "accel"), settings={"gravity": 9.81})
    assert raw.estimates.x == pytest.approx(plain.estimates.x, abs=1e-6)


def test_gravity_is_not_removed_from_an_absent_reading(tmp_path):
    path = logged(tmp_path, fly("desk", rate=10, noise=0.5, seconds=5), "altitude")
    with_gravity = run("altitude", path, settings={"gravity": 9.81})
    assert (with_gravity.estimates.x == run("altitude", path).estimates.x).all()


def test_sea_level_sets_the_zero(tmp_path):
    flight = fly("desk", rate=10, noise=0.0, seconds=2)
    path = logged(tmp_path, flight, "pressure")
    assert run("altitude", path).estimates.x[:, 0] == pytest.approx(300, abs=0.01)
    from_ground = run("altitude", path, settings={"sea_level": flight["pressure"][0]})
    assert from_ground.estimates.x[:, 0] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("first", [0.0, 70000.0])
def test_a_bad_first_pressure_is_outlived(tmp_path, first):
    flight = fly("desk", rate=10, noise=0.3, seconds=10)
    flight["pressure"][0] = first
    result = check("altitude", logged(tmp_path, flight, "pressure"))
    assert result.passed
    assert result.estimates.x[30:, 0] == pytest.approx(300, abs=1.5)


@pytest.mark.parametrize("engine", ["plain", "unrolled", None])
@pytest.mark.parametrize("columns", [("altitude",), ("pressure", "accel")])
def test_every_engine_agrees(tmp_path, engine, columns):
    path = logged(tmp_path, fly("model rocket", rate=10, noise=0.5, seconds=15), *columns)
    assert check("altitude", path, engine=engine).passed


@pytest.mark.parametrize("mapping", [{}, {"altitude": "height"}])
def test_a_real_rocket(shared, mapping):
    path = shared / "data/raw/rocket_telemetrum.csv"
    columns = run("altitude", path, log_options=LogOptions(mapping=mapping)).columns()
    t, height = columns["t"], columns["altitude"] - columns["altitude"][0]
    barometer = np.genfromtxt(path, delimiter=",", usecols=10)
    assert np.abs(height - barometer)[t < 29.5].max() < 20
    assert height.max() == pytest.approx(3893, abs=5)
    glitch = (t > 29.3) & (t < 30)
    assert barometer[glitch].min() < 3300
    assert height[glitch] == pytest.approx(3891, abs=5)
    assert np.abs(columns["velocity"][glitch]).max() < 10

"""The second verdict: quiet on good runs, and naming the cause and the cure of bad ones."""

import json

import numpy as np
import pytest

from microbayes_host import check, run, simulate
from microbayes_host.logs import write_csv
from support.as_a_user import microbayes
from support.runners import model_file

NOISE = np.random.default_rng(0).normal(size=500)
BATTERY = """Model(states="charge", inputs="amps", x=[0.9], P=0.01, Q=1e-12, optional="volts",
    move=lambda x, u, dt, p: x[0] - u[0] * dt / 7200, {}
    sensors=Sensor("volts", lambda x, k, p: 3 + x[0], R=1))"""
PLAZA_START = {"x": -34.2086, "y": 45.3008, "heading": 1.1205}


@pytest.fixture
def saved(tmp_path):
    def save(dt=0.1, **columns):
        rows = len(next(iter(columns.values())))
        write_csv(tmp_path / "log.csv", {"t": dt * np.arange(rows), **columns})
        return tmp_path / "log.csv"

    return save


def only_reason(result):
    (reason,) = result.distrust
    assert not result.trusted and "line" in reason
    return reason


@pytest.mark.parametrize("name", ["level", "motion", "gps", "gps_accuracy", "altitude", "beacons"])
@pytest.mark.parametrize("seed", [1, 2])
def test_a_model_is_trusted_on_its_own_simulation(name, seed, tmp_path):
    simulate(name, 300, seed).save(tmp_path / "log.csv")
    assert run(name, tmp_path / "log.csv").distrust == []


@pytest.mark.parametrize(
    ("name", "log", "settings"),
    [("motion", "uwb_range.csv", {"r": 0.02}), ("beacons", "plaza2.csv", PLAZA_START)],
)
def test_the_real_recordings_are_trusted(shared, name, log, settings):
    assert run(name, shared / "data/clean" / log, settings=settings).distrust == []


def test_the_bundled_example_is_trusted():
    summary = json.loads(microbayes("check", "--json", "--require-trust").stdout)
    assert (summary["trusted"], summary["distrust"], summary["hints"]) == (True, [], [])


def test_a_cautious_filter_gets_only_a_hint(saved):
    result = run("level", saved(value=0.01 * NOISE))
    assert result.trusted and "cautious" in result.trust.hints[0]


@pytest.mark.parametrize("noise", [3, 8, 1000])
def test_defaults_in_the_wrong_units_are_sent_to_tune(saved, noise):
    result = run("level", saved(value=2048 + noise * NOISE))
    assert not result.trusted and "value" in result.distrust[0] and "tune" in result.distrust[0]


@pytest.mark.parametrize("command", ["run", "check"])
def test_distrust_fails_a_command_only_on_request_and_the_report_agrees(saved, tmp_path, command):
    log, page = saved(value=2048 + 8 * NOISE), tmp_path / "report.html"
    plain = microbayes(command, "level", log, "--report", page)
    reason = plain.stdout.partition("because")[2].splitlines()[0].strip()
    assert plain.exit_code == 0 and "Do not trust this estimate." in plain.stdout
    assert reason in page.read_text(encoding="utf-8")
    strict = microbayes(command, "level", log, "--require-trust", "--json")
    assert strict.exit_code == 1 and json.loads(strict.stdout)["distrust"][0] == reason


def test_distrust_fails_a_pytest_assertion_only_on_request(saved, microbayes_check):
    log = saved(value=2048 + 8 * NOISE)
    assert microbayes_check("level", log).passed
    with pytest.raises(AssertionError, match="cannot be trusted"):
        microbayes_check("level", log, require_trust=True)


def test_a_frozen_state_is_named_with_its_cure(saved, tmp_path):
    log = saved(0.01, amps=np.full(500, 0.02), volts=np.r_[3.9, np.full(499, np.nan)])
    reason = only_reason(check(model_file(tmp_path, BATTERY.format("")), log))
    assert 'precise=("charge",)' in reason
    cured = check(model_file(tmp_path, BATTERY.format("precise='charge',")), log)
    assert cured.passed and cured.trusted
    scaling = BATTERY.replace("x[0] - u[0] * dt / 7200", "x[0] * (1 - u[0] * dt / 7200)")
    in_vain = run(model_file(tmp_path, scaling.format("precise='charge',")), log)
    assert "as a sum" in only_reason(in_vain)


def test_a_valid_range_that_takes_no_reading_is_named(saved):
    log = saved(position=500 + NOISE)
    assert "outside their valid range" in only_reason(run("motion", log, settings={"high": 4}))
    half = run("motion", log, settings={"high": 500, "r": 1})
    assert half.trusted and "outside their valid range" in half.trust.hints[0]


def test_a_state_that_has_outrun_float32_is_named(saved):
    assert "level has outrun float32" in only_reason(run("level", saved(value=1e8 + NOISE)))


def test_precise_does_not_excuse_readings_that_float32_cannot_hold(tmp_path):
    model = model_file(
        tmp_path,
        """Model(states='level', move=lambda x, u, dt, p: x, Q=1e-3, x=1e8, precise='level',
        sensors=Sensor('value', lambda x, known, p: x[0], R=1))""",
    )
    (log := tmp_path / "high.csv").write_text(
        "t,value\n" + "".join(f"{k},{1e8 + np.sin(k * k)}\n" for k in range(200))
    )
    assert "`precise` keeps only its sums" in run(model, log).distrust[0]


def test_a_stuck_sensor_is_named_but_a_coarse_one_at_rest_is_not(saved):
    stuck = np.where(np.arange(500) < 400, NOISE, NOISE[400])
    assert "value stays at exactly" in only_reason(run("level", saved(value=stuck)))
    coarse = np.round(np.minimum(np.arange(500) * 2.4, 700) + 0.1 * NOISE)
    assert run("level", saved(value=coarse), settings={"q": 100}).trusted


def test_a_filter_that_stays_lost_is_named_but_one_that_came_back_is_not(saved):
    step = NOISE + 50 * (np.arange(500) > 200)
    came_back = run("level", saved(value=step))
    assert came_back.trusted and "started again 1 time" in came_back.trust.hints[0]
    junk = np.where(np.arange(500) < 400, NOISE, 1e3 * NOISE)
    assert any("stays lost" in reason for reason in run("level", saved(value=junk)).distrust)


def test_a_dead_sensor_beside_a_sound_one_gets_a_hint(saved, tmp_path):
    model = "LinearModel(F=[[1]], H=[[1], [1]], Q=1e-4, R=[1, 1], gate=4)"
    result = run(model_file(tmp_path, model), saved(z0=NOISE, z1=np.full(500, -127.0)))
    assert result.trusted and "z1 disagrees" in result.trust.hints[0]


def test_refusals_and_nan_are_named(saved, tmp_path):
    model = """Model(states="a", x=[1], Q=0, P=1e-6, move=lambda x, u, dt, p: x[0] - dt,
    sensors=Sensor("z", lambda x, k, p: {}, R=1), outputs={{"root": lambda x, p: sqrt(x[0])}})"""
    refusing = run(model_file(tmp_path, model.format("log(x[0])")), saved(0.03, z=NOISE))
    assert "steps are refused" in refusing.distrust[0]
    undefined = run(model_file(tmp_path, model.format("0 * x[0]")), saved(0.03, z=NOISE))
    assert "root is NaN" in only_reason(undefined)


def test_a_gross_miss_of_the_truth_is_overconfidence(saved):
    reason = only_reason(run("level", saved(value=NOISE + 9, true_level=0 * NOISE)))
    assert "deviations from true_level" in reason


def test_simulate_says_when_its_path_outruns_float32(tmp_path):
    out = tmp_path / "log.csv"
    assert "float32" not in microbayes("simulate", "motion", "--out", out).output
    assert "outruns float32" in microbayes("simulate", "motion", "--dt", 100, "--out", out).output

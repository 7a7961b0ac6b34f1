import sys

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from microbayes_host import InputError, check, load_model, run
from microbayes_host.logs import write_csv
from microbayes_host.logs.rows import EXAMPLE_LOG
from microbayes_host.tuning.fit import tune


def holds(tuning, **truth):
    """Within one and a half times each interval, so that no seed has to be chosen."""
    for name, value in truth.items():
        found = tuning.estimates[name]
        assert found.determined, name
        ends = [found.value * (end / found.value) ** 1.5 for end in (found.low, found.high)]
        assert ends[0] <= value <= ends[1], name


@pytest.mark.parametrize("llvmlite", [True, False])
def test_the_nile(shared, monkeypatch, llvmlite):
    if not llvmlite:
        monkeypatch.setitem(sys.modules, "llvmlite", None)
    tuning = tune("level", shared / "data/clean/nile.csv")
    assert tuning.parameters == pytest.approx({"q": 1469.1, "r": 15099}, rel=0.005)
    assert tuning.diagnosis.fits


def test_half_of_a_real_log_tunes_for_the_other_half(shared, tmp_path):
    header, *lines = (shared / "data/clean/uwb_range.csv").read_text().splitlines()
    first, second = tmp_path / "first.csv", tmp_path / "second.csv"
    first.write_text("\n".join([header, *lines[: len(lines) // 2]]))
    second.write_text("\n".join([header, *lines[len(lines) // 2 :]]))
    by_eye = run("motion", second, settings={"q": 1, "r": 0.02}).rms_errors()["position"]
    assert run(tune("motion", first).model, second).rms_errors()["position"] < 1.1 * by_eye


@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(size=st.integers(-14, 14), ratio=st.integers(-2, 0), pace=st.integers(-4, 4))
def test_no_guess_is_needed_at_any_scale(log_of, walk, size, ratio, pace):
    r, dt = 10.0**size, 10.0**pace
    q = r * 10.0**ratio
    holds(tune("level", log_of(t=np.arange(1000) * dt, value=walk(q, r))), q=q / dt, r=r)


@pytest.mark.parametrize("share", [0.01, 0.2])
@pytest.mark.parametrize("size", [30, 1e9])
def test_outliers_do_not_ruin_it(log_of, walk, share, size):
    random = np.random.default_rng(1)
    wild = random.random(1000) < share
    wild[0] = True
    tuning = tune("level", log_of(value=walk(0.1, 2) + wild * size * random.uniform(1, 2, 1000)))
    holds(tuning, q=0.1, r=2)
    # Good readings are lost too, until the filter has recovered from its wild start.
    assert wild.sum() <= tuning.outliers <= wild.sum() + 20


def test_jumps_gaps_and_reboots_do_not_ruin_it(log_of, walk):
    value = walk(0.1, 2) + 500 * (np.arange(1000) // 300)
    value[::7] = np.nan
    holds(tune("level", log_of(t=np.arange(1000) % 500, value=value)), q=0.1, r=2)


def test_coarse_readings_are_not_taken_for_perfect_ones(log_of, walk):
    tuning = tune("level", log_of(value=np.round(21 + walk(0.001, 0.001))))
    assert tuning.parameters["r"] >= 1 / 12
    assert tuning.outliers == 0
    assert any("r is as small as" in note for note in tuning.notes)


@pytest.mark.parametrize(("q", "r", "absent", "present"), [(0, 1, "q", "r"), (1, 0, "r", "q")])
def test_a_noise_that_is_not_there_gets_only_an_upper_bound(log_of, walk, q, r, absent, present):
    tuning = tune("level", log_of(value=walk(q, r)))
    found = tuning.estimates[absent]
    assert found.low is None
    assert found.value <= found.high < 0.2
    assert tuning.summary()["undetermined"] == [absent]
    holds(tuning, **{present: 1})


def test_parameters_that_cannot_be_told_apart_or_seen(log_of, walk, model_of):
    model = model_of(
        "LinearModel(F=[[1, 0], [0, 1]], H=[[1, 0]], Q=lambda dt, p: [p.q * dt, p.unseen * dt], "
        "R=lambda known, p: p.a + p.b, readings=['value'], "
        "parameters={'q': 1, 'a': 1, 'b': 1, 'unseen': 0.123456789})"
    )
    tuning = tune(model, log_of(value=walk(0.1, 5)))
    found = tuning.parameters
    assert tuning.summary()["undetermined"] == ["a", "b", "unseen"]
    assert found["a"] + found["b"] == pytest.approx(5, rel=0.15)
    assert found["unseen"] == 0.123456789
    holds(tuning, q=0.1)


def test_a_nonlinear_model_fits_its_noise_and_leaves_the_rest(log_of, model_of):
    model = model_of(
        "Model(states='x', move=lambda x, u, dt, p: p.decay * x[0], "
        "Q=lambda x, u, dt, p: p.push**2, parameters={'decay': 0.9, 'push': 40, 'blur': 0.001}, "
        "sensors=Sensor('z', lambda x, k, p: x[0] + 0.1 * sin(x[0]), lambda k, p: p.blur**2))"
    )
    random, x = np.random.default_rng(0), np.zeros(1500)
    for k in range(1, len(x)):
        x[k] = 0.9 * x[k - 1] + random.normal(0, 0.3)
    log = log_of(z=x + 0.1 * np.sin(x) + random.normal(0, 0.5, len(x)))
    tuning = tune(model, log)
    assert list(tuning.parameters) == ["push", "blur"]
    holds(tuning, push=0.3, blur=0.5)
    holds(tune(model, log, fit=["decay", "push"], settings={"blur": 0.5, "decay": 0.5}), decay=0.9)


def test_plain_matrices_are_fitted_and_reach_a_board(tmp_path, walk, model_of):
    model = model_of("LinearModel(F=[[1]], H=[[1]], Q=[[1]], R=[[1]], P=[[100]])")
    value = walk(0.02, 3, rows=600)
    value[100] = 1e4
    log = tmp_path / "untimed.csv"
    log.write_text("\n".join(["z0", *map(str, value)]))
    tuning = tune(model, log)
    holds(tuning, Q_x0=0.02, R_z0=3)
    assert tuning.settings["gate"] == 4
    result = check(tuning.model, log, engine="plain")
    assert result.passed
    assert result.counts()["rejected"] == 1
    scope = {"model": tuning.original.model}
    exec(tuning.python, scope)
    assert scope["model"].R == tuning.model.model.R == [[tuning.parameters["R_z0"]]]


def test_a_full_q_keeps_its_shape(log_of, walk, model_of):
    model = model_of("LinearModel(F=[[1, 0], [0, 1]], H=[[1, 0]], Q=[[2, 1], [1, 4]], R=1)")
    tuning = tune(model, log_of(z0=walk(0.2, 3)))
    holds(tuning, Q_scale=0.1, R_z0=3)
    expected = tuning.parameters["Q_scale"] * np.array([[2, 1], [1, 4]])
    assert pytest.approx(expected) == tuning.model.model.Q


def test_set_holds_a_parameter_and_rows_limits_the_log(log_of, walk):
    tuning = tune("level", log_of(value=walk(0.1, 2)), settings={"r": 2}, rows=400)
    assert (list(tuning.parameters), tuning.settings["r"], tuning.steps) == (["q"], 2, 400)


@pytest.mark.parametrize(
    ("value", "arguments", "message"),
    [
        ([1, 2, 3], {}, "needs at least 4"),
        ([5] * 50, {}, "never change"),
        (range(50), {"fit": ["s"]}, 'no parameter "s" to fit. It has: q, r'),
        (range(50), {"settings": {"q": 1, "r": 1}}, "held by --set"),
        (range(50), {"rows": 0}, "1 or more"),
        ([np.nan] * 20, {}, "no readings of value. Check that the sensor"),
    ],
)
def test_what_cannot_be_fitted_is_refused(log_of, value, arguments, message):
    with pytest.raises(InputError, match=message):
        tune("level", log_of(value=np.array(value)), **arguments)


def test_the_noise_of_a_reading_that_is_fed_back_is_left_alone():
    tuning = tune("tilt", EXAMPLE_LOG, rows=100)
    assert list(tuning.parameters) == [
        "gyro_noise",
        "gyro_scale_noise",
        "bias_drift",
        "accel_noise",
    ]
    assert any("shaking is left as it is" in note for note in tuning.notes)
    assert tuning.diagnosis.fits


def test_first_rows_that_are_unlike_the_rest_do_not_mislead(log_of, walk, monkeypatch):
    monkeypatch.setitem(sys.modules, "llvmlite", None)
    monkeypatch.setattr("microbayes_host.tuning.fit._SCOUTING_TIME", 0)
    value = walk(100, 1000, rows=3000)
    value[:260] = value[260]
    assert tune("level", log_of(value=value)).parameters["r"] == pytest.approx(900, rel=0.2)


@pytest.mark.parametrize(
    "motion",
    [
        "[[0, 1], [0, 0]]",
        "[[0, 1], [0, 0]], method='euler'",
        "lambda p: [[0, 1], [0, -p.drag]], parameters={'drag': 0.001}",
    ],
)
def test_a_continuous_model_has_its_density_fitted(log_of, model_of, motion):
    random = np.random.default_rng(0)
    speed = np.cumsum(random.normal(size=600)) * (0.5 * 0.1) ** 0.5
    log = log_of(t=np.arange(600) / 10, z0=np.cumsum(speed) * 0.1 + random.normal(size=600) * 0.2)
    model = f"ContinuousModel(H=[[1, 0]], R=1, Q=[0, DENSITY], A={motion})"
    tuning = tune(model_of(model.replace("DENSITY", "500")), log)
    holds(tuning, Q_x1=0.5, R_z0=0.04)
    assert set(tune(tuning.original, log, fit="Q_x1").parameters) == {"Q_x1"}
    written = load_model(model_of(model.replace("DENSITY", str(tuning.parameters["Q_x1"])))).model
    scope = {"model": tuning.original.model.using()}
    exec(tuning.python, scope)
    for tuned in (scope["model"], tuning.model.model):
        np.testing.assert_allclose(tuned.Q(0.3, tuned.p), written.Q(0.3, written.p))
    assert check(tuning.model, log, engine="plain").passed


def test_a_q_that_cannot_be_fitted_is_named(log_of, walk, model_of):
    model = model_of("LinearModel([[1]], [[1]], lambda dt, p: [[dt]], 1)")
    tuning = tune(model, log_of(z0=walk(1, 3, rows=200)))
    assert any(note.startswith("Q is left as it is") for note in tuning.notes)


@pytest.mark.parametrize(("start", "speed"), [(0, 10), (5e4, -3e3), (-7, 0)])
def test_the_start_is_not_blamed_on_the_sensor(tmp_path, start, speed):
    t = 0.1 * np.arange(400)
    position = start + speed * t + np.random.default_rng(1).normal(0, 0.1, len(t))
    write_csv(tmp_path / "ramp.csv", {"t": t, "position": position})
    r = tune("motion", tmp_path / "ramp.csv").estimates["r"]
    assert r.low < 0.01 * np.var(np.random.default_rng(1).normal(size=len(t))) < r.high < 0.012

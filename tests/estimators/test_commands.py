"""`simulate`, the filter options, the examples, and what the minimal filters load."""

import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from click.testing import CliRunner

from microbayes import Model, Sensor
from microbayes_host.cli import main
from microbayes_host.models.loading import ready_made_names
from microbayes_host.simulation.synthetic import simulate

EXAMPLES = Path(__file__).parents[2] / "examples" / "estimators"


def command(*words):
    return CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)


@pytest.fixture
def log(tmp_path):
    command("simulate", "motion", "--steps", 50, "--dt", 0.1, "--out", tmp_path / "log.csv")
    return tmp_path / "log.csv"


@pytest.mark.parametrize("name", ready_made_names())
def test_a_simulated_log_runs_as_it_is_and_has_truth(name, tmp_path):
    paths = [tmp_path / f"{k}.csv" for k in range(3)]
    for path, seed in zip(paths, (1, 1, 2), strict=True):
        command("simulate", name, "--steps", 30, "--seed", seed, "--out", path)
    assert paths[0].read_text() == paths[1].read_text() != paths[2].read_text()
    summary = json.loads(command("run", name, paths[0], "--json").stdout)
    assert summary["steps"] == 30 and summary["rms_error"] and not summary["counts"]["refused"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--steps 0", "--steps"),
        ("--dt nan", "--dt"),
        ("--seed -1", "--seed"),
        ("--hold speed=1", "no input"),
        ("--set q=-1", "variance"),
    ],
)
def test_simulate_refuses_bad_input_and_writes_nothing(words, cause, tmp_path):
    result = command("simulate", "level", *words.split(), "--out", tmp_path / "log.csv")
    assert result.exit_code == 2 and cause in result.stderr and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "kind"),
    [
        ("--filter fixed-gain", "fixed_gain"),
        ("--no-prior", "information"),
        ("--resampler residual --roughening 0.2 --proposal optimal", "particle"),
        ("--grid=-20:20:40 --grid=-9:9:20", "grid"),
        ("--filter unscented --smooth", "unscented"),
    ],
)
def test_an_option_chooses_its_filter(log, words, kind):
    summary = json.loads(command("run", "motion", log, *words.split(), "--json").stdout)
    assert summary["filter"] == kind and summary["rms_error"]["position"] < 0.5


@pytest.mark.parametrize("verb", ["run", "check"])
@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--filter kalman --roughening 1", "goes with --filter particle"),
        ("--filter grid", "needs --grid"),
        ("--grid 1:2", "LOW:HIGH:CELLS"),
        ("--grid 1:2:30", "for each"),
        ("--filter fixed-gain --set q=0", "steady state"),
    ],
)
def test_wrong_options_get_a_clear_error(log, verb, words, cause):
    result = command(verb, "motion", log, *words.split())
    assert result.exit_code == 2 and cause in result.stderr


def test_a_rough_log_comes_with_the_setting_for_a_calm_one(tmp_path):
    words = ("simulate", "tilt", "--steps", 60, "--out", tmp_path / "log.csv")
    setting = re.search(r"--set (shaking=0.1)\.", command(*words).stderr)[1]
    assert not command(*words, "--set", setting).stderr
    summary = json.loads(command("run", "tilt", tmp_path / "log.csv", "--json").stdout)
    assert max(summary["rms_error"][name] for name in ("up_x", "up_y", "up_z")) < 0.05


@pytest.mark.parametrize("name", [name for name in ready_made_names() if name != "tilt"])
def test_an_ordinary_log_has_no_note(name):
    assert simulate(name, 5).notes == []


def test_a_simulated_unit_vector_has_length_one():
    lengths = np.linalg.norm(simulate("tilt", 20).x[:, 3:6], axis=1)
    assert lengths == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    "move", [lambda a, dt: 0.0, lambda a, dt: 0 / dt, lambda a, dt: 0.1 * np.sin(float(a))]
)
def test_a_move_that_is_no_constraint_keeps_its_noise(move):
    sensor = Sensor("z", lambda x, known, p: x[0], 1)
    model = Model(states="a", move=lambda x, u, dt, p: move(x[0], dt), Q=1, sensors=sensor)
    assert simulate(model, 500).x.std() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("verb", ["run", "check"])
@pytest.mark.parametrize(
    ("words", "status", "says"),
    [
        ("", 0, ""),
        ("--no-prior", 2, "Leave out --no-prior"),
        ("--set gyro_noise=0 --set gyro_scale_noise=0", 2, "--filter kalman"),
    ],
)
def test_the_information_filter_takes_tilt_or_says_why_not(tmp_path, verb, words, status, says):
    simulate("tilt", 10, settings={"shaking": 0.25}).save(tmp_path / "log.csv")
    result = command(verb, "tilt", tmp_path / "log.csv", "--filter", "information", *words.split())
    assert result.exit_code == status and says in result.stderr


def test_a_fixed_gain_is_not_built_for_a_guessed_dt(tmp_path):
    words = ("build", "motion", "--board", "pico", "--filter", "fixed-gain", "--out", tmp_path)
    assert "--period" in command(*words).stderr
    assert command(*words, "--period", 0.1, "--engine", "unrolled").exit_code == 0
    assert "dt = 0.1" in (tmp_path / "motion_fixed_gain_source.py").read_text()


@pytest.mark.parametrize(
    ("name", "holds"),
    [
        ("brownian_motion", lambda last, steady: last == steady),
        ("two_humps", lambda mean, mode, *_: abs(mean) < 8 and abs(abs(mode) - 11) < 0.5),
        ("degeneracy", lambda never, usual: never < 2 < 30 < usual),
        ("find_the_robot", lambda error: error < 2),
    ],
)
def test_an_example_shows_what_it_says(name, holds, tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path / "plot.png")])
    runpy.run_path(EXAMPLES / f"{name}.py")
    assert holds(*map(float, re.findall(r"-?\d+\.\d+", capsys.readouterr().out)))
    assert (tmp_path / "plot.png").stat().st_size > 10_000


def test_the_minimal_filters_load_none_of_the_rest():
    source = (
        "import sys\n"
        "from microbayes import KalmanFilter, LinearModel, ParticleFilter\n"
        "for kind in (KalmanFilter, ParticleFilter):\n"
        "    kind(LinearModel([[1]], [[1]], 1, 1)).step(1)\n"
        "print(*[name[11:] for name in sys.modules if name.startswith('microbayes.')])"
    )
    loaded = subprocess.check_output([sys.executable, "-c", source], text=True).split()
    needed = "base checks cloud domain draws kalman linear model particle resampling ud"
    assert sorted(set(loaded) - {"desktop", "generic_math"}) == needed.split()  # CPython's own

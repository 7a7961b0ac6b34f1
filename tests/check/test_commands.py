import csv
import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

import microbayes_host
from microbayes_host.devices.builtin import find_micropython
from support.as_a_user import microbayes
from support.runners import MODEL_PRELUDE


def test_a_bare_check_replays_the_example():
    result = microbayes("check")
    assert result.exit_code == 0
    for words in ("builtin", "float", "standard deviations", "heap bytes", "PASS", "499 steps"):
        assert words in result.stdout


def test_json_and_out(log):
    result = microbayes(
        "check", "motion", log, "--json", "--out", "out.csv", "--engine", "unrolled"
    )
    summary = json.loads(result.stdout)
    assert (summary["passed"], summary["steps"], summary["engine"]) == (True, 60, "unrolled")
    assert summary["us_per_step"] > 0 and summary["bytes_per_step"] > 0
    assert summary["counts"] == {
        "used": 58,
        "skipped": 1,
        "rejected": 1,
        "recovered": 0,
        "refused": 0,
    }
    assert summary["rms_error"]["position"] < 0.15
    header, *rows = csv.reader(Path("out.csv").read_text().splitlines())
    assert header == ["t", "position", "velocity", "position_sd", "velocity_sd"]
    own = microbayes_host.check("motion", log, engine="unrolled").columns()
    assert (np.array(rows, dtype=float) == np.transpose(list(own.values()))).all()


def test_run_gives_what_the_device_gives(log):
    assert microbayes("run", "motion", log, "--out", "twin.csv").exit_code == 0
    assert microbayes("check", "motion", log, "--out", "device.csv").exit_code == 0
    twin, device = (np.loadtxt(f, delimiter=",", skiprows=1) for f in ("twin.csv", "device.csv"))
    assert device == pytest.approx(twin, abs=1e-4)


def test_rates_hold_and_increments_count_once(log):
    Path("own.py").write_text(
        MODEL_PRELUDE + "model = LinearModel(F=[[1]], B=lambda dt, p: [[dt, 1]], H=[[1]], Q=0, R=1,"
        " inputs=('speed', 'jump'), increments='jump', readings='z')"
    )
    Path(log).write_text("t,speed,jump,z\n0,2,9,\n1,,,\n1,,10,\n2,1,,\n")
    assert microbayes_host.check("own.py", log).estimates.x.ravel().tolist() == [0, 2, 12, 13]


def test_a_model_with_a_helper_and_odd_names(log):
    Path("physics.py").write_text("import math\ndef bend(x):\n    return x + math.sin(x) / 9\n")
    source = MODEL_PRELUDE + (
        "from physics import bend\n"
        "model = Model(states=['for', 'höhe \"x\"\\n'], move=lambda x, u, dt, p: x, Q=[1, 1],\n"
        "    sensors=Sensor('position', lambda x, known, p: bend(x[0]) + x[1], R=1))\n"
    )
    Path("my model.py").write_text(source, encoding="utf-16")
    for engine in ("plain", "unrolled", "native"):
        result = microbayes("check", "my model.py", log, "--engine", engine)
        assert result.exit_code == 0, result.output


def model_with(move):
    return MODEL_PRELUDE + (
        f"def move(x, u, dt, p):\n    {move}\n"
        "model = Model(states='x', move=move, Q=1,\n"
        "    sensors=Sensor('position', lambda x, known, p: x[0], R=1))\n"
    )


@pytest.mark.parametrize(
    ("arguments", "source", "words"),
    [
        ("motion absent.csv", None, "absent.csv"),
        ("motion", None, "MODEL LOG"),
        ("motoin log.csv", None, "one of: "),
        ("tilt log.csv", None, "--map gx="),
        ("motion log.csv --set z=1", None, "It takes: q, r"),
        ("motion log.csv --set r=0", None, "R must be positive"),
        ("motion log.csv --set r=0,02", None, "decimal point"),
        ("motion log.csv --engine ulab", None, "--device ulab"),
        ("motion log.csv --particles 0", None, "at least 1"),
        ("motion log.csv --out log.csv", None, "overwrite an input"),
        ("motion log.csv --out no/such.csv", None, "does not exist"),
        ("own.py log.csv", "x = 1", "defines no model"),
        ("own.py log.csv", "model = (", "line 1"),
        ("own.py log.csv", model_with("return nothing"), "own.py, line 4"),
        ("own.py log.csv", model_with("raise ValueError('boom')"), "boom"),
        ("own.py log.csv", model_with("return x[0], 1"), "must be 1 number"),
        ("own.py log.csv", model_with("return x[0] / 0"), "refused every step"),
        ("own.py log.csv", model_with("return y if x[0] > 1 else x"), "own.py, line 4"),
        (
            "own.py log.csv --engine unrolled",
            model_with("return {0: 0.5}.get(int(x[0]), 1)"),
            "own.py, line 4",
        ),
        ("own.py log.csv --engine plain", model_with("return dist(x, [1])"), "MicroPython"),
    ],
)
def test_bad_input_gets_one_message(log, arguments, source, words):
    if source:
        Path("own.py").write_text(source)
    before = Path(log).read_bytes()
    result = microbayes("check", *arguments.split())
    assert result.exit_code == 2, result.output
    assert words in result.stderr
    assert Path(log).read_bytes() == before


def test_a_model_may_print_and_use_const(log):
    Path("own.py").write_text(
        "from micropython import const\n" + model_with("print(const(1)); return x")
    )
    assert json.loads(microbayes("check", "own.py", log, "--json").stdout)["passed"]


def test_time_running_backwards(log):
    Path(log).write_text("t,position\n1.00,1\n1.00,1\n0.99,1\n")
    result = microbayes("check", "motion", log)
    assert result.exit_code == 2
    assert "line 4" in result.stderr.lower()


def test_an_absent_board(log):
    result = microbayes("check", "motion", log, "--device", "./no-such-port", "--json")
    assert result.exit_code == 3
    assert "no-such-port" in json.loads(result.stdout)["error"]


def test_a_model_that_cannot_compile_falls_back(log):
    Path("own.py").write_text(model_with("return [v for v in x if v < 9][-1]"))
    result = microbayes("check", "own.py", log, "--json")
    assert json.loads(result.stdout)["engine"] == "plain"
    assert result.exit_code == 0
    assert "own.py, line 4" in result.stderr


@pytest.mark.parametrize("engine", ["unrolled", "native"])
def test_a_built_module_stands_alone(log, engine):
    result = microbayes("build", "level", "--board", "builtin", "--engine", engine, "--set", "q=0")
    assert result.exit_code == 0, result.output
    for module in ("level_kalman", "level_kalman_source"):
        script = (
            f"import {module} as m\nf = m.KalmanFilter()\nf.step([1])\nf.step([2])\nprint(f.x[0])"
        )
        assert subprocess.check_output([*find_micropython(), "-c", script], text=True) == "1.5\n"


@pytest.mark.parametrize("board", ["pico", "pico2", "esp32", "esp32s3", "esp32c3", "any"])
@pytest.mark.parametrize("kind", ["kalman", "particle"])
def test_build_for_each_board(log, board, kind):
    options = ("--board", board, "--filter", kind, "--engine", "unrolled")
    assert microbayes("build", "beacons", *options).exit_code == 0
    assert Path(f"beacons_{kind}.mpy").read_bytes()[:2] == b"M\x06"
    assert "heading" in Path(f"beacons_{kind}_source.py").read_text()


def test_models_lists_columns_and_parameters():
    text = microbayes("models").stdout
    for words in ("level", "motion", "tilt", "beacons", "gx (rad/s)", "variance of a reading"):
        assert words in text

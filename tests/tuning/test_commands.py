import json
import shlex

import pytest
from click.testing import CliRunner

from microbayes_host import load_model
from microbayes_host.cli import main
from microbayes_host.models.tuned import load_tuned

VERSION_1 = {"format": "microbayes-tuning", "version": 1, "model": "level", "settings": {"q": 3}}


def command(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@pytest.fixture
def log(log_of, walk, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return log_of(value=walk(0.1, 2, rows=200))


@pytest.mark.parametrize("own", [False, True])
def test_the_saved_result_and_the_printed_options_do_the_same(log, model_of, tmp_path, own):
    model = model_of("LinearModel([[1]], [[1]], 1, 1, readings=['value'])") if own else "level"
    found = json.loads(command("tune", model, log, "--save", "t.json", "--json").stdout)
    command("run", model, log, "--tuned", "t.json", "--out", "saved.csv")
    command("run", model, log, *shlex.split(found["options"]), "--out", "options.csv")
    command("run", model, log, "--out", "untuned.csv")
    command("tune", model, log, "--out", "own.csv")
    *tuned, untuned = (
        (tmp_path / f"{name}.csv").read_text() for name in ("saved", "options", "own", "untuned")
    )
    assert set(tuned) == {tuned[0]} != {untuned}
    assert "PASS" in command("check", model, log, "--tuned", "t.json").stdout
    built = command("build", model, "--board", "any", "--tuned", "t.json", "--json").stdout
    scope = {}
    exec((tmp_path / json.loads(built)["source"]).read_text(), scope)
    f = scope["KalmanFilter"]()
    f.update(float(log.read_text().splitlines()[1].split(",")[1]))
    assert f.P[0][0] ** 0.5 == pytest.approx(float(tuned[0].splitlines()[1].split(",")[2]))


def test_the_python_line_runs_whatever_the_names(log, model_of):
    name = "a b');import os;('"
    model = model_of(
        f"LinearModel([[1]], [[1]], 0.1, lambda k, p: getattr(p, {name!r}), "
        f"readings=['value'], parameters={{{name!r}: 1}})"
    )
    lines = dict(
        line.split(":", 1) for line in command("tune", model, log).stdout.splitlines()[-2:]
    )
    scope = {"model": load_model(model).model}
    exec(lines["Python"].strip(), scope)
    value = scope["model"].parameters[name]
    assert value == pytest.approx(2, rel=0.3)
    assert shlex.split(lines["Options"]) == ["--set", f"{name}={value}"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_is_read_and_settings_win(tmp_path, encoding):
    path = tmp_path / "t.json"
    path.write_text(json.dumps(VERSION_1), encoding=encoding)
    assert load_tuned("level", path).model.parameters.items() >= {"q": 3, "r": 1}.items()
    assert load_tuned("level", path, {"q": 4}).model.parameters["q"] == 4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "Cannot read"),
        ("q=1", "not JSON"),
        ([], "no saved tuning"),
        (VERSION_1 | {"version": 2}, "Upgrade"),
        (VERSION_1 | {"model": "motion"}, 'tuned for the model "motion"'),
        (VERSION_1 | {"settings": {"q": "3"}}, "a number for each name"),
        (VERSION_1 | {"settings": {"q": 10**400}}, "a number for each name"),
        (VERSION_1 | {"settings": {"s": 3}}, "has no 's'"),
    ],
)
def test_a_bad_saved_result_is_refused(log, tmp_path, content, message):
    if content is not None:
        (tmp_path / "t.json").write_text(content if content == "q=1" else json.dumps(content))
    assert message in command("run", "level", log, "--tuned", "t.json", status=2).stderr


@pytest.mark.parametrize(
    "arguments",
    [
        "tune --save log.csv",
        "tune --save a.html --report a.html",
        "tune --out new.json",
        "run --report log.csv",
        "run --tuned t.json --out t.json",
        "run --out a.csv --plot a.doc",
        "check --out a.png --plot ./a.png",
        "check --out a.csv --report missing/a.html",
    ],
)
def test_a_bad_output_is_refused_before_anything_is_written(log, tmp_path, arguments):
    (tmp_path / "t.json").write_text(json.dumps(VERSION_1))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    name, *options = arguments.split()
    command(name, "level", log, *options, status=2)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_building_gps_writes_its_helper_but_never_over_another_file(tmp_path):
    helper = tmp_path / "geo.py"
    for _ in range(2):
        command("build", "gps", "--board", "any", "--out", tmp_path)
    assert "class Tracker" in helper.read_text()
    helper.write_text("class Tracker: mine = 1")
    command("build", "gps", "--board", "any", "--out", tmp_path, status=2)
    assert helper.read_text() == "class Tracker: mine = 1"

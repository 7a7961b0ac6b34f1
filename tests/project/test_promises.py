"""What a release's users wrote and stored gives the same answers today.

Each folder in frozen/ holds files that its release wrote, and a program with what it printed then.
"""

import importlib
import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

import microbayes
from microbayes import state
from microbayes_host import check, compare_reference, load_calibrated, load_model
from microbayes_host.forwarding import MOVED
from microbayes_host.logs.rows import EXAMPLE_LOG

RELEASE = Path(__file__).with_name("frozen") / "0.1.0"
PROGRAM = SimpleNamespace(**runpy.run_path(str(RELEASE / "program.py")))
ANSWERS = json.loads((RELEASE / "answers.json").read_text())
# A search stops within its own tolerance of the peak. The rest may differ by rounding alone.
TOLERANCES = {"tuning": 1e-3}


def differences(now, then, tolerance, place=""):
    """Where two JSON values differ. A new key is no difference."""
    if isinstance(then, dict) and isinstance(now, dict) and then.keys() <= now.keys():
        for key in then:
            yield from differences(now[key], then[key], tolerance, f"{place}/{key}")
    elif isinstance(then, list) and isinstance(now, list) and len(now) == len(then):
        for k, pair in enumerate(zip(now, then, strict=True)):
            yield from differences(*pair, tolerance, f"{place}/{k}")
    elif now != (
        pytest.approx(then, rel=tolerance, abs=1e-12, nan_ok=True) if type(then) is float else then
    ):
        yield f"{place}: {now}, and it was {then}"


def test_a_new_key_is_the_only_change_that_passes():
    then = {"a": [1.0, 2], "b": None}
    assert not list(differences(then | {"c": 3}, then, 1e-7))
    for now in ({"a": [1.0, 2]}, then | {"a": [1.00001, 2]}, then | {"a": [1.0]}, then | {"b": 0}):
        assert list(differences(now, then, 1e-7))


@pytest.mark.parametrize("part", PROGRAM.PARTS, ids=lambda part: part.__name__)
def test_the_program_gives_the_same_answers(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = part.__name__
    now = json.loads(PROGRAM.as_json(part))
    assert list(differences(now, ANSWERS[name], TOLERANCES.get(name, 1e-7))) == []


@pytest.mark.parametrize("kind", PROGRAM.SPECS)
def test_a_state_opens_whole(kind):
    """Saving it again shows what no attribute does: the gate's streak and the generator."""
    stored = (RELEASE / f"states/{kind}-in-streak.state").read_bytes()
    f = PROGRAM.every_filter(microbayes)[kind]
    assert state.restore(f, stored) and f.rejected == 2
    assert state.save(f) == stored


@pytest.mark.parametrize("name", PROGRAM.READY_MADE)
def test_a_reference_still_matches(name):
    result = check(name, PROGRAM.log_of(name))
    found = compare_reference(result, RELEASE / f"references/{name}.json")
    assert found.passed and found.step is None, found.message


def test_the_reference_of_the_bundled_example_still_matches(tmp_path):
    log = tmp_path / "first_rows.csv"
    log.write_text("".join(Path(EXAMPLE_LOG).read_text().splitlines(keepends=True)[:41]))
    found = compare_reference(check("tilt", log), RELEASE / "references/example.json")
    assert found.passed and found.step is None, found.message


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_imports_the_module_that_took_its_place(old):
    module = importlib.import_module(f"microbayes_host.{old}")
    assert module is importlib.import_module(f"microbayes_host.{MOVED[old]}")


def test_a_calibration_gives_the_estimates_that_it_gave():
    folder = RELEASE.with_name("0.2.0")
    model = load_calibrated("orientation", folder / "calibration.json")
    found = compare_reference(check(model, folder / "orientation.csv"), folder / "orientation.json")
    assert found.passed and found.step is None, found.message


def test_a_state_with_a_round_in_progress_opens_whole():
    stored = (RELEASE.with_name("0.2.0") / "states/orientation.state").read_bytes()
    f = microbayes.KalmanFilter(load_model("orientation").model)
    assert state.restore(f, stored) and state.save(f) == stored
    assert f.outputs["heading"] == pytest.approx(1.4501238)

import json
from dataclasses import replace
from pathlib import Path

import pytest

from microbayes_host.checking.check import check
from microbayes_host.checking.reference import compare_reference, save_reference
from microbayes_host.errors import InputError
from support.as_a_user import microbayes, write_motion_log

FROZEN = Path(__file__).parents[1] / "project/frozen/0.1.0/references"


@pytest.fixture
def log(tmp_path):
    return write_motion_log(tmp_path / "swing.csv")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "reference.json"


def edit(path, change):
    stored = json.loads(path.read_text())
    change(stored)
    path.write_text(json.dumps(stored))


def test_version_1_still_opens(log):
    result = check("motion", write_motion_log(log, 35))
    assert compare_reference(result, FROZEN / "motion-1.json").passed
    assert not compare_reference(
        check("motion", log, settings={"q": 2}), FROZEN / "motion-1.json"
    ).passed


@pytest.mark.parametrize("filter", ["kalman", "particle"])
def test_another_engine_matches(builtin, log, path, filter):
    save_reference(check("motion", log, device=builtin, filter=filter, engine="plain"), path)
    assert compare_reference(check("motion", log, device=builtin, filter=filter), path).passed


def test_outputs_are_compared(builtin, path):
    save_reference(check(device=builtin, engine="plain"), path)
    result = check(device=builtin)
    assert compare_reference(result, path).passed
    edit(path, lambda stored: stored["rows"][400].__setitem__(-1, stored["rows"][400][-1] + 0.003))
    found = compare_reference(result, path)
    assert (found.passed, found.step, found.column) == (False, 400, "pitch")


@pytest.mark.parametrize("filter", ["kalman", "particle"])
@pytest.mark.parametrize("settings", [{"r": 0.011}, {"gate": 0}])
def test_a_changed_setting_fails_and_is_named(builtin, log, path, filter, settings):
    save_reference(check("motion", log, device=builtin, filter=filter, engine="plain"), path)
    result = check("motion", log, device=builtin, filter=filter, settings=settings)
    found = compare_reference(result, path)
    assert result.passed and not found.passed
    assert f"{next(iter(settings))} from" in found.message and "line" in found.message


def test_a_near_tie_passes_only_where_rounding_can_differ(log, path):
    result = check("motion", log, engine="plain")
    save_reference(result, path)

    def flip(stored):
        stored["turned_away"].append(10)
        stored["rows"][10][1] += 0.1

    edit(path, flip)
    assert not compare_reference(result, path).passed
    found = compare_reference(replace(result, engine="native"), path)
    assert found.passed and found.step == 10 and "near tie" in found.message


def test_another_log_or_model_is_bad_input(builtin, log, path, tmp_path):
    save_reference(check("motion", log, device=builtin), path)
    with pytest.raises(InputError, match="60 rows, and this log 20"):
        compare_reference(check("motion", write_motion_log(log, 20), device=builtin), path)
    log.write_text("t,value\n0,1\n")
    with pytest.raises(InputError, match=r"saved with \(motion\)"):
        compare_reference(check("level", log, device=builtin), path)


def test_an_edited_model_is_named_unless_the_reference_has_no_checksum(log, path, tmp_path):
    source = "from microbayes_models.motion import model\nmodel = model.using(gate={})"
    (tmp_path / "own.py").write_text(source.format(5))
    save_reference(check(tmp_path / "own.py", log), path)
    (tmp_path / "own.py").write_text(source.format(0))
    result = check(tmp_path / "own.py", log)
    assert (
        "Changed since: checksum of the model's source" in compare_reference(result, path).message
    )
    edit(path, lambda stored: stored["run"].pop("checksum of the model's source"))
    assert "Changed since" not in compare_reference(result, path).message


def test_a_negative_tolerance_is_refused(log, path):
    save_reference(result := check("motion", log), path)
    edit(path, lambda stored: stored.update(tolerance=-1))
    with pytest.raises(InputError, match="0 or more"):
        compare_reference(result, path)


def test_files_that_are_no_reference(log, path):
    result = check("motion", write_motion_log(log, 35))
    text = (FROZEN / "motion-1.json").read_text()
    for content in ("", "[]", "{}", text[:900], text.replace('"rows": [', '"rows": [[1],')):
        path.write_text(content)
        with pytest.raises(InputError, match="damaged, or is no reference"):
            compare_reference(result, path)
    path.write_text(text.replace('"version": 1', '"version": 2'))
    with pytest.raises(InputError, match="later microbayes"):
        compare_reference(result, path)
    for encoding in ("utf-8-sig", "utf-16"):
        path.write_text(text, encoding=encoding, newline="\r\n")
        assert compare_reference(result, path).passed


def test_the_command(log, path):
    assert microbayes("check", "motion", log, "--reference", path).exit_code == 2
    assert microbayes("check", "motion", log, "--save-reference", log).exit_code == 2
    assert microbayes("check", "motion", log, "--save-reference", path).exit_code == 0
    same = microbayes("check", "motion", log, "--reference", path)
    assert same.exit_code == 0 and "60 steps match" in same.stdout
    other = microbayes("check", "motion", log, "--reference", path, "--set", "q=2", "--json")
    summary = json.loads(other.stdout)
    assert (other.exit_code, summary["passed"], summary["reference"]["step"]) == (1, False, 0)

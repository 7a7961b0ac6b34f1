"""Runs pytest on tests as a user writes them."""

import json
import subprocess
import sys
from itertools import pairwise
from xml.etree import ElementTree

import pytest

from support.as_a_user import board_url
from support.loopback import HangsUp

# On MicroPython alone, this model reads its sensor 10% high.
LIAR = """
import sys
from microbayes import LinearModel
gain = 1.0 if sys.implementation.name == "cpython" else 1.1
model = LinearModel(F=[[1]], H=[[gain]], Q=[[1]], R=[[1]], states=["x"], readings=["position"])
"""
USER = """
def test_within_budget(microbayes_check):
    result = microbayes_check("motion", "swing.csv", max_us_per_step=1e6, max_bytes_per_step=1e6)
    assert result.steps == 60

def test_over_budget(microbayes_check):
    microbayes_check(
        "motion", "swing.csv", engine="plain", max_us_per_step=0.001, max_bytes_per_step=0
    )

def test_disagrees(microbayes_check):
    microbayes_check("liar.py", "swing.csv", engine="plain")

def test_no_log(microbayes_check):
    microbayes_check("motion", "absent.csv")
"""
THREE_TESTS = """
import pytest

@pytest.mark.parametrize("number", range(3))
def test_it(microbayes_device, number):
    assert microbayes_device.execute("print(1)")
"""
SHARING = """
import json, os, time
import pytest

@pytest.mark.parametrize("number", range(6))
def test_replay(microbayes_device, microbayes_check, number):
    began = time.time()
    microbayes_check("motion", "swing.csv", engine="unrolled")
    held = [microbayes_device.info.name, os.environ["PYTEST_XDIST_WORKER"], began, time.time()]
    with open(f"held{number}.json", "w") as file:
        json.dump(held, file)
"""


def run_pytest(folder, source, *options):
    """Each test's element in the JUnit file, by name."""
    (folder / "test_user.py").write_text(source)
    command = [sys.executable, "-m", "pytest", "--junitxml=out.xml", "-W", "error", *options]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=900)
    assert done.returncode in (0, 1), done.stdout + done.stderr
    return {
        case.get("name"): case for case in ElementTree.parse(folder / "out.xml").iter("testcase")
    }


def complaint(case):
    return "".join(child.text for child in case if child.tag in ("failure", "error"))


def test_passes_budgets_and_explanations(log, tmp_path):
    (tmp_path / "liar.py").write_text(LIAR)
    cases = run_pytest(tmp_path, USER)
    assert not complaint(cases["test_within_budget"])
    for name in ("test_within_budget", "test_over_budget"):
        properties = {p.get("name"): p.get("value") for p in cases[name].iter("property")}
        assert float(properties["us_per_step"]) >= 0 and float(properties["bytes_per_step"]) >= 0
        assert "builtin" in properties["device"]
    assert "us, and the budget is 0.001" in complaint(cases["test_over_budget"])
    assert "heap bytes, and the budget is 0" in complaint(cases["test_over_budget"])
    assert "first difference is at step 0 (line 2" in complaint(cases["test_disagrees"])
    assert complaint(cases["test_no_log"]).startswith("Bad input")


def test_references_are_saved_only_on_request(log, tmp_path):
    source = """
def test_it(microbayes_check):
    microbayes_check("motion", "swing.csv", reference="swing.json", settings={"q": %d})
"""
    assert "--microbayes-save-references" in complaint(run_pytest(tmp_path, source % 1)["test_it"])
    assert not complaint(
        run_pytest(tmp_path, source % 1, "--microbayes-save-references")["test_it"]
    )
    assert "q from 1.0 to 2.0" in complaint(run_pytest(tmp_path, source % 2)["test_it"])


def test_a_dead_board_is_no_filter_fault(tmp_path, monkeypatch):
    with HangsUp() as board:
        monkeypatch.setenv("MICROBAYES_DEVICE", board.url)
        cases = run_pytest(tmp_path, THREE_TESTS)
    assert len(cases) == 3
    assert all(complaint(case).startswith("Device failure, not a") for case in cases.values())


def test_a_dead_board_fails_one_test_and_leaves_the_rest_to_the_others(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTEST_XDIST_WORKER", "gw1")  # an outer run's, which must not count
    with HangsUp() as board:
        devices = [f"--microbayes-device={spec}" for spec in (board.url, "builtin")]
        first, *others = map(complaint, run_pytest(tmp_path, THREE_TESTS, *devices).values())
    assert board.url in first and others == ["", ""]


def test_workers_tell_each_other_of_a_dead_board(tmp_path):
    with HangsUp() as board, board_url("serial") as living:
        devices = [f"--microbayes-device={url}" for url in (board.url, living)]
        cases = run_pytest(tmp_path, THREE_TESTS, "-n", "3", *devices)
    *passed, failed = sorted(map(complaint, cases.values()))
    assert passed == ["", ""] and board.url in failed


def test_a_worker_may_have_any_name(tmp_path):
    cases = run_pytest(tmp_path, THREE_TESTS, "--dist=load", "--tx=popen//id=bench")
    assert [complaint(case) for case in cases.values()] == [""] * 3


def test_other_runs_pay_nothing():
    source = "import sys, pytest; before = set(sys.modules); import microbayes_host.testing.plugin"
    command = [sys.executable, "-c", f"{source}; print(sorted(set(sys.modules) - before))"]
    loaded = subprocess.run(command, capture_output=True, text=True).stdout.strip()
    names = "forwarding", "lazy", "testing", "testing.plugin"
    assert loaded == str(["microbayes_host", *(f"microbayes_host.{name}" for name in names)])


@pytest.mark.parametrize("kinds", [("serial", "serial"), ("esp32", "esp32c3")])
def test_three_workers_share_two_boards(log, tmp_path, kinds):
    with board_url(kinds[0]) as first, board_url(kinds[1]) as second:
        devices = [f"--microbayes-device={url}" for url in (first, second)]
        cases = run_pytest(tmp_path, SHARING, "-n", "3", *devices)
    assert [complaint(case) for case in cases.values()] == [""] * 6
    held = [json.loads(path.read_text()) for path in tmp_path.glob("held*.json")]
    spans = [sorted(h[2:] for h in held if url in h[0]) for url in (first, second)]
    assert all(a[1] <= b[0] for one in spans for a, b in pairwise(one))
    assert any(a[0] < b[1] and b[0] < a[1] for a in spans[0] for b in spans[1])
    assert len({h[1] for h in held}) == 3

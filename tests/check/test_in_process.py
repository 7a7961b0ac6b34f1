"""The first check on a desk that has no unix port: compiled float32 code, in this process."""

import socket

import pytest

from microbayes_host import check, simulate
from microbayes_host.checking import default_device
from microbayes_host.engines import in_process
from microbayes_host.models.loading import ready_made_names
from support.as_a_user import microbayes

# Right in float64. In float32, the offset swallows the step.
SWALLOWED = """
from microbayes import Model, Sensor
model = Model(states="a", move=lambda x, u, dt, p: [(x[0] + p.big + 0.3) - p.big], Q=1e-6, P=1e-6,
              parameters={"big": 1e9}, sensors=Sensor("a", lambda x, known, p: x[0], 1.0))
"""


@pytest.fixture(params=["native", "unrolled"])
def engine(request, monkeypatch):
    monkeypatch.setattr(default_device, "_builtin_runs_native", lambda: False)
    monkeypatch.setattr(socket, "socket", None)  # it must work offline
    if request.param == "native":
        pytest.importorskip("llvmlite")
    else:
        monkeypatch.setattr(in_process, "find_spec", lambda name: None)
    return request.param


def test_the_first_command_says_what_ran_and_what_that_proves(engine):
    result = microbayes("check")
    assert result.exit_code == 0, result.output
    assert f"{engine}, float32" in result.stdout and "without MicroPython" in result.stdout


@pytest.mark.parametrize("name", [name for name in ready_made_names() if name != "auto"])
def test_every_ready_made_model_passes(engine, name, tmp_path):
    simulate(name, 40).save(tmp_path / "log.csv")
    summary = check(name, tmp_path / "log.csv").summary()
    assert summary["passed"] and (summary["engine"], summary["float_bits"]) == (engine, 32)


def test_a_float32_fault_shows(engine, tmp_path):
    (tmp_path / "swallowed.py").write_text(SWALLOWED)
    (tmp_path / "log.csv").write_text("t,a\n" + "".join(f"{k},{0.3 * k}\n" for k in range(30)))
    result = check(tmp_path / "swallowed.py", tmp_path / "log.csv")
    assert abs(result.estimates.x[-1, 0]) < 0.1 and not (result.passed and result.trusted)

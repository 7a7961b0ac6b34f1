"""The check can fail: small faults on the device give exit 1 and the right step."""

import importlib
import json

import pytest

from microbayes_host.engines import install as engines
from support.as_a_user import microbayes
from support.runners import model_file

replay = importlib.import_module("microbayes_host.checking.check")
PARTICLES = ("--filter", "particle", "--particles", "30")


def first_difference(*arguments):
    result = microbayes("check", "motion", *arguments, "--json")
    assert result.exit_code == 1, result.output
    summary = json.loads(result.stdout)
    assert summary["passed"] is False and summary["trusted"] is False
    return summary["first_difference"]["step"], summary["first_difference"]["state"]


@pytest.mark.parametrize(
    ("module", "right", "wrong", "options", "expected"),
    [
        ("kalman", "shift[i] += gain", "shift[i] -= gain", (), (1, "position")),
        ("ud", "u - gain[i] * pull", "u + gain[i] * pull", (), (1, "the variance of position")),
        ("kalman", "_take(self._next_x)", "_take(self._next_x[::-1])", (), (0, "position")),
        ("health", "> gate * gate *", "> 1e6 *", (), (40, "the gate on position")),
        ("particle", "-0.5 / r", "-0.505 / r", PARTICLES, (1, "the log weight of particle 0")),
        (
            "cloud",
            "sqrt(d) / UNIT",
            "sqrt(1.01 * d) / UNIT",
            PARTICLES,
            (0, "position of particle 0"),
        ),
        (
            "resampling",
            "ancestors[i] = j",
            "ancestors[i] = j + (i == 7)",
            PARTICLES,
            (2, "the resampling index of particle 7"),
        ),
    ],
)
def test_a_fault_in_the_library(log, monkeypatch, module, right, wrong, options, expected):
    sources = engines.library_sources()
    path = f"microbayes/{module}.py"
    assert right in sources[path]
    sources[path] = sources[path].replace(right, wrong)
    monkeypatch.setattr(engines, "library_sources", lambda: sources)
    assert first_difference(log, "--engine", "plain", *options) == expected


FAULTY = """
class Faulty:
    def __init__(self, f):
        self.f, self.steps = f, 0
    def __getattr__(self, name):
        return getattr(self.f, name)
    def step(self, z, u, dt):
        f = self.f
        self.steps += 1
        if self.steps == 20:
            {fault}
        return f.step(z, u, dt)
f = Faulty(f)
"""
FAULTS = {
    "a wrong sign": "f.x[1] = -f.x[1]",
    "Q off by 1%": "f.set(q=1.01)",
    "R off by 1%": "f.set(r=0.0101)",
    "a skipped update": "z[0] = float('nan')",
    "a swapped state": "f.x[0], f.x[1] = f.x[1], f.x[0]",
    "a refused step": "dt = -1.0",
}


@pytest.mark.parametrize("device", ["builtin", "pico"])
@pytest.mark.parametrize("engine", ["unrolled", "native"])
@pytest.mark.parametrize(
    ("fault", "options"),
    [(name, ()) for name in FAULTS]
    # A particle filter's x is only a result: changing it changes nothing.
    + [(name, PARTICLES) for name in FAULTS if "f.x" not in FAULTS[name]],
)
def test_a_fault_in_mid_run(log, monkeypatch, given_path, device, engine, fault, options):
    def install(device, *arguments):
        engines.install(device, *arguments)
        device.execute(FAULTY.format(fault=FAULTS[fault]))

    if device == "pico":
        device = f"pico:{given_path('MICROBAYES_PICO_FIRMWARE')}"
    monkeypatch.setattr(replay, "install", install)
    assert first_difference(log, "--engine", engine, "--device", device, *options)[0] == 20


def test_rounding_that_builds_up_is_reported(tmp_path):
    rows = [f"{k},{45.78341 + k * 1e-7:.7f}" for k in range(60)]
    (tmp_path / "degrees.csv").write_text("\n".join(["t,value", *rows]))
    noise = ("--set", "q=1e-14", "--set", "r=1e-13")
    result = microbayes("check", "level", tmp_path / "degrees.csv", "--engine", "native", *noise)
    assert result.exit_code == 1
    assert "Subtract a large offset" in result.stdout


@pytest.mark.parametrize("kind", ["kalman", "particle"])
@pytest.mark.parametrize("fault", [("0.9, 2.1", "0.9, 2.11"), ("int(x[0]", "round(x[0]")])
def test_a_fault_in_a_table(log, monkeypatch, tmp_path, kind, fault):
    def model(right, wrong):
        text = """Model(states='x', move=lambda x, u, dt, p: x, Q=0.1, sensors=Sensor('position',
            lambda x, k, p: x[0] + 0.1 * (0, 0.9, 2.1, 3)[int(x[0] + 8) % 4], R=0.01))"""
        return model_file(tmp_path, text.replace(right, wrong))

    def install(device, _, spec, engine):
        faulty = model(*fault)
        engines.install(device, faulty, spec, engine.choose("native", device.info, faulty, spec))

    assert replay.check(model("", ""), log, engine="native", filter=kind).passed
    monkeypatch.setattr(replay, "install", install)
    assert not replay.check(model("", ""), log, engine="native", filter=kind).passed

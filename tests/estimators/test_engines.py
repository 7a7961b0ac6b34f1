"""Every filter and option agrees with the twin on the engines that can run it."""

import numpy as np
import pytest

from microbayes_host import FilterSpec, build, check, load_model
from microbayes_host.devices import open_device
from microbayes_host.engines import install as engines
from microbayes_host.errors import CompileError
from microbayes_host.simulation.synthetic import simulate


def particles(**options):
    return FilterSpec(kind="particle", **({"particles": 40} | options))


COMPILED = {
    "stratified": ("growth", particles(resampler="stratified")),
    "multinomial": ("motion", particles(resampler="multinomial")),
    "residual": ("motion", particles(resampler="residual", threshold=1.0)),
    "roughening": ("pendulum", particles(roughening=0.5, particles=140)),
    "optimal": ("spring", particles(proposal="optimal", roughening=0.2)),
    "optimal, nonlinear": ("beacons", particles(proposal="optimal")),
    "optimal, two sensors": ("room", particles(proposal="optimal")),
    "own": ("room", particles(particles=140)),
    "fixed gain": ("motion", FilterSpec(kind="fixed-gain")),
    "fixed gain, two readings": ("spring", FilterSpec(kind="fixed-gain")),
    "continuous": ("spring", FilterSpec()),
    "unscented": ("beacons", FilterSpec(kind="unscented")),
    "unscented, two sensors": ("room", FilterSpec(kind="unscented")),
    "unscented, linear": ("motion", FilterSpec(kind="unscented")),
}
PLAIN = {
    "information": ("spring", FilterSpec(kind="information")),
    "information, nonlinear": ("beacons", FilterSpec(kind="information")),
    "no prior": ("gps", FilterSpec(kind="information", prior=False)),
    "grid": ("growth", FilterSpec(kind="grid", grid=[(-30, 30, 60)])),
    "grid, started": ("level", FilterSpec(kind="grid", grid=[(-8, 8, 60)])),
    "grid, round": ("pendulum", FilterSpec(kind="grid", grid=[(-np.pi, np.pi, 20), (-4, 4, 12)])),
}
CASES = COMPILED | PLAIN


@pytest.fixture
def replay(model_path, tmp_path):
    """Checks a case on a log with gaps, one outlier, and a jump that the gate must recover from."""

    def run(case, device, engine=None, steps=40):
        name, spec = CASES[case]
        model = load_model(model_path(name)).model
        # A start that so few particles can follow, or most of their work would go untested.
        near = {f"{state}_sd": 0.05 for state in model.states}
        log = simulate(model, steps, seed=3, dt=min(model.dt, 0.2), settings=near)
        readings = log.z[:, : len(log.model.readings)]
        readings[2::7, 0] = readings[4::5, -1] = np.nan
        if log.model.gate:
            readings[steps // 3, 0] += 60
            readings[steps // 2 :, 0] += 60
        log.save(tmp_path / "log.csv")
        return check(
            model_path(name), tmp_path / "log.csv", device=device, engine=engine, filter=spec
        )

    return run


@pytest.mark.parametrize(
    ("case", "engine"),
    [(case, "plain") for case in CASES]
    + [(case, engine) for case in COMPILED for engine in ("unrolled", "native")],
)
def test_agrees_with_the_twin(replay, builtin, case, engine):
    if engine == "native":
        pytest.importorskip("llvmlite")
    result = replay(case, builtin, engine)
    assert result.passed, result.difference
    assert result.counts()["refused"] == 0


def test_agrees_on_ulab(replay):
    with open_device("ulab") as device:
        for case in ("own", "optimal", "residual", "grid"):
            result = replay(case, device, "ulab", steps=20)
            assert result.passed, (case, result.difference)


@pytest.mark.parametrize("engine", ["plain", None])
def test_agrees_in_float32_on_the_pico(replay, given_path, engine):
    with open_device(f"pico:{given_path('MICROBAYES_PICO_FIRMWARE')}") as device:
        for case in ("no prior", "information", "unscented", "own") if engine else ("optimal",):
            result = replay(case, device, engine, steps=8)
            assert result.passed, (case, result.difference)


@pytest.mark.parametrize("case", ["information", "grid"])
def test_what_cannot_compile_says_so_and_falls_back(replay, builtin, model_path, case):
    name, spec = CASES[case]
    with pytest.raises(CompileError, match="no compiled form"):
        build(model_path(name), "pico", filter=spec)
    result = replay(case, builtin, steps=5)
    assert result.engine == "plain"
    assert any("no compiled form" in note for note in result.notes)


@pytest.mark.parametrize(
    ("case", "module", "right", "wrong"),
    [
        ("stratified", "resampling", "(i + uniform()) * spacing", "(i + uniform()**2) * spacing"),
        ("residual", "resampling", "fractions.append(copies)", "fractions.append(weight)"),
        ("roughening", "cloud", "spreads[k] / UNIT", "1.01 * spreads[k] / UNIT"),
        ("optimal", "proposals", "constant + 0.5 * (", "constant + 0.49 * ("),
        ("fixed gain", "fixedgain", "(i, row[k] * y)", "(i, 1.01 * row[k] * y)"),
        ("unscented", "unscented", "(a + b) * 0.5", "(a + b) * 0.51"),
        ("no prior", "information", "_learn(U, D, 1 / r, h)", "_learn(U, D, 1.01 / r, h)"),
        ("grid", "grid", "-0.5 / variance", "-0.505 / variance"),
    ],
)
def test_a_planted_fault_fails(replay, builtin, monkeypatch, case, module, right, wrong):
    sources, path = engines.library_sources(), f"microbayes/{module}.py"
    assert right in sources[path]
    sources[path] = sources[path].replace(right, wrong)
    monkeypatch.setattr(engines, "library_sources", lambda: sources)
    assert replay(case, builtin, "plain", steps=12).difference

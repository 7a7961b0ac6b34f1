"""Puts one contender on a freshly reset device, and measures it."""

import ast
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from tools.benchmark.cases import Case
from tools.benchmark.parts import PEERS

from microbayes.model import square
from microbayes_host.devices import Device
from microbayes_host.engines.install import (
    ENGINES,
    choose_engine,
    install,
    library_sources,
    load_sources,
)

_BOARD = Path(__file__).parent / "board"
_MODULES = ("timing.py", "textbook_lists.py", "textbook_ulab.py")
# A run is long enough to fill the heap about once, within these bounds on its rounds.
_ROUNDS = (1, 150)


@dataclass(frozen=True)
class Figures:
    microseconds: float
    slowest: int
    heap: int  # bytes for each step
    held: int  # bytes kept by the import and the filter
    code: int | None = None  # the size of a compiled module


def measure(device: Device, case: Case, contender: str, peers: Path | None = None) -> Figures:
    """`contender` is an engine, "textbook lists", "textbook ulab" or one of PEERS."""
    device.reset()
    load_sources(device, {name: (_BOARD / name).read_text() for name in _MODULES})
    readings = repr(case.readings)
    motion = repr(case.motion)
    if contender in ("native", *PEERS):
        readings = f"[array('f', z) for z in {readings}]"
        motion = f"array('f', {case.motion[0]}), {case.motion[1]}" if case.motion else motion
    device.execute(
        f"from array import array\nimport timing\nreadings = {readings}\nmotion = {motion}\nf = 0"
    )
    code = None
    if contender in ENGINES:
        engine = choose_engine(device.info, case.file, case.spec, contender)
        code = len(engine.module.mpy) if engine.module else None
        # The harness's list of files must not count as the filter's.
        load_sources(device, library_sources())
        held = _held_by(device, lambda: install(device, case.file, case.spec, engine))
    else:
        source = _baseline(device, case, contender, peers)
        held = _held_by(device, lambda: device.execute(source))
    heap = _run(device, 0)[2]
    rounds = 1 + device.info.free_heap // (heap * len(case.readings)) if heap else 2
    return Figures(*_run(device, min(max(rounds, _ROUNDS[0]), _ROUNDS[1])), held, code)


def _run(device: Device, rounds: int) -> tuple[float, int, int]:
    readings = "readings" if rounds else "readings[:3]"
    call = f"print(timing.measure(f, {readings}, motion, {rounds or 1}))"
    return ast.literal_eval(device.execute(call))


def _held_by(device: Device, setup: Callable[[], object]) -> int:
    before = int(device.execute("print(timing.held())"))
    setup()
    # One step, for whatever loads on first use.
    device.execute("f.step(readings[0], *motion)")
    return int(device.execute("print(timing.held())")) - before


def _baseline(device: Device, case: Case, contender: str, peers: Path | None) -> str:
    if contender in PEERS:
        assert peers
        name, flat = contender.lower(), [list(case.motion[1:])]
        if case.matrices:
            name += f"_{len(case.matrices['F'])}x{len(case.matrices['H'])}"
            flat = [np.ravel(matrix).tolist() for matrix in case.matrices.values()]
        device.load({f"{name}.mpy": (peers / f"{name}.mpy").read_bytes()})
        return f"import {name} as f\nf.setup(*[array('f', m) for m in {flat}])"
    module = contender.replace(" ", "_")
    if case.matrices:
        return f"import {module}\nf = {module}.Kalman(**{case.matrices})"
    model = case.file.model
    assert case.motion
    spreads = [math.sqrt(row[k]) for k, row in enumerate(model.prior())]
    noise = [
        math.sqrt(row[k]) for k, row in enumerate(square(model.process_noise(None, *case.motion)))
    ]
    arguments = case.spec.particles, spreads, noise, model.parameters["range_noise"]
    return f"import {module}\nf = {module}.Particles(*{arguments})"

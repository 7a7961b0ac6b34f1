"""Generated functions give what CPython gives, on every engine and every processor."""

import contextlib
import math

import numpy as np
import pytest
from pytest import approx

from microbayes_host import twin
from microbayes_host.compiler.native import riscv, rp2040, thumb, xtensa
from microbayes_host.twin.spec import FilterSpec
from support.bare_metal import BareFilter, CortexM, Rp2040
from support.random_functions import random_functions
from support.riscv import RiscV
from support.runners import model_file
from support.xtensa import Xtensa

COUNT = 3
MODEL = """Model(states=("result", "a", "b"), inputs=("k", "c"), Q=(0, 0, 0), P=(1, 1, 4),
    move=lambda x, u, dt, p: (chosen(u[0], x[1], x[2], u[1]), x[1], x[2]),
    sensors=Sensor("z", lambda x, known, p: x[0], R=1))"""
PROCESSORS = {
    "rp2040": (Rp2040, rp2040.TARGET),
    "cortex-m": (CortexM, thumb.TARGET),
    "riscv": (RiscV, riscv.TARGET),
    "xtensa": (Xtensa, xtensa.TARGET),
}


def cases(seed, source):
    """Arguments, with CPython's result for the source as it is, or None where it raises."""
    exec(source, scope := dict(vars(math)))
    for k, point in enumerate(np.random.default_rng(seed).integers(-14, 15, (12 * COUNT, 3)) / 4):
        arguments = [k % COUNT, *point.tolist()]
        try:
            yield arguments, scope["chosen"](*arguments)
        except (IndexError, ZeroDivisionError):
            yield arguments, None


def slopes(file, arguments):
    """From the twin's P, which began diagonal."""
    k, a, b, c = arguments
    f = twin.KalmanFilter(file.model.using(a=a, b=b))
    f.predict([k, c])
    return [f.P[0][1], f.P[0][2] / 4]


@pytest.mark.parametrize("seed", range(4))
def test_values_and_slopes_on_every_engine(fast_runner, seed, tmp_path):
    source = random_functions(seed, COUNT)
    file, expected = model_file(tmp_path, MODEL, source), list(cases(seed, source))
    script = f"""
results = []
for k, a, b, c in {[arguments for arguments, _ in expected]}:
    f.set(a=a, b=b)
    results.append([f.predict([k, c]), f.x[0], f.P[0][1], f.P[0][2] / 4])
show(*results)"""
    results = fast_runner.run(file, script)
    for (arguments, value), (done, result, *found) in zip(expected, results, strict=True):
        assert (result if done else None) == value, arguments
        assert found == approx(slopes(file, arguments), rel=1e-4, abs=1e-4), arguments


@pytest.mark.parametrize("kind", ["kalman", "particle"])
@pytest.mark.parametrize(("seed", "name"), list(enumerate([*PROCESSORS] * 2, 10)))
def test_values_on_every_processor(seed, name, kind, tmp_path):
    source, (make, target) = random_functions(seed, COUNT), PROCESSORS[name]
    file, spec = model_file(tmp_path, MODEL, source), FilterSpec(kind=kind, particles=1)
    with make() if name == "xtensa" else contextlib.nullcontext(make()) as processor:
        bare = BareFilter(processor, target, file, spec)
        for (k, a, b, c), value in cases(seed, source):
            assert bare.run("restart")
            if kind == "kalman":
                bare["x"] = [0, a, b]
            else:
                bare["particles_1"], bare["particles_2"] = [a], [b]
            done = bare.step([math.nan], [k, c], 1.0)
            assert (bare["x"][0] if done else None) == value, (k, a, b, c)

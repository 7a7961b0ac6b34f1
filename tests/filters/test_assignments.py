"""An assignment takes effect or names the call to use, and a filter can be copied."""

import copy
import pickle

import numpy as np
import pytest
from pytest import approx

import microbayes
from microbayes_host import build, twin
from microbayes_host.models.loading import load_model
from microbayes_host.twin.spec import FilterSpec

KINDS = {
    "kalman": ("beacons", {}),
    "unscented": ("beacons", {}),
    "information": ("beacons", {}),
    "particle": ("beacons", {"roughening": 0.1}),
    "fixed_gain": ("motion", {"period": 0.1}),
    "grid": ("level", {"grid": ((-5, 5, 50),)}),
}
TRY = """
def raised(statement):
    try:
        exec(statement, {"f": f})
    except (AttributeError, TypeError, ValueError) as error:
        return any(way in str(error) for way in ("f.set(", "f.P = ", "for each state", "value(s)"))
    return False
"""
on_the_host = pytest.mark.parametrize("library", [microbayes, twin], ids=["plain", "twin"])


def make(library, kind):
    name, options = KINDS[kind]
    model, spec = load_model(name).model, FilterSpec(kind=kind, **options)
    return getattr(library, spec.class_name)(model, **spec.arguments_for(model))


def step(f, z):
    assert f.step([z, 3.0, 4.0][: len(f.model.readings + f.model.known)], None, 0.1)


@pytest.mark.parametrize("kind", ["kalman", "particle"])
def test_what_would_do_nothing_raises(runner, kind):
    statements = ["f.R = 4", "f.Q = [[1]]", "f.H = [[2]]", "f.F = [[2]]", "f.gate = 3"]
    statements += ["f.P = [[1, 0], [0, 1]]"] * (kind == "particle")
    if runner.place != "plain" and runner.place != "ulab":
        statements += ["f.x = [1, 2, 3]"]
    if not runner.device:
        statements += ["f.r = 4"]
        statements += ["f.P[0][0] = 9"] * (runner.place == "cpython" or kind == "particle")
    script = f"{TRY}\nshow([raised(statement) for statement in {statements}])"
    found = runner.run(load_model("motion"), script, FilterSpec(kind=kind))
    assert dict(zip(statements, found[0], strict=True)) == dict.fromkeys(statements, 1)


@on_the_host
def test_a_gate_that_is_put_on_the_model_takes_effect(library):
    f = library.KalmanFilter(microbayes.LinearModel(F=[[1]], H=[[1]], Q=0, R=1))
    f.model.gate = 2
    for _ in range(6):
        f.step([99])
    assert (f.rejected, f.recovered, f.lost) == (5, 1, True)


def test_x_and_p_take_effect(runner):
    script = "f.update([0])\nf.x = [1, 2]\nf.P = [[4, 0], [0, 0]]\nf.set(r=4)\nf.update([3])\n"
    assert runner.run(load_model("motion"), script + "show(f.x)") == [approx([2, 2])]


@on_the_host
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "duplicate",
    [copy.copy, copy.deepcopy, lambda f: pickle.loads(pickle.dumps(f))],
    ids=["copy", "deepcopy", "pickle"],
)
def test_a_copy_goes_on_alone_as_the_original_would(library, kind, duplicate):
    f = make(library, kind)
    for z in (4.9, 5.2, 4.8):
        step(f, z)
    other, before = duplicate(f), np.array(f.x)
    for z in (4.0, 4.7):
        step(other, z)
    assert (f.x == before).all()
    for z in (4.0, 4.7):
        step(f, z)
    assert type(other) is type(f) and list(other.x) == list(f.x)
    assert np.array_equal(other.P, f.P)


def test_a_copy_of_a_built_source_goes_on_alone():
    exec(build("motion", "builtin", engine="unrolled").source, module := {})
    f = module["KalmanFilter"]()
    copy.copy(f).step([3.0], dt=0.1)
    assert f.x == [0, 0]

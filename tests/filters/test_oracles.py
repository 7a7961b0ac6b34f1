"""Random dense models with a full R, against filterpy and pykalman."""

import filterpy.kalman
import numpy as np
import pykalman
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pytest import approx

import microbayes
from microbayes import ud
from microbayes_host import twin
from microbayes_host.compiler.blueprint import blueprint
from microbayes_host.compiler.unrolled.source import python_source
from microbayes_host.twin.spec import FilterSpec
from support.runners import model_file

shapes = st.tuples(st.integers(0, 2**32), st.integers(1, 6), st.integers(1, 4))
few = settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])


def random_problem(seed, n, m, steps=12):
    random = np.random.default_rng(seed)

    def covariance(size):
        root = random.normal(size=(size, size + 1))
        return root @ root.T + 0.01 * np.eye(size)

    matrices = {
        "F": random.normal(size=(n, n)) / np.sqrt(n),
        "B": random.normal(size=(n, 2)),
        "H": random.normal(size=(m, n)),
        "Q": covariance(n),
        "R": covariance(m),
        "x": random.normal(size=n),
        "P": covariance(n),
    }
    return matrices, random.normal(size=(steps, m)), random.normal(size=(steps, 2))


def make(kind, matrices, folder):
    if kind in ("plain", "twin"):
        library = twin if kind == "twin" else microbayes
        return library.KalmanFilter(microbayes.LinearModel(**matrices))
    file = model_file(folder, f"LinearModel(**{ {k: v.tolist() for k, v in matrices.items()} })")
    namespace = {}
    exec(python_source(blueprint(file, FilterSpec(), 64, looped=kind == "looped")), namespace)
    return namespace["KalmanFilter"]()


every_kind = pytest.mark.parametrize("kind", ["plain", "twin", "written out", "looped"])


@every_kind
@few
@given(shapes)
def test_against_filterpy_with_missing_readings(kind, tmp_path, shape):
    matrices, readings, inputs = random_problem(*shape)
    ours = make(kind, matrices, tmp_path)
    F, B, H, Q, R, x, P = matrices.values()
    present = np.random.default_rng(shape[0]).random(readings.shape) < 0.75
    for z, u, seen in zip(readings, inputs, present, strict=True):
        assert ours.step(np.where(seen, z, np.nan), u)
        x, P = filterpy.kalman.predict(x, P, F, Q, u, B)
        if seen.any():
            x, P = filterpy.kalman.update(x, P, z[seen], R[np.ix_(seen, seen)], H[seen])
        assert np.array(ours.x) == approx(x, rel=1e-8, abs=1e-9)
        assert np.array(ours.P) == approx(P, rel=1e-8, abs=1e-9)


@every_kind
@few
@given(shapes)
def test_against_pykalman(kind, tmp_path, shape):
    matrices, readings, _ = random_problem(*shape)
    ours = make(kind, matrices, tmp_path)
    F, _, H, Q, R, x, P = matrices.values()
    theirs = pykalman.KalmanFilter(F, H, Q, R, initial_state_mean=x, initial_state_covariance=P)
    total = 0.0
    for k, z in enumerate(readings):
        ours.step(z) if k else ours.update(z)
        total += ours.log_likelihood
    means, covariances = theirs.filter(readings)
    assert np.array(ours.x) == approx(means[-1], rel=1e-7, abs=1e-9)
    assert np.array(ours.P) == approx(covariances[-1], rel=1e-7, abs=1e-9)
    assert total == approx(theirs.loglikelihood(readings))


@few
@given(shapes)
def test_the_gate_and_its_recovery_agree_everywhere(tmp_path, shape):
    matrices, readings, inputs = random_problem(*shape, steps=30)
    matrices |= {"gate": np.array(1.5), "patience": np.array(1)}
    readings[10:] *= 20
    reference, *others = (
        make(k, matrices, tmp_path) for k in ("twin", "plain", "written out", "looped")
    )
    for z, u in zip(readings, inputs, strict=True):
        for f in (reference, *others):
            f.step(z, u)
        for f in others:
            assert list(f.outcomes) == reference.outcomes
            assert np.array(f.x) == approx(reference.x, rel=1e-5, abs=1e-6)
    assert reference.rejected


@given(shapes)
def test_the_factors_hold_in_float32(shape):
    """The plain engine's arithmetic on NumPy's float32, with very sharp readings."""
    matrices, _, _ = random_problem(*shape)
    matrices["P"] *= 1e4
    single = {name: matrix.astype(np.float32) for name, matrix in matrices.items()}
    F, H, Q, P = (single[name].astype(float) for name in "FHQP")
    U, D = ud.factor(single["P"])
    for _ in range(10):
        noise = ud.factor(single["Q"])
        ud.propagate(single["F"], U, D, *noise)
        U, D = noise
        ud.absorb(U, D, ud.project(U, single["H"][0]), np.float32(1e-4))
        _, P = filterpy.kalman.update(np.zeros(len(P)), F @ P @ F.T + Q, 0, 1e-4, H[:1])
    assert all(type(d) is np.float32 and d > 0 for d in D)
    sd = np.sqrt(P.diagonal())
    assert np.abs((np.array(ud.expand(U, D)) - P) / np.outer(sd, sd)).max() < 1e-3


def test_the_twin_runs_on_arrays():
    matrices, readings, inputs = random_problem(1, 3, 2)
    model = microbayes.LinearModel(**matrices)
    estimates, stepped = twin.run(model, readings, inputs), microbayes.KalmanFilter(model)
    for k, (z, u) in enumerate(zip(readings, inputs, strict=True)):
        stepped.step(z, u) if k else stepped.update(z)
        assert estimates.x[k] == approx(stepped.x)
        assert estimates.P[k] == approx(np.array(stepped.P))

"""Seeded nonlinear models, and a comparison of their machine code with the twin."""

import numpy as np
from pytest import approx

from microbayes_host.models.loading import load_model
from microbayes_host.twin import make_filter
from microbayes_host.twin.spec import FilterSpec
from support.bare_metal import BareFilter

_BENDS = (
    "sin({})",
    "cos({})",
    "tanh({})",
    "exp(-{}**2)",
    "atan2({}, 2.0)",
    "sqrt(1 + {}**2)",
    "log(2 + {}**2)",
    "min({}, 9.0)",
    "asin(0.5 * sin({}))",
    "(3 + cos({}))**1.3",
)


def random_model(seed, folder):
    random = np.random.default_rng(seed)
    states, readings = random.integers(1, 5), random.integers(1, 4)

    def row():
        weights = random.uniform(-0.6, 0.6, states) * (random.random(states) < 0.7)
        bend = random.choice(_BENDS).format(f"x[{random.integers(states)}]")
        return " + ".join([*(f"{w:.3f} * x[{k}]" for k, w in enumerate(weights)), f"p.k * {bend}"])

    def covariance(size, scale):
        root = random.normal(size=(size, size))
        return (scale * (root @ root.T + np.eye(size))).round(4).tolist()

    moves = ", ".join(f"x[{k}] + dt * (u[0] - x[{k}] + {row()})" for k in range(states))
    (path := folder / f"random_{seed}.py").write_text(
        f"""from math import *
from microbayes import Model, Sensor
model = Model(
    states={[f"x{k}" for k in range(states)]}, inputs=["u"], parameters={{"k": 0.4}},
    move=lambda x, u, dt, p: [{moves}],
    sensors=Sensor({[f"z{k}" for k in range(readings)]},
        lambda x, known, p: [{", ".join(row() for _ in range(readings))}],
        R={covariance(readings, 0.3)}),
    Q={covariance(states, 0.01)}, P={covariance(states, 0.2)}, gate={random.choice([None, 3])},
)
"""
    )
    return load_model(path)


def agrees_with_twin(processor, target, file, kind="kalman", looped=False, steps=25):
    """With missing readings, outliers, a dt of 0 and refused steps among the ordinary ones."""
    # Without resampling, rounding cannot send the two clouds different ways.
    spec = FilterSpec(kind=kind, particles=12, threshold=0)
    bare, twin = BareFilter(processor, target, file, spec, looped), make_filter(file.model, spec)
    random, size = np.random.default_rng(0), len(file.model.readings)
    for _ in range(steps):
        z = random.normal(size=size) + random.choice([0, np.nan, 12], size, p=[0.7, 0.2, 0.1])
        z, u, dt = np.float32(z), np.float32([random.normal()]), random.choice([0.25, 0.5, 0, -1])
        assert bare.step(z, u, dt) == twin.step(z.tolist(), u.tolist(), dt)
        assert bare["outcomes"].tolist() == list(twin.outcomes)
        assert bare["x"] == approx(twin.x, rel=1e-3, abs=1e-3)
    if kind == "kalman":
        U = np.eye(len(twin.x))
        U.T[np.tril_indices(len(U), -1)] = bare["U"]
        assert U * bare["D"] @ U.T == approx(twin.P, rel=1e-3, abs=1e-5)

"""The models and readings that are timed."""

import math
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from microbayes_host.models.loading import ModelFile, load_model
from microbayes_host.twin.spec import FilterSpec

DT = 0.1
_READINGS = 8
# States and readings: a random walk, constant velocity on 1, 2 and 3 axes, and constant
# acceleration on 3 axes.
SHAPES = ((1, 1), (2, 1), (4, 2), (6, 3), (9, 3))


@dataclass(frozen=True)
class Case:
    name: str
    file: ModelFile
    spec: FilterSpec
    readings: list[list[float]]
    motion: tuple[list[float], float] | tuple[()] = ()  # u and dt, if the model takes them
    matrices: dict[str, list] | None = None  # for the baselines


def _linear(name: str, **arrays: np.ndarray) -> Case:
    matrices = {key: array.tolist() for key, array in arrays.items()}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"shape_{name.replace(' ', '_')}.py")
        arguments = ", ".join(f"{key}={value}" for key, value in matrices.items())
        path.write_text(f"from microbayes import LinearModel\nmodel = LinearModel({arguments})\n")
        file = load_model(path)
    readings = np.random.default_rng(1).normal(1, 0.5, (_READINGS, len(arrays["H"])))
    return Case(name, file, FilterSpec(), readings.tolist(), (), matrices)


def shape(states: int, axes: int) -> Case:
    """Independent axes, each driven by white noise in its last state, with a full Q."""
    order = states // axes
    F, Q = np.zeros((order, order)), np.zeros((order, order))
    for i, j in np.ndindex(order, order):
        F[i, j] = DT ** (j - i) / math.factorial(j - i) if j >= i else 0
        a, b = order - 1 - i, order - 1 - j
        Q[i, j] = DT ** (a + b + 1) / (math.factorial(a) * math.factorial(b) * (a + b + 1))
    one_axis = {"F": F, "H": np.eye(1, order), "Q": Q, "R": np.array([[0.25]])}
    matrices = {name: np.kron(np.eye(axes), block) for name, block in one_axis.items()}
    return _linear(f"{states}x{axes}", **matrices, x=np.zeros(states), P=10 * np.eye(states))


def dense(states: int, readings: int) -> Case:
    """No zeros anywhere, and a full R."""
    random = np.random.default_rng(2)
    F = 0.95 * np.linalg.qr(random.normal(size=(states, states)))[0]
    Q, R = (np.cov(random.normal(size=(n, 4 * n))).reshape(n, n) for n in (states, readings))
    H, x, P = random.normal(size=(readings, states)), np.zeros(states), 10 * np.eye(states)
    return _linear(f"dense {states}x{readings}", F=F, H=H, Q=0.01 * Q, R=R, x=x, P=P)


def tilt() -> Case:
    readings = np.random.default_rng(3).normal([1, -2, 9.5], 0.1, (_READINGS, 3))
    return Case(
        "tilt", load_model("tilt"), FilterSpec(), readings.tolist(), ([0.1, 0.2, -0.1], 0.01)
    )


def beacons(particles: int = 100) -> Case:
    """Every step has odometry and a range, and resamples, as the baselines' steps do."""
    angles = np.arange(_READINGS) * math.tau / _READINGS
    readings = [[20.0, 20 * math.cos(angle), 20 * math.sin(angle)] for angle in angles]
    spec = FilterSpec(kind="particle", particles=particles, threshold=1.0)
    return Case(
        f"{particles} particles", load_model("beacons"), spec, readings, ([0.01, 0.002], DT)
    )


def filtered_by(kind: str, case: Case, name: str | None = None) -> Case:
    """The same model and readings, under another filter."""
    spec = FilterSpec(kind=kind)
    return replace(case, name=f"{name or case.name}, {spec}", spec=spec)

"""Times `tune` beside pykalman's EM on one simulated log, and counts how often its intervals hold.

Times are CPU seconds. Those of `tune` include reading the log, compiling and the intervals.
"""

import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import patch

import click
import numpy as np
from tools.benchmark.parts import skip

from microbayes_host.logs import write_csv
from microbayes_host.tuning import fit

DT = 0.1
TRUTH = {"q": 0.3, "r": 0.05}
F = np.array([[1, DT], [0, 1]])
UNIT_Q = np.array([[DT**3 / 3, DT**2 / 2], [DT**2 / 2, DT]])


def simulate(path: Path, rows: int, seed: int, outliers: float = 0.0) -> np.ndarray:
    """A log for the `motion` model."""
    random = np.random.default_rng(seed)
    pushes = random.multivariate_normal([0, 0], TRUTH["q"] * UNIT_Q, rows)
    velocity = np.cumsum(pushes[:, 1])
    position = np.cumsum((velocity - pushes[:, 1]) * DT + pushes[:, 0])
    z = position + random.normal(0, TRUTH["r"] ** 0.5, rows)
    wild = random.random(rows) < outliers
    z += wild * random.choice([-1, 1], rows) * random.uniform(3, 100, rows)
    write_csv(path, {"t": np.arange(rows) * DT, "position": z})
    return z


def time_tune(label: str, path: Path) -> float:
    began = time.process_time()
    found = fit.tune("motion", path).parameters
    seconds = time.process_time() - began
    print(f"{label:<28}{seconds:8.2f} s   q={found['q']:.4f} r={found['r']:.4f}", flush=True)
    return seconds


def time_em(z: np.ndarray, iterations: int) -> float:
    from pykalman import KalmanFilter

    began = time.process_time()
    fitted = KalmanFilter(F, [[1, 0]], initial_state_mean=[z[0], 0]).em(
        z, n_iter=iterations, em_vars=["transition_covariance", "observation_covariance"]
    )
    seconds = time.process_time() - began
    q, r = fitted.transition_covariance[1, 1] / DT, fitted.observation_covariance[0, 0]
    print(f"{f'pykalman, {iterations} iterations':<28}{seconds:8.2f} s   q={q:.4f} r={r:.4f}")
    return seconds


def race(path: Path, rows: int, iterations: int) -> None:
    z = simulate(path, rows, seed=0)
    print(f"{rows} rows, simulated with {TRUTH}")
    fast = time_tune("tune", path)
    with patch.dict(sys.modules, llvmlite=None):
        slow = time_tune("tune without llvmlite", path)
    if not find_spec("pykalman"):
        skip("the peer", "pykalman is not installed")
        return
    peer = time_em(z, iterations)
    print(f"tune is {peer / fast:.0f} times ahead, and {peer / slow:.0f} times without llvmlite")


def coverage(path: Path, rows: int, logs: int) -> None:
    for outliers in (0.0, 0.1):
        held = 0
        for seed in range(logs):
            simulate(path, rows, seed, outliers)
            for name, found in fit.tune("motion", path).estimates.items():
                held += (found.low or 0) <= TRUTH[name] <= (found.high or np.inf)
        print(f"{outliers:.0%} outliers: {held} of {2 * logs} intervals hold the truth", flush=True)


@click.command()
@click.option("--rows", default=10_000)
@click.option("--iterations", default=10, help="Of pykalman's EM; 10 is its default.")
def tune(rows: int, iterations: int) -> None:
    """The time of a fit, beside pykalman's."""
    with tempfile.TemporaryDirectory() as folder:
        race(Path(folder, "log.csv"), rows, iterations)


@click.command()
@click.option("--rows", default=500)
@click.option("--logs", default=100)
def intervals(rows: int, logs: int) -> None:
    """How often a fit's intervals hold the truth."""
    with tempfile.TemporaryDirectory() as folder:
        coverage(Path(folder, "log.csv"), rows, logs)

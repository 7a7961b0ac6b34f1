"""Statistical experiments on the filters, for the benchmark and, in small, for the tests."""

import json
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import chi2

from microbayes import resampling
from microbayes.draws import Generator
from microbayes.linear import LinearModel
from microbayes.model import Model
from microbayes_host import FilterSpec, build, load_model, open_device, twin
from microbayes_host.compiler.mpy import cross_compile
from microbayes_host.compiler.targets import board_of
from microbayes_host.logs.rows import load_rows
from microbayes_host.models.loading import ready_made_names
from microbayes_host.simulation.synthetic import Simulation, simulate
from microbayes_host.twin.base import wrap

LOST_ROBOT = Path(__file__).parents[2] / "examples" / "estimators" / "lost_robot.py"
GROWTH_GRID = FilterSpec(kind="grid", grid=((-40, 40, 800),))

_PEER = Path(__file__).with_name("programs") / "peer_evidence.py"
_SEARCH = Path(__file__).with_name("board") / "search.py"


def random_walk(r: float = 1.0) -> Model:
    return LinearModel(F=[[1]], Q=[[1]], H=[[1]], R=[[r]])


def filtered(
    log: Simulation, spec: FilterSpec | str, after_row: Callable[..., None] | None = None
) -> twin.Estimates:
    return twin.run(log.model, log.z, log.u, log.dt, filter=spec, after_row=after_row)


def particle_runs(log: Simulation, runs: int, **options: Any) -> list[twin.Estimates]:
    return [filtered(log, FilterSpec(kind="particle", seed=s, **options)) for s in range(runs)]


def error_against(exact: twin.Estimates, runs: list[twin.Estimates], first: int = 0) -> float:
    """RMS, in the exact posterior's standard deviations."""
    return float(np.sqrt(np.mean([((run.x - exact.x) / exact.sd)[first:] ** 2 for run in runs])))


def convergence(
    log: Simulation, exact: FilterSpec | str, sizes: Sequence[int], runs: int
) -> tuple[list[float], float]:
    """The particle filter's error for each N, and the power of N that it falls by."""
    truth = filtered(log, exact)
    errors = [error_against(truth, particle_runs(log, runs, particles=n)) for n in sizes]
    return errors, float(np.polyfit(np.log(sizes), np.log(errors), 1)[0])


def evidences(log: Simulation, n: int, runs: int) -> np.ndarray:
    return np.array([run.log_likelihood.sum() for run in particle_runs(log, runs, particles=n)])


def peer_evidences(python: str, log: Simulation, n: int, runs: int) -> np.ndarray:
    """From the `particles` package, which needs an environment of its own."""
    request = json.dumps([log.z[:, 0].tolist(), n, runs])
    done = subprocess.run(
        [python, "-I", _PEER], input=request, text=True, capture_output=True, check=True
    )
    return np.array(json.loads(done.stdout))


def mean_copies(scheme: str, trials: int) -> tuple[np.ndarray, np.ndarray]:
    """Each particle's mean and variance of copies, from the board's resampler."""
    uniform, ancestors, counts = Generator(1).uniform, [0] * 4, []
    for _ in range(trials):
        getattr(resampling, scheme)([0.4, 0.3, 0.2, 0.1], ancestors, uniform)
        counts.append([ancestors.count(j) for j in range(4)])
    return np.mean(counts, axis=0), np.var(counts, axis=0)


def sample_sizes(log: Simulation, runs: int, **options: Any) -> np.ndarray:
    """The mean effective sample size after each row."""
    sizes: list[float] = []
    for seed in range(runs):
        spec = FilterSpec(kind="particle", seed=seed, **options)
        filtered(log, spec, after_row=lambda _, pf: sizes.append(pf.ess))
    return np.reshape(sizes, (runs, -1)).mean(axis=0)


def gaussian_models() -> list[str]:
    """Those whose own noise is all the truth. The others are scored on motions of their own."""
    others = "growth", "auto", "orientation", "navigation"
    return [name for name in ready_made_names() if name not in others]


def consistency(name: str, runs: int, steps: int) -> dict[str, tuple[np.ndarray, int]]:
    """NEES and NIS by run and row, each with its degrees of freedom."""
    model, nees, nis = load_model(name).model, [], list[list[float]]()
    is_tilt = name == "tilt"
    if is_tilt:
        # A known start, level to 3 degrees. The default is too vague to be Gaussian on a sphere.
        model = model.using(up_z=1, up_x_sd=0.05, up_y_sd=0.05, up_z_sd=0)

    def watch(_: int, kf: twin.KalmanFilter) -> None:
        nis.append([y * y / S for y, S in zip(kf.innovations, kf.innovation_variances) if S])  # noqa: B905

    for seed in range(runs):
        log = simulate(model, steps + 1, seed)
        estimates = filtered(log, "kalman", after_row=watch)
        errors, P = (estimates.x - log.x)[1:], np.array(estimates.P)[1:]
        errors[:, model.angle_states] = wrap(errors[:, model.angle_states])
        if is_tilt:
            errors, P = _without_length(errors, P, estimates.x[1:, 3:6])
        nees.append((errors * np.linalg.solve(P, errors[..., None])[..., 0]).sum(axis=1))
    by_row = np.reshape([sum(terms) for terms in nis], (runs, -1))[:, 1:]
    return {"NEES": (np.array(nees), errors.shape[1]), "NIS": (by_row, max(map(len, nis)))}


def _without_length(
    errors: np.ndarray, P: np.ndarray, up: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`up` is a unit vector, so its length is no degree of freedom."""
    along = np.zeros((len(up), 1, 9))
    along[:, 0, 3:6] = up
    across = np.linalg.svd(along)[2][:, 1:]
    return (across @ errors[..., None])[..., 0], across @ P @ across.swapaxes(1, 2)


def bounds(runs: int, freedom: int) -> np.ndarray:
    """Of a mean over the runs, at 95%."""
    return chi2.ppf([0.025, 0.975], runs * freedom) / runs


def search_errors(log: Path, n: int, seeds: int, roughening: float = 0.5) -> np.ndarray:
    """For each seed, the RMS error over the log's second half, from the built-in device."""
    file = load_model(LOST_ROBOT)
    rows = load_rows(file.model, log)
    table = np.column_stack([rows.z, rows.u, rows.dt, rows.truth["x"], rows.truth["y"]])
    source = f"from array import array\nROWS = array('f', {table.astype('<f4').tobytes()!r})"
    spec = FilterSpec(kind="particle", particles=n, roughening=roughening)
    with open_device("builtin") as device:
        module = build(file, board_of(device.info), filter=spec)
        device.load(
            {"rows.mpy": cross_compile(source, "rows.py"), f"{module.name}.mpy": module.mpy}
        )
        printed = device.execute(f"{_SEARCH.read_text()}\nsearch({seeds})")
    return np.array(printed.split(), dtype=float)

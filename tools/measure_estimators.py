"""Measures the statistical figures in docs/estimators.md.

python tools/measure_estimators.py [SECTION...] [--plaza plaza2.csv] [--particles-python PATH]
"""

import json
import os
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click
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
from microbayes_host.twin.spec import RESAMPLERS

LOST_ROBOT = Path(__file__).parents[1] / "examples" / "estimators" / "lost_robot.py"
GROWTH_GRID = FilterSpec(kind="grid", grid=((-40, 40, 800),))

_PEER = """
import json, sys, numpy as np, particles
from particles import distributions, state_space_models as models
class Growth(models.StateSpaceModel):
    def PX0(self):
        return distributions.Normal(scale=5**0.5)
    def PX(self, t, x):
        return distributions.Normal(x / 2 + 25 * x / (1 + x * x) + 8 * np.cos(1.2 * t), 10**0.5)
    def PY(self, t, earlier, x):
        return distributions.Normal(x * x / 20)
z, n, runs = json.load(sys.stdin)
np.random.seed(1)
filters = [particles.SMC(fk=models.Bootstrap(Growth(), z), N=n) for _ in range(runs)]
print(json.dumps([f.run() or f.logLt for f in filters]))
"""

_SEARCH = """
from {module} import ParticleFilter
from rows import ROWS
for seed in range({seeds}):
    f, total, count = ParticleFilter(seed=seed), 0, 0
    for k in range(0, len(ROWS), 8):
        row = ROWS[k : k + 8]
        f.step(row[:3], row[3:5], row[5])
        if 2 * k >= len(ROWS) and row[6] == row[6]:
            total, count = total + (f.x[0] - row[6]) ** 2 + (f.x[1] - row[7]) ** 2, count + 1
    print((total / count) ** 0.5)
"""


def random_walk(r: float = 1.0) -> Model:
    return LinearModel(F=[[1]], Q=[[1]], H=[[1]], R=[[r]])


def filtered(log: Simulation, spec: FilterSpec | str, **options: Any) -> twin.Estimates:
    return twin.run(log.model, log.z, log.u, log.dt, filter=spec, **options)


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
        [python, "-I", "-c", _PEER], input=request, text=True, capture_output=True, check=True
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


def consistency(name: str, runs: int, steps: int) -> dict[str, tuple[np.ndarray, int]]:
    """NEES and NIS by run and row, each with its degrees of freedom."""
    model, nees, nis = load_model(name).model, [], list[Any]()
    is_tilt = name == "tilt"
    if is_tilt:
        # A known start, level to 3 degrees. The default is too vague to be Gaussian on a sphere.
        model = model.using(up_z=1, up_x_sd=0.05, up_y_sd=0.05, up_z_sd=0)

    def watch(_: int, kf: Any) -> None:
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


def _without_length(errors: np.ndarray, P: np.ndarray, up: np.ndarray) -> tuple[Any, Any]:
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
        device.load({"rows.mpy": cross_compile(source, "rows.py"), "search.mpy": module.mpy})
        printed = device.execute(_SEARCH.format(module="search", seeds=seeds))
    return np.array(printed.split(), dtype=float)


def _convergence(**_: Any) -> Iterator[str]:
    sizes = (100, 400, 1600, 6400)
    for name, log, exact in (
        ("random walk against Kalman", simulate(random_walk(), 50), "kalman"),
        ("growth against the grid", simulate("growth", 50), GROWTH_GRID),
    ):
        errors, power = convergence(log, exact, sizes, runs=20)
        yield f"{name}, N = {sizes}: {np.round(errors, 4)} sd, falling as N^{power:.2f}"


def _evidence(particles_python: str | None, **_: Any) -> Iterator[str]:
    log, n, runs = simulate("growth", 50), 5000, 40
    yield f"grid: {filtered(log, GROWTH_GRID).log_likelihood.sum():.3f}"
    found = {"microbayes": evidences(log, n, runs)}
    if particles_python:
        found["particles"] = peer_evidences(particles_python, log, n, runs)
    for name, values in found.items():
        sd = values.std(ddof=1)
        yield f"{name}: {values.mean():.3f} +- {sd / runs**0.5:.3f} (one run: +- {sd:.3f})"


def _resamplers(**_: Any) -> Iterator[str]:
    for scheme in RESAMPLERS:
        means, variances = mean_copies(scheme, 50_000)
        yield f"{scheme}: mean copies {means.round(3)}, total variance {variances.sum():.2f}"


def _degeneracy(**_: Any) -> Iterator[str]:
    log = simulate(random_walk(), 51)
    for threshold in (0.0, 0.5):
        sizes = sample_sizes(log, 20, particles=1000, threshold=threshold)[[1, 5, 10, 20, 50]]
        yield f"threshold {threshold}: ESS of 1000 at steps 1, 5, 10, 20, 50: {sizes.round(1)}"


def _proposals(**_: Any) -> Iterator[str]:
    log = simulate(random_walk(r=1e-4), 100)
    for proposal in ("bootstrap", "optimal"):
        runs = particle_runs(log, 20, proposal=proposal)
        error = error_against(filtered(log, "kalman"), runs, first=1)
        size = sample_sizes(log, 20, proposal=proposal)[1:].mean()
        yield f"{proposal}: error {error:.3f} sd, mean ESS {size:.1f} of 100"


def _consistency(**_: Any) -> Iterator[str]:
    runs = 100
    for name in ready_made_names():
        found = {} if name == "growth" else consistency(name, runs, steps=100)
        for statistic, (values, freedom) in found.items():
            (low, high), means = bounds(runs, freedom), values.mean(axis=0)
            inside = ((low <= means) & (means <= high)).mean()
            yield (
                f"{name} {statistic}: {means.mean():.2f}, bounds {low:.2f} to {high:.2f}, "
                f"{inside:.0%} of rows inside"
            )


def _robot(plaza: Path | None, **_: Any) -> Iterator[str]:
    if not plaza:
        yield "skipped: pass --plaza"
        return
    for roughening in (0.5, 0.0):
        for n in (25, 50, 100, 200, 500, 1000):
            errors = search_errors(plaza, n, 20, roughening)
            yield (
                f"roughening {roughening}, {n} particles: {(errors < 1).mean():.0%} within 1 m, "
                f"median {np.median(errors):.2f} m"
            )


_SECTIONS = {
    section.__name__[1:]: section
    for section in (
        _convergence,
        _evidence,
        _resamplers,
        _degeneracy,
        _proposals,
        _consistency,
        _robot,
    )
}


@click.command(help=__doc__)
@click.argument("sections", nargs=-1, type=click.Choice(list(_SECTIONS)))
@click.option("--plaza", type=click.Path(exists=True, path_type=Path), help="plaza2.csv")
@click.option("--particles-python", default=os.environ.get("MICROBAYES_PARTICLES_PYTHON"))
def main(sections: tuple[str, ...], **options: Any) -> None:
    for name in sections or _SECTIONS:
        click.echo(f"## {name}")
        for line in _SECTIONS[name](**options):
            click.echo(line)


if __name__ == "__main__":
    main()

"""Prints how the filters converge, resample, and hold to their stated covariance."""

from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
from tools.benchmark.experiments import (
    GROWTH_GRID,
    bounds,
    consistency,
    convergence,
    error_against,
    evidences,
    filtered,
    gaussian_models,
    mean_copies,
    particle_runs,
    peer_evidences,
    random_walk,
    sample_sizes,
    search_errors,
)
from tools.benchmark.parts import Setup

from microbayes_host.simulation.synthetic import simulate
from microbayes_host.twin.spec import RESAMPLERS

_SECTIONS = (
    "convergence",
    "evidence",
    "resamplers",
    "degeneracy",
    "proposals",
    "consistency",
    "robot",
)


def _convergence() -> Iterator[str]:
    sizes = (100, 400, 1600, 6400)
    for name, log, exact in (
        ("random walk against Kalman", simulate(random_walk(), 50), "kalman"),
        ("growth against the grid", simulate("growth", 50), GROWTH_GRID),
    ):
        errors, power = convergence(log, exact, sizes, runs=20)
        yield f"{name}, N = {sizes}: {np.round(errors, 4)} sd, falling as N^{power:.2f}"


def _evidence(particles_python: str | None) -> Iterator[str]:
    log, n, runs = simulate("growth", 50), 5000, 40
    yield f"grid: {filtered(log, GROWTH_GRID).log_likelihood.sum():.3f}"
    found = {"microbayes": evidences(log, n, runs)}
    if particles_python:
        found["particles"] = peer_evidences(particles_python, log, n, runs)
    else:
        yield "particles: skipped, since no --particles-python was given"
    for name, values in found.items():
        sd = values.std(ddof=1)
        yield f"{name}: {values.mean():.3f} +- {sd / runs**0.5:.3f} (one run: +- {sd:.3f})"


def _resamplers() -> Iterator[str]:
    for scheme in RESAMPLERS:
        means, variances = mean_copies(scheme, 50_000)
        yield f"{scheme}: mean copies {means.round(3)}, total variance {variances.sum():.2f}"


def _degeneracy() -> Iterator[str]:
    log = simulate(random_walk(), 51)
    for threshold in (0.0, 0.5):
        sizes = sample_sizes(log, 20, particles=1000, threshold=threshold)[[1, 5, 10, 20, 50]]
        yield f"threshold {threshold}: ESS of 1000 at steps 1, 5, 10, 20, 50: {sizes.round(1)}"


def _proposals() -> Iterator[str]:
    log = simulate(random_walk(r=1e-4), 100)
    for proposal in ("bootstrap", "optimal"):
        runs = particle_runs(log, 20, proposal=proposal)
        error = error_against(filtered(log, "kalman"), runs, first=1)
        size = sample_sizes(log, 20, proposal=proposal)[1:].mean()
        yield f"{proposal}: error {error:.3f} sd, mean ESS {size:.1f} of 100"


def _consistency() -> Iterator[str]:
    runs = 100
    for name in gaussian_models():
        for statistic, (values, freedom) in consistency(name, runs, steps=100).items():
            (low, high), means = bounds(runs, freedom), values.mean(axis=0)
            inside = ((low <= means) & (means <= high)).mean()
            yield (
                f"{name} {statistic}: {means.mean():.2f}, bounds {low:.2f} to {high:.2f}, "
                f"{inside:.0%} of rows inside"
            )


def _robot(plaza: Path) -> Iterator[str]:
    if not plaza.is_file():
        yield f"skipped: there is no {plaza}; pass --data"
        return
    for roughening in (0.5, 0.0):
        for n in (25, 50, 100, 200, 500, 1000):
            errors = search_errors(plaza, n, 20, roughening)
            yield (
                f"roughening {roughening}, {n} particles: {(errors < 1).mean():.0%} within 1 m, "
                f"median {np.median(errors):.2f} m"
            )


@click.command()
@click.option("--section", "chosen", type=click.Choice(_SECTIONS), multiple=True)
@click.option(
    "--particles-python",
    envvar="MICROBAYES_PARTICLES_PYTHON",
    help="A Python that has the particles package.",
)
@click.pass_obj
def statistics(setup: Setup, chosen: tuple[str, ...], particles_python: str | None) -> None:
    """Seeded experiments on the filters' accuracy."""
    sections = {
        "convergence": _convergence(),
        "evidence": _evidence(particles_python),
        "resamplers": _resamplers(),
        "degeneracy": _degeneracy(),
        "proposals": _proposals(),
        "consistency": _consistency(),
        "robot": _robot(setup.data / "plaza2.csv"),
    }
    for name in chosen or sections:
        print(f"\n## {name}")
        for line in sections[name]:
            print(line, flush=True)

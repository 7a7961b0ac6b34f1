"""Whole trajectories from a particle filter's ancestors."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from microbayes.model import Model
from microbayes_host.errors import InputError
from microbayes_host.twin.base import Filter
from microbayes_host.twin.batch import run
from microbayes_host.twin.custom import ParticleFilter
from microbayes_host.twin.spec import FilterSpec, filter_spec


@dataclass(frozen=True)
class Trajectories:
    paths: np.ndarray  # by particle, row and state
    weights: np.ndarray
    log_evidence: float


def trajectories(
    model: Model,
    z: ArrayLike,
    u: ArrayLike | None = None,
    dt: ArrayLike | None = None,
    *,
    filter: FilterSpec | str = "particle",
) -> Trajectories:
    """Filter one run, as `run` does, and trace each final particle back to the first row."""
    if filter_spec(filter).kind != "particle" or not np.size(z):
        raise InputError("Trajectories need a particle filter, and at least one row.")
    rows: list[ParticleFilter] = []

    def watch(_row: int, twin: Filter) -> None:
        assert isinstance(twin, ParticleFilter)
        rows.append(twin.snapshot())

    run(model, z, u, dt, filter=filter, after_row=watch)
    last = rows[-1]
    paths, chosen = np.empty((last.n, len(rows), len(last.x))), np.arange(last.n)
    for row in reversed(range(len(rows))):
        paths[:, row] = rows[row].cloud[chosen]
        if row and rows[row].resampled > rows[row - 1].resampled:
            chosen = rows[row]._ancestors[chosen]
    return Trajectories(paths, last.weights, last.log_evidence)

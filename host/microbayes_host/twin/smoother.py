"""The Rauch-Tung-Striebel smoother: a Kalman filter forwards, and a correction backwards."""

import copy
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from microbayes.model import Model
from microbayes_host.errors import InputError
from microbayes_host.twin.base import Filter
from microbayes_host.twin.batch import outputs_of, run
from microbayes_host.twin.estimates import Estimates
from microbayes_host.twin.kalman import KalmanFilter
from microbayes_host.twin.spec import FilterSpec, filter_spec


def smooth(
    model: Model,
    z: ArrayLike,
    u: ArrayLike | None = None,
    dt: ArrayLike | None = None,
    *,
    filter: FilterSpec | str = "kalman",
    starts: ArrayLike | None = None,
    covariance: bool = True,
    after_row: Callable[[int, Filter], None] | None = None,
) -> Estimates:
    """Like `run`, but each row's estimate uses all the readings of its run."""
    if filter_spec(filter).kind not in ("kalman", "unscented"):
        raise InputError("Smoothing needs --filter kalman or --filter unscented.")
    rows: list[KalmanFilter] = []

    def watch(row: int, twin: Filter) -> None:
        assert isinstance(twin, KalmanFilter)
        rows.append(twin.snapshot())
        if after_row:
            after_row(row, twin)

    estimates = run(
        model, z, u, dt, filter=filter, starts=starts, covariance=covariance, after_row=watch
    )
    firsts = np.zeros(len(rows), bool) if starts is None else np.asarray(starts, dtype=bool)
    later: KalmanFilter | None = None
    for row in reversed(range(len(rows))):
        twin = rows.pop()
        if later is None or firsts[row + 1] or _breaks(twin, later):
            result = twin
        elif estimates.completed[row + 1]:
            result = _corrected(twin, later, result)
        estimates.x[row], estimates.outputs[row] = result.x, outputs_of(result)
        estimates.sd[row] = np.sqrt(np.abs(result.P.diagonal()))
        if estimates.P is not None:
            estimates.P[row] = result.P
        later = twin
    return estimates


def _breaks(twin: KalmanFilter, later: KalmanFilter) -> bool:
    """Whether the filter started, or started again: the motion did not lead there."""
    return any(
        getattr(later, name, 0) != getattr(twin, name, 0)
        for name in ("_starting", "recovered", "overruled")
    )


def _corrected(twin: KalmanFilter, later: KalmanFilter, smoothed: KalmanFilter) -> KalmanFilter:
    """A row's estimate, given the filter and the smoother at the next row."""
    # With dt = 0 there was no prediction.
    F = np.eye(len(twin.x)) if later.P_prior is twin.P else later.F
    # Scaled, so that the states' units do not decide what counts as singular.
    scale = 1 / np.sqrt(later.P_prior.diagonal())
    inverse = np.linalg.pinv(later.P_prior * scale * scale[:, None], 1e-14, hermitian=True)
    G = twin.P @ F.T * scale @ inverse * scale
    result = copy.copy(twin)
    result.x = twin.shifted(twin.x, G @ twin.difference(smoothed.x, later.x_prior))
    result.P = twin.P + G @ (smoothed.P - later.P_prior) @ G.T
    return result

"""Finds the most likely point: wide scans for the region, then SciPy on the inliers."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from microbayes.base import REJECTED, USED
from microbayes_host.tuning.likelihood import InlierLikelihood, Likelihood

# Distances to try either way, as logarithms of a ratio of variances.
_DISTANCES = (1, 2.5, 5, 8, 12, 16, 20, 25, 30, 36, 42, 48)
# A change in the log-likelihood that is of no account.
SLIGHT = 0.05
_MOST_ROUNDS = 8


def _scan(cost: Likelihood, point: np.ndarray, distances: tuple, enough: float) -> np.ndarray:
    """Try all the noises together and then each axis, until a sweep gains less than `enough`."""
    together = np.array([float(axis.is_noise) for axis in cost.axes])
    directions = [together] * int(together.sum() > 1) + list(np.eye(len(point)))
    least = cost(point)
    for _ in range(_MOST_ROUNDS):
        before = least
        for direction in directions:
            moves = [cost.bounded(point + s * d * direction) for d in distances for s in (1, -1)]
            for candidate in dict.fromkeys(map(tuple, moves)):
                # The nearest of equals wins, which keeps a parameter from straying along a flat.
                if (value := cost(np.array(candidate))) < least - SLIGHT:
                    least, point = value, np.array(candidate)
        if before - least < enough:
            break
    return point


def descend(
    cost: Likelihood, point: np.ndarray, scales: np.ndarray, free: np.ndarray, tolerance: float
) -> tuple[np.ndarray, float]:
    """The nearest minimum over the free axes, and its cost. `tolerance` is in standard errors."""
    start = cost(point)
    if not free.any():
        return point, start

    def moved(steps: np.ndarray) -> np.ndarray:
        other = point.copy()
        other[free] += steps * scales[free]
        return other

    bounds = np.column_stack([cost.lowest - point, cost.highest - point]) / scales[:, None]
    found = minimize(
        lambda steps: cost(moved(steps)) - start,
        np.zeros(free.sum()),
        method="L-BFGS-B",
        bounds=bounds[free],
        options={"gtol": tolerance, "ftol": tolerance**2 / 10, "eps": 1e-3, "maxiter": 60},
    )
    return (moved(found.x), start + found.fun) if found.fun < 0 else (point, start)


def scales_at(cost: InlierLikelihood, point: np.ndarray) -> np.ndarray:
    """Each axis's standard error with the others held, so that the descent sees a round bowl."""
    return np.maximum(cost.information(point).diagonal(), 0.25) ** -0.5


class _Settled(NamedTuple):
    point: np.ndarray
    inliers: InlierLikelihood
    # Not so on a flat, which a descent cannot leave, nor with many outliers, which may be none.
    is_sure: bool


def _settle(cost: Likelihood, point: np.ndarray) -> _Settled:
    """Pick out the outliers and fit the rest, in turn, until that no longer moves the point."""
    every = np.ones(len(point), dtype=bool)
    outcomes = cost.innovations(point).outcomes
    for _ in range(3 * _MOST_ROUNDS):
        inliers = InlierLikelihood(cost, outcomes)
        scales, before = scales_at(inliers, point), point
        point, _ = descend(inliers, point, scales, every, 2e-3)
        earlier, outcomes = outcomes, cost.innovations(point).outcomes
        # Far from where it began, a descent's scales no longer hold, and it may have stalled.
        if np.abs((point - before) / scales).max() < (1 if (earlier == outcomes).all() else 0.2):
            break
    few_outliers = (outcomes >= REJECTED).sum() < 0.02 * (outcomes == USED).sum()
    return _Settled(point, inliers, bool(few_outliers and scales.max() < 0.5))


def most_likely(cost: Likelihood, scouting_rows: int) -> tuple[np.ndarray, InlierLikelihood]:
    """The point, and the likelihood of the readings that are no outliers there."""
    start = cost.bounded(np.zeros(len(cost.axes)))
    point = _scan(cost.head(scouting_rows), start, _DISTANCES, 5.0)
    best = _settle(cost, point)
    for _ in range(3):
        if best.is_sure:
            break
        point = _scan(cost, best.point, _DISTANCES[::2], 0.05 * len(cost.table) + 5)
        if (point == best.point).all():
            break
        other = _settle(cost, point)
        if cost(other.point) > cost(best.point) - SLIGHT:
            break
        best = other
    return best.point, best.inliers

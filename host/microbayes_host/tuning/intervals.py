"""95% intervals: from the likelihood's curvature where it is sharp, and else from its profile."""

import math

import numpy as np

from microbayes_host.tuning.likelihood import InlierLikelihood
from microbayes_host.tuning.search import SLIGHT, descend, scales_at

_DEVIATIONS = 1.959964
# Under this standard error, the likelihood is near enough a parabola.
_SHARP = 0.2
# An end that is not met within this distance does not exist.
_FARTHEST = 30.0


def _along_the_flat(
    cost: InlierLikelihood, point: np.ndarray, k: int, target: float, ceiling: float
) -> np.ndarray:
    """Move axis k towards the target, as far as keeps the cost under the ceiling."""
    other, near, far = point.copy(), point[k], target
    other[k] = target
    if cost(other) < ceiling:
        return other
    while abs(far - near) > 0.3:
        other[k] = (near + far) / 2
        near, far = (other[k], far) if cost(other) < ceiling else (near, other[k])
    other[k] = near
    return other


class _Profile:
    """The least cost with one axis held at a place."""

    def __init__(self, cost: InlierLikelihood, point: np.ndarray, least: float) -> None:
        self._cost, self._point, self._least = cost, point, least
        self._scales = scales_at(cost, point)

    def _deviations(self, start: np.ndarray, k: int, place: float) -> tuple[float, np.ndarray]:
        point = start.copy()
        point[k] = place
        if (cost := self._cost(point)) - self._least > SLIGHT:
            others = np.arange(len(point)) != k
            point, cost = descend(self._cost, point, self._scales, others, 0.1)
        return math.sqrt(2 * max(cost - self._least, 0)), point

    def end(self, k: int, sign: int, error: float) -> float:
        """Where the interval ends on this side, which may be at infinity."""
        inside, level, step = self._point, 0.0, min(_DEVIATIONS * error, 2.0)
        limit = self._cost.bounded(inside + sign * _FARTHEST)[k]
        while True:
            if inside[k] == limit:
                return sign * math.inf
            outside = inside[k] + sign * step if abs(limit - inside[k]) > step else limit
            outer_level, point = self._deviations(inside, k, outside)
            if outer_level > _DEVIATIONS:
                break
            inside, level, step = point, outer_level, 2 * step
        for _ in range(6):
            share = (_DEVIATIONS - level) / (outer_level - level)
            if min(_DEVIATIONS - level, outer_level - _DEVIATIONS) < 0.1:
                break
            place = inside[k] + min(max(share, 0.25), 0.9) * (outside - inside[k])
            new_level, point = self._deviations(inside, k, place)
            if new_level > _DEVIATIONS:
                outside, outer_level = place, new_level
            else:
                inside, level = point, new_level
        return inside[k] + (_DEVIATIONS - level) / (outer_level - level) * (outside - inside[k])


def _standard_errors(cost: InlierLikelihood, point: np.ndarray) -> np.ndarray:
    information = cost.information(point) + 1e-6 * np.eye(len(point))
    return np.sqrt(np.abs(np.linalg.pinv(information, hermitian=True).diagonal()))


def intervals(cost: InlierLikelihood, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The point to use, and each axis's two ends.

    An axis that the log leaves open goes as near to its default as costs next to nothing.
    """
    least, errors = cost(point), _standard_errors(cost, point)
    ends = point[:, None] + _DEVIATIONS * errors[:, None] * [-1, 1]
    blunt = np.flatnonzero((errors > _SHARP) | (ends[:, 0] < cost.lowest))
    # From the edge of a flat, a descent can tell that a noise should grow as another is held down.
    edge = point
    for k in blunt[errors[blunt] > 3]:
        target = min(edge[k] + 2 * _FARTHEST, cost.highest[k])
        edge = _along_the_flat(cost, edge, k, target, cost(edge) + SLIGHT)
    profile = _Profile(cost, edge, least)
    for k in blunt.tolist():
        ends[k] = profile.end(k, -1, errors[k]), profile.end(k, 1, errors[k])
    defaults = cost.bounded(np.zeros(len(point)))
    for k in np.flatnonzero(np.isinf(ends).any(axis=1)).tolist():
        point = _along_the_flat(cost, point, k, defaults[k], cost(point) + SLIGHT)
    return point, np.column_stack([np.minimum(ends[:, 0], point), np.maximum(ends[:, 1], point)])

"""A magnetometer's hard and soft iron, from how the field should turn as the board does.

It reads A f + offset, where f is a unit vector of one dip. With the gyro to tell how f turned, far
less turning is needed than to fit an ellipsoid alone, and crossed axes show as well.
"""

from collections.abc import Iterator
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from microbayes_host.calibrating.estimation import solve
from microbayes_host.calibrating.motion import PERIOD, Motion, blurred, times, units
from microbayes_host.twin.shapes import Mask, Matrix, Stack, Vector

_HEADING_HOLDS = 6.0  # s for which the gyro is trusted with the heading
_EVENNESS = 0.5  # how far the field is taken to be the same from place to place
_ERRORS_LAST = 3.0  # s
_STRETCH = 20.0  # s of log from which a first guess is made
_TWISTED = 0.035  # rad
_UPPER = np.triu_indices(3, 1)
# The offset, in fields; the scales; the shears; a twist against the gyro; size, dip and lag (s).
_SPREADS = np.r_[np.repeat([1.0, 0.2, 0.2, 0.05], 3), 3.0, 3.0, 0.05]
_AXES = [
    np.eye(3)[list(order)] * signs
    for order in permutations(range(3))
    for signs in product((1, -1), repeat=3)
]


class Magnetometer(NamedTuple):
    offset: Vector
    matrix: Matrix  # into the gyro's axes, and of determinant 1 or -1
    axes: Matrix  # the exchange of axes within that
    is_determined: Mask  # the offsets, the scales and the shears
    before: Stack
    after: Stack
    is_kept: Mask  # False where the field was disturbed


class _Log:
    """One reading for each moment that has any."""

    def __init__(self, motion: Motion, readings: Stack) -> None:
        rows = np.flatnonzero(np.isfinite(readings).all(axis=1) & readings.any(axis=1))
        # A logger may repeat a slow magnetometer's reading.
        rows = rows[np.r_[True, np.diff(readings[rows], axis=0).any(axis=1)]]
        self.moments, firsts = np.unique(motion.moments[rows], return_index=True)
        rows, self.count = rows[firsts], motion.moments[-1] + 1
        self.readings, self.attitudes = readings[rows], motion.attitudes[rows]
        self.rates, self.up = motion.rates[rows], motion.up[self.moments]

    def errors(self, A: Matrix, offset: Vector, dip: float, lag: float, weights: Vector) -> Stack:
        """Of each reading. The field's heading in the gyro's frame is that of its neighbours."""
        own = (self.readings - offset) @ np.linalg.pinv(A).T
        around = np.zeros((self.count, 3))
        around[self.moments] = weights[:, None] * times(
            self.attitudes, own - lag * np.cross(self.rates, own)
        )
        field = blurred(around, _HEADING_HOLDS)[self.moments]
        north = units(field - self.up * (field * self.up).sum(axis=1, keepdims=True))
        usual = np.cos(dip) * north - np.sin(dip) * self.up
        total = blurred(np.bincount(self.moments, weights, self.count), _HEADING_HOLDS)
        local = field / total[self.moments, None]
        seen = times(self.attitudes.mT, local + _EVENNESS * (usual - local))
        return (seen + lag * np.cross(self.rates, seen)) @ A.T + offset - self.readings

    def guesses(self) -> Iterator[tuple[Matrix, Vector, float]]:
        """A, the offset and the dip: from the whole log and each stretch, as a magnet may come."""
        stretches = (self.moments * PERIOD // _STRETCH).astype(int)
        chosen = np.unique(stretches)[:: stretches[-1] // 12 + 1]
        for rows in (np.arange(len(stretches)), *(np.flatnonzero(stretches == k) for k in chosen)):
            for matrix, offset in self._linear_fits(rows) if len(rows) > 20 else ():
                fields = times(self.attitudes[rows], (self.readings[rows] - offset) @ matrix.T)
                size = np.median(np.linalg.norm(fields, axis=1))
                dips = -np.arcsin(np.clip((units(fields) * self.up[rows]).sum(axis=1), -1, 1))
                yield np.linalg.inv(matrix) * size, offset, float(np.median(dips))

    def _linear_fits(self, rows: np.ndarray) -> Iterator[tuple[Matrix, Vector]]:
        """The field is the same a moment later. First with no soft iron, then with any."""
        size = np.abs(self.readings[rows]).mean()
        readings, attitudes = self.readings[rows] / size, self.attitudes[rows]
        extended = np.c_[readings, np.ones(len(rows))]
        slopes = (attitudes[:, :, :, None] * extended[:, None, None]).reshape(-1, 3, 12)
        later = max(round(0.5 / PERIOD / np.median(np.diff(self.moments))), 1)
        changes = (slopes[later:] - slopes[:-later]).reshape(-1, 12)
        by_offset, plain = changes[:, 3::4], changes[:, ::5].sum(axis=1)
        steadied = by_offset.T @ by_offset + 1e-3 * len(rows) * np.eye(3)
        yield np.eye(3), np.linalg.solve(steadied, by_offset.T @ plain) * size
        flat = slopes.reshape(-1, 12)
        best = eigh(changes.T @ changes, flat.T @ flat + 1e-9 * np.eye(12))[1][:, 0].reshape(3, 4)
        if np.linalg.cond(best[:, :3]) < 4:
            yield best[:, :3], -np.linalg.solve(best[:, :3], best[:, 3]) * size


def _deviations(errors: Stack, size: float) -> Vector:
    """For each reading: the usual error, and far more where those around it are off."""
    lengths = np.linalg.norm(errors, axis=1)
    usual = max(float(np.percentile(lengths, 40)), 0.005 * size)
    return usual * (1 + (blurred(lengths, 0.2) / (3 * usual)) ** 4)


def fit_magnetometer(motion: Motion, readings: Stack, expected_axes: Matrix) -> Magnetometer | None:
    """None if there are too few readings. `expected_axes` takes its axes to the gyro's."""
    if len(np.unique(readings[np.isfinite(readings).all(axis=1)], axis=0)) < 50:
        return None
    log = _Log(motion, readings @ expected_axes.T)
    even = np.ones(len(log.readings))

    def badness(guess: tuple[Matrix, Vector, float]) -> float:
        lengths = np.linalg.norm(log.errors(*guess, 0.0, even), axis=1)
        # A guess that explains a part of the log well beats one that explains all of it badly.
        return float(np.log(lengths + 0.02 * np.ptp(log.readings, axis=0).max()).mean())

    if not (guesses := list(log.guesses())):
        return None
    A, offset, dip = min(guesses, key=badness)
    axes = max(_AXES, key=lambda axes: np.trace(axes.T @ A))
    # A field and its negative turn alike. With crossed axes, take it to point down.
    if np.trace(axes) == -3 or (np.trace(axes) < 3 and dip < 0):
        axes, A, dip = -axes, -A, -dip
    size = abs(np.linalg.det(A)) ** (1 / 3)

    def unpacked(values: Vector) -> tuple[Matrix, Vector, float, float]:
        shear, twist = np.zeros((2, 3, 3))
        shear[_UPPER], twist[_UPPER] = values[6:9], values[9:12]
        shape = np.diag(1 + values[3:6]) + shear + shear.T + twist - twist.T
        return size * np.exp(values[12]) * shape @ axes, size * values[:3], values[13], values[14]

    shape = A @ axes.T / size
    pairs = np.r_[(shape + shape.T)[_UPPER], (shape - shape.T)[_UPPER]] / 2
    values = np.r_[offset / size, shape.diagonal() - 1, pairs, 0.0, dip, 0.0]
    repeats = np.sqrt(max(_ERRORS_LAST / PERIOD / np.median(np.diff(log.moments)), 1))
    weights, spreads = even, _SPREADS.copy()
    for turn in range(4):
        deviations = _deviations(log.errors(*unpacked(values), weights), size)
        weights = (deviations.min() / deviations) ** 2

        def errors(
            values: Vector, deviations: Vector = deviations, weights: Vector = weights
        ) -> Vector:
            found = log.errors(*unpacked(values), weights) / (repeats * deviations[:, None])
            # The scales' mean belongs to the size.
            return np.r_[found.ravel(), 100 * values[3:6].sum()]

        values, is_determined = solve(errors, values, spreads)
        # An uneven field passes for a small twist, which would turn every heading.
        if turn == 1 and not (is_determined[:9].all() and np.linalg.norm(values[9:12]) > _TWISTED):
            values[9:12], spreads[9:12] = 0.0, 1e-4
    A, offset = unpacked(values)[:2]
    matrix = np.linalg.inv(A) * abs(np.linalg.det(A)) ** (1 / 3)
    return Magnetometer(
        expected_axes.T @ offset,
        matrix @ expected_axes,
        axes.T @ expected_axes,
        is_determined[:9],
        log.readings,
        (log.readings - offset) @ matrix.T,
        weights > 0.25,
    )

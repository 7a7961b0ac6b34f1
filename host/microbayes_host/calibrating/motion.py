"""How the board turned during a log, from its gyro and accelerometer, and the gyro's bias."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, minimum_filter1d, uniform_filter1d
from scipy.spatial.transform import Rotation

from microbayes_host.twin.shapes import Mask, Stack, Vector

PERIOD = 0.04  # s between the moments that the fits use
# At rest for a second: deviations in rad/s and m/s^2, and the most that can be a bias.
_STILL_RATE, _STILL_FORCE, _LARGEST_BIAS = 0.01, 0.15, 0.35
_CARRYING = 1.5  # s in which a hand's accelerations cancel


def blurred(values: Stack, seconds: float) -> Stack:
    return gaussian_filter1d(values, seconds / PERIOD, axis=0, mode="nearest")


def units(vectors: Stack) -> Stack:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300)


def times(matrices: Stack, vectors: Stack) -> Stack:
    return (matrices @ vectors[..., None])[..., 0]


@dataclass(frozen=True)
class Motion:
    """In a frame that starts as the board's own, and drifts only as the gyro does."""

    t: Vector  # of each row
    attitudes: Stack  # a matrix for each row
    rates: Stack
    forces: Stack
    bias: Vector | None  # None if the log does not show it

    @property
    def moments(self) -> Vector:
        """For each row, the number of the moment that it belongs to."""
        return ((self.t - self.t[0]) / PERIOD).astype(int)

    def by_moment(self, values: Stack) -> Stack:
        """The mean in each moment. One with no row takes it from its neighbours."""
        moments, flat = self.moments, values.reshape(len(values), -1)
        counts = np.bincount(moments)
        has = np.flatnonzero(counts)
        means = [np.bincount(moments, column)[has] / counts[has] for column in flat.T]
        filled = [np.interp(np.arange(len(counts)), has, mean) for mean in means]
        return np.column_stack(filled).reshape(-1, *values.shape[1:])

    @property
    def up(self) -> Stack:
        """For each moment."""
        return units(blurred(self.by_moment(times(self.attitudes, self.forces)), _CARRYING))


def _integrated(t: Vector, rates: Stack) -> Stack:
    """The running product of the turns, by doubling."""
    turns = Rotation.from_rotvec(rates * np.diff(t, prepend=t[0])[:, None]).as_matrix()
    reach = 1
    while reach < len(turns):
        turns[reach:] = turns[:-reach] @ turns[reach:]
        reach *= 2
    return turns


def _rests(motion: Motion) -> Mask:
    """For each moment."""
    width, is_still = round(1 / PERIOD), np.ones(motion.moments[-1] + 1, bool)
    for values, limit in ((motion.rates, _STILL_RATE), (motion.forces, _STILL_FORCE)):
        means = motion.by_moment(values)
        change = means - uniform_filter1d(means, width, axis=0)
        is_still &= uniform_filter1d((change**2).sum(axis=1), width) < limit**2
    is_still &= np.linalg.norm(motion.by_moment(motion.rates), axis=1) < _LARGEST_BIAS
    return minimum_filter1d(is_still, width)


def _bias_from_gravity(motion: Motion) -> tuple[Vector, float]:
    """A bias makes gravity drift. Gives what is left of one, and its worst deviation."""
    up, attitudes = motion.up, blurred(motion.by_moment(motion.attitudes), _CARRYING)
    slopes = np.cross(attitudes.mT, up[:, None]).mT.reshape(-1, 3)
    drifts = np.gradient(up, PERIOD, axis=0).ravel()
    information = slopes.T @ slopes + 1e-9 * np.eye(3)
    bias = np.linalg.solve(information + np.eye(3), slopes.T @ drifts)
    variance = (np.var(drifts - slopes @ bias) + 1e-8) * 2 * _CARRYING / PERIOD
    return bias, float(np.sqrt(variance / np.linalg.eigvalsh(information)[0]))


def motion_of(t: Vector, rates: Stack, forces: Stack) -> Motion:
    def less(bias: Vector, is_known: bool = True) -> Motion:
        attitudes = _integrated(t, rates - bias)
        return Motion(t, attitudes, rates - bias, forces, bias if is_known else None)

    raw = less(np.zeros(3), False)
    if (is_still := _rests(raw)).sum() * PERIOD >= 0.5:
        # The slowest rest, since a steady turn is as quiet as one.
        still = raw.by_moment(rates)[is_still]
        slowest = still[np.linalg.norm(still, axis=1).argsort()[len(still) // 10]]
        return less(still[np.linalg.norm(still - slowest, axis=1) < _STILL_RATE].mean(axis=0))
    bias, deviation = np.zeros(3), np.inf
    for _ in range(4):
        change, deviation = _bias_from_gravity(less(bias))
        bias = bias + change
    return less(bias, deviation < 0.006)

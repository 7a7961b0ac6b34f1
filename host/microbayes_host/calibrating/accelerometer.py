"""An accelerometer's offset and scale, from the length of gravity at each attitude."""

from typing import NamedTuple

import numpy as np

from microbayes_host.calibrating.estimation import solve
from microbayes_host.calibrating.motion import PERIOD, Motion, blurred, times
from microbayes_host.twin.shapes import Mask, Vector

GRAVITY = 9.80665
_SPREADS = np.repeat([0.5, 0.03], 3)  # m/s^2, and a share
_BLUR = 0.6  # s
_LEAST_NOISE = 0.01  # m/s^2


class Accelerometer(NamedTuple):
    offset: Vector
    scale: Vector
    is_determined: Mask  # the offsets, then the scales
    before: Vector  # gravity's length over time
    after: Vector


def fit_accelerometer(motion: Motion) -> Accelerometer:
    """Averaged in the gyro's frame, so that the board need not stand still at each attitude."""
    every = round(2 * _BLUR / PERIOD)
    attitudes = blurred(motion.by_moment(motion.attitudes), _BLUR)[::every]
    shares = motion.by_moment(motion.attitudes * motion.forces[:, None])
    forces = blurred(shares, _BLUR)[::every]
    # What is left of the hand's own acceleration grows with how lively it was.
    lively = blurred(np.var(shares.sum(axis=2) - blurred(shares.sum(axis=2), _BLUR), axis=1), _BLUR)

    def lengths(values: Vector) -> Vector:
        offset, scale = values[:3], 1 + values[3:]
        return np.linalg.norm(forces @ scale - times(attitudes, scale * offset), axis=1)

    noise = np.hypot(2 * _LEAST_NOISE, 0.15 * np.sqrt(lively[::every]))
    values, deviations = np.zeros(6), noise + 0.3
    for _ in range(3):
        values, is_determined = solve(
            lambda values, deviations=deviations: (lengths(values) - GRAVITY) / deviations,  # type: ignore[misc]
            values,
            _SPREADS,
        )
        deviations = np.hypot(noise, 0.7 * (lengths(values) - GRAVITY))
    return Accelerometer(
        values[:3], 1 + values[3:], is_determined, lengths(np.zeros(6)), lengths(values)
    )

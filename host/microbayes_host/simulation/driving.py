"""Steers a simulated robot around a floor plan."""

import math

import numpy as np

from microbayes.floor import Floor

_SPEED, _TURN_RATE = 0.3, 1.0  # m/s, rad/s
_CLEARANCE = 0.5  # m


def free_pose(floor: Floor, random: np.random.Generator) -> np.ndarray:
    places = floor.origin + random.random((2000, 2)) * floor.size
    x, y = max(places.tolist(), key=lambda xy: floor.is_free(*xy) * floor.distance(*xy))
    return np.array([x, y, random.uniform(-math.pi, math.pi)])


def steer(floor: Floor, pose: np.ndarray, t: float, dt: float) -> tuple[float, float]:
    """The next distance and turn: a weaving drive, or a turn on the spot before a wall."""
    x, y, heading = pose.tolist()
    angles = heading + np.linspace(-0.9, 0.9, 7)
    room = min(floor.cast(x, y, math.cos(a), math.sin(a), _CLEARANCE) for a in angles)
    if room < _CLEARANCE:
        return 0.0, _TURN_RATE * dt
    return min(_SPEED * dt, _CLEARANCE / 2), 0.3 * math.sin(0.4 * t) * dt

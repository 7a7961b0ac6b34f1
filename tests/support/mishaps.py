"""Bursts, knocks and kidnappings, for a compiled filter that runs on CPython."""

import math
import random

import numpy as np
from scipy.spatial.transform import Rotation

from microbayes_host import build

GRAVITY = 9.80665


def compiled_class(name, kind="kalman"):
    module, namespace = build(name, "builtin", engine="unrolled", filter=kind), {}
    exec(module.source, namespace)
    return namespace[module.class_name]


def burst(f, dt, jump, before, length):
    """The overshoot as a share of the jump, and the rows that it takes to come back."""
    x = []
    for z in [0.0] * before + [jump] * length + [0.0] * 40:
        f.step([z], None, dt)
        x.append(f.x[0] / jump)
    astray = np.flatnonzero(np.abs(x[before + length :]) > 0.05)
    return max(max(x) - 1, -min(x)), int(astray[-1]) + 1 if len(astray) else 0


def knock(f, degrees, rate, seed, noise=0.05, bias=0.005, rest=15):
    """Seconds until `tilt` stays within 2 degrees, after a turn that its gyro missed."""
    draws = np.random.default_rng(seed)
    offset, up, way = bias * draws.normal(size=3), np.array([0.0, 0, 1]), draws.uniform(0, 7)
    turn = Rotation.from_rotvec(math.radians(degrees) * np.array([math.cos(way), math.sin(way), 0]))
    astray = 0
    for row in range(-rest * rate, 20 * rate):
        up = turn.apply(up) if row == 0 else up
        accel, gyro = draws.normal(size=(2, 3)) * [[noise], [0.003]] + [GRAVITY * up, offset]
        f.step(accel.tolist(), gyro.tolist(), 1 / rate)
        if row >= 0 and np.dot(f.x[3:6], up) < math.cos(math.radians(2)):
            astray = row + 1
    return astray / rate


def kidnapping(make, seed, driving=False):
    """Ranges until `lost`, and metres off 100 ranges after a move of 2 m or more."""
    draws = random.Random(seed)
    width, depth = draws.uniform(5, 40), draws.uniform(5, 40)
    beacons = [(0, 0), (width, 0), (width, depth), (0, depth)]
    noise, (distance, turn) = draws.uniform(0.05, 0.6), (0.03 * driving,) * 2

    def anywhere():
        x, y = (draws.uniform(0.5, side - 0.5) for side in (width, depth))
        return x, y, draws.uniform(-3, 3)

    x, y, heading = anywhere()
    f, noticed = make(x=x, y=y, heading=heading), math.inf
    for row in range(-200, 100):
        here = x, y
        while row == 0 and math.dist(here, (x, y)) < 2:
            x, y, heading = anywhere()
        x += distance * math.cos(heading + turn / 2)
        y += distance * math.sin(heading + turn / 2)
        heading += turn
        beacon = beacons[row % 4]
        f.step([math.dist((x, y), beacon) + draws.gauss(0, noise), *beacon], [distance, turn], 0.1)
        noticed = min(noticed, row + 1) if f.lost and row >= 0 else noticed
    return noticed, math.dist(f.x[:2], (x, y))

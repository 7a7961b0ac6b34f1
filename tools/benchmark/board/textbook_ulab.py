"""Baselines in ulab, as someone with a textbook would write them."""

from random import random

from ulab import numpy as np


class Kalman:
    def __init__(self, F: list, H: list, Q: list, R: list, x: list, P: list) -> None:
        self.F, self.H, self.Q, self.R, self.x, self.P = map(np.array, (F, H, Q, R, x, P))
        self.Ft, self.Ht, self.identity = self.F.T.copy(), self.H.T.copy(), np.eye(len(x))

    def step(self, z: list) -> None:
        x = np.dot(self.F, self.x)
        P = np.dot(np.dot(self.F, self.P), self.Ft) + self.Q
        PHt = np.dot(P, self.Ht)
        K = np.dot(PHt, np.linalg.inv(np.dot(self.H, PHt) + self.R))
        self.x = x + np.dot(K, np.array(z) - np.dot(self.H, x))
        self.P = np.dot(self.identity - np.dot(K, self.H), P)


class Particles:
    """SIR for the `beacons` model: move, weigh one range, mean, systematic resampling."""

    def __init__(self, n: int, spreads: list, noise: list, range_noise: float) -> None:
        self.generator = np.random.Generator(1)
        self.generator.normal(size=(4,))  # ulab 6.12's first draws are infinite
        self.states = [self.generator.normal(scale=sd, size=(n,)) for sd in spreads]
        self.noise, self.range_noise = noise, range_noise
        self.x = [0.0] * 4

    def step(self, z: list, u: list, dt: float) -> None:
        reading, beacon_x, beacon_y = z
        distance, turn = u
        x, y, heading, scale = self.states
        n = len(x)
        a, b, c, d = [self.generator.normal(scale=sd, size=(n,)) for sd in self.noise]
        course = heading + 0.5 * turn
        x = x + np.cos(course) * distance + a
        y = y + np.sin(course) * distance + b
        moved = x, y, heading + turn + c, scale + d
        east, north = x - beacon_x, y - beacon_y
        error = (np.sqrt(east * east + north * north) * (moved[3] + 1) - reading) / self.range_noise
        weights = np.exp(error * error * -0.5)
        weights /= np.sum(weights)
        self.x = [np.dot(weights, values) for values in moved]
        # ulab has neither cumsum nor searchsorted.
        ancestors = []
        spacing = 1 / n
        probe, edge, j = random() * spacing, weights[0], 0
        for _ in range(n):
            while edge < probe and j < n - 1:
                j += 1
                edge += weights[j]
            ancestors.append(j)
            probe += spacing
        self.states = [np.take(values, ancestors) for values in moved]

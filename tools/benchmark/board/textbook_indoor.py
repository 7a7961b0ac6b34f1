"""Monte Carlo localisation in ulab, as someone with a textbook would write it."""

from math import cos, sin, sqrt
from random import random

from ulab import numpy as np


class Localiser:
    """Move, score each echo by a likelihood field, take the mean, and resample systematically.

    `field` has a byte for each cell, by rows: the cost of an echo there, in hundredths.
    """

    def __init__(
        self,
        n: int,
        start: list,
        angles: list,
        field: bytes,
        shape: tuple,
        corner: tuple,
        cell: float,
    ) -> None:
        self.generator = np.random.Generator(1)
        self.generator.normal(size=(4,))  # ulab 6.12's first draws are infinite
        self.states = [self.generator.normal(loc=v, scale=0.2, size=(n,)) for v in start]
        self.beams = [(cos(angle), sin(angle)) for angle in angles]
        self.field = np.frombuffer(field, dtype=np.uint8)
        self.shape, self.corner, self.cell = shape, corner, cell
        self.x = start

    def step(self, z: list, u: list, dt: float) -> None:
        (x, y, heading), (distance, turn) = self.states, u
        n, sd = len(x), 0.1 * sqrt(abs(distance) + abs(turn)) + 0.002
        a, b, c = [self.generator.normal(scale=sd, size=(n,)) for _ in range(3)]
        course = heading + 0.5 * turn
        x = x + np.cos(course) * distance + a
        y = y + np.sin(course) * distance + b
        heading = heading + turn + c
        weights = np.exp(self._costs(x, y, heading, z) * -0.01)
        weights /= np.sum(weights)
        self.x = [np.dot(weights, values) for values in (x, y, heading)]
        # ulab has neither cumsum nor searchsorted.
        ancestors = []
        probe, edge, j = random() / n, weights[0], 0
        for _ in range(n):
            while edge < probe and j < n - 1:
                j += 1
                edge += weights[j]
            ancestors.append(j)
            probe += 1 / n
        self.states = [np.take(values, ancestors) for values in (x, y, heading)]

    def _costs(self, x: np.ndarray, y: np.ndarray, heading: np.ndarray, z: list) -> np.ndarray:
        (rows, columns), cell = self.shape, self.cell
        east, north = (x - self.corner[0]) / cell, (y - self.corner[1]) / cell
        c, s, costs = np.cos(heading), np.sin(heading), np.zeros(len(x))
        for reading, (dx, dy) in zip(z, self.beams):
            if reading is not None:
                ahead, left = reading * dx / cell, reading * dy / cell
                column = np.floor(np.clip(east + c * ahead - s * left, 0, columns - 1))
                row = np.floor(np.clip(north + s * ahead + c * left, 0, rows - 1))
                # ulab's whole numbers end at 65535, so a list carries the indices.
                costs += np.take(self.field, [int(k) for k in row * columns + column])
        return costs

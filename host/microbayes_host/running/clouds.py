"""Keeps a particle filter's cloud at a few rows of a log, for the report."""

import numpy as np

_KEPT_ROWS, _MOST_PARTICLES = 12, 500


class Clouds:
    def __init__(self, rows: int) -> None:
        self._wanted = set(np.linspace(0, rows - 1, _KEPT_ROWS).astype(int).tolist())
        self.kept: list[np.ndarray] = []  # each with a row for each state

    def offer(self, row: int, particles: np.ndarray) -> None:
        if row in self._wanted:
            self.kept.append(particles[:, :_MOST_PARTICLES].astype(float))

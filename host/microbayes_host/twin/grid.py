"""The grid filter on arrays: the prediction is a sum over all cells of their noise's density."""

import math
from collections.abc import Sequence

import numpy as np

from microbayes.grid import FLOOR, NEGLIGIBLE, REACH, Axis, axes_for
from microbayes.model import Model, square
from microbayes_host.twin.base import Seen
from microbayes_host.twin.custom import ParticleFilter


def _cells(axis: Axis) -> np.ndarray:
    """The cells that noise can reach; on a circle, also by going round."""
    return np.arange(-3 * axis.cells, 4 * axis.cells) if axis.round else np.arange(axis.cells)


def _places(axis: Axis, values: np.ndarray) -> np.ndarray:
    if axis.is_angle:
        middle = axis.first + axis.width * (axis.cells - 1) / 2
        values = values - math.tau * np.round((values - middle) / math.tau)
    return (values - axis.first) / axis.width


def _widened(places: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """A mean between two cells cannot have less variance than those two give."""
    return np.maximum(variances, places % 1 * (1 - places % 1))


def _shares(cells: np.ndarray, places: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """A row for each Gaussian: its density, or three cells with its moments if it is narrow."""
    mean, variance = places[:, None], _widened(places, variances)[:, None]
    wide = np.maximum(variance, 0.5)
    density = np.exp(-0.5 * (cells - mean) ** 2 / wide) - math.exp(-0.5 * REACH**2)
    step, offset = cells - np.floor(mean + 0.5), mean - np.floor(mean + 0.5)
    power = variance + offset**2
    three = np.where(step == 0, 1 - power, (np.abs(step) == 1) * (power + step * offset) / 2)
    return np.maximum(np.where(variance < 0.5, three, density / np.sqrt(math.tau * wide)), 0.0)


def _folded(axis: Axis, masses: np.ndarray) -> np.ndarray:
    return masses.reshape(-1, axis.cells, *masses.shape[1:]).sum(axis=0)


class GridFilter(ParticleFilter):
    def __init__(self, model: Model, grid: Sequence[tuple[float, float, int]]) -> None:
        self.axes = axes_for(model, grid)
        cells = math.prod(axis.cells for axis in self.axes)
        super().__init__(model, cells, threshold=0, proposal="bootstrap")

    def _search(self, seen: Seen) -> None:
        """A grid is everywhere already."""

    def reset(self) -> None:
        super().reset()
        centres = [axis.first + axis.width * np.arange(axis.cells) for axis in self.axes]
        self.cloud = np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1).reshape(self.n, -1)
        self._start(np.array(self.model.x))
        self._finish()

    def _start(self, x: np.ndarray) -> None:
        started = [name for sensor in self.model.sensors for name in sensor.start]
        centre = np.where(np.isin(self.model.states, started), x, self.model.x)
        mass = np.array([0.0 if self.model.draw_prior else 1.0])
        self._take(self._scatter(mass, centre[None], np.array([self.model.prior()], dtype=float)))

    def _predict(self, u: list[float], dt: float) -> None:
        weights, size = np.exp(self.log_weights) - NEGLIGIBLE, len(self.x)
        sources = self.cloud[weights > 0]
        means = self.evaluator.advance_all(sources, u, dt)
        Q = self.evaluator.each(
            lambda x: sum(square(self.model.process_noise(x, u, dt)), []), sources, size**2
        ).reshape(-1, size, size)
        sound = np.isfinite(means).all(axis=1) & (Q.diagonal(0, 1, 2) >= 0).all(axis=1)
        masses = self._scatter(weights[weights > 0][sound], means[sound], Q[sound])
        if not masses.max() > NEGLIGIBLE:
            raise ArithmeticError("the state left the grid")
        self._take(masses)

    def _take(self, masses: np.ndarray) -> None:
        logs = np.log(masses.ravel() + FLOOR)
        self.log_weights = logs - logs.max()

    def _scatter(self, masses: np.ndarray, means: np.ndarray, P: np.ndarray) -> np.ndarray:
        first, second = self.axes[0], self.axes[-1]
        widths = np.array([axis.width for axis in self.axes])
        P, places = P / widths / widths[:, None], _places(first, means[:, 0])
        rows = masses[:, None] * _shares(_cells(first), places, P[:, 0, 0])
        if first is second:
            return _folded(first, rows.sum(axis=0))
        # The second state, given the first one's cell.
        slopes = P[:, 0, 1] / (_widened(places, P[:, 0, 0]) + 1e-300)
        centres, variances = _places(second, means[:, 1]), P[:, 1, 1] - slopes * P[:, 0, 1]
        table = np.zeros((rows.shape[1], second.cells))
        for i, cell in enumerate(_cells(first)):
            if (near := rows[:, i] > 0).any():
                given = (centres + slopes * (cell - places))[near]
                columns = rows[near, i] @ _shares(_cells(second), given, variances[near])
                table[i] = _folded(second, columns)
        return _folded(first, table)

    def _confine(self) -> None:
        """The grid's own edges are its bounds."""

    def _start_again(self, x: np.ndarray, variances: np.ndarray) -> None:
        raise ArithmeticError("a grid cannot move")

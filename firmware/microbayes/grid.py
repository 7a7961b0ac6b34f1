"""The grid (histogram) filter for one or two states: particles that stay at the cells' centres."""

from math import ceil, exp, floor, isfinite, log, pi, sqrt

from microbayes.base import wrap
from microbayes.custom import CustomParticleFilter
from microbayes.domain import out_of_domain
from microbayes.model import START_OFF, square

if False:  # for the type checker; MicroPython keeps nothing of this block
    from collections.abc import Sequence
    from typing import Any

    from microbayes.base import Call
    from microbayes.model import Model, Sensor
    from microbayes.shapes import Matrix, Numbers, Vector

# Noise is followed for this many standard deviations.
REACH = 6.0
# As shares of the heaviest cell: what is too light to move, and what every cell keeps.
NEGLIGIBLE, FLOOR = 1e-15, 1e-20
MOST_CELLS = 65535


class Axis:
    """Equal cells from low to high. An angle's axis that spans a whole turn has no ends."""

    def __init__(self, low: float, high: float, cells: int, is_angle: bool) -> None:
        if not (isinstance(cells, int) and cells > 1 and low < high and isfinite(high - low)):
            raise ValueError("each axis of the grid is (low, high, cells), with 2 cells or more")
        self.round = is_angle and high - low > 6.28
        self.width = (2 * pi if self.round else high - low) / cells
        self.first, self.cells, self.is_angle = low + 0.5 * self.width, cells, is_angle

    def place(self, value: float) -> float:
        """In cells from the first centre."""
        middle = 0.5 * (self.cells - 1)
        offset = value - (self.first + middle * self.width)
        return middle + (wrap(offset) if self.is_angle else offset) / self.width

    def shares(
        self, place: float, variance: float
    ) -> "tuple[list[tuple[int, float, float]], float]":
        """Each (cell, its distance, its share) of a Gaussian, and the variance that they have."""
        if variance < 0.5:
            # Too narrow to sample: three cells that have the right mean and variance.
            near = floor(place + 0.5)
            d = place - near
            variance = max(variance, abs(d) * (1 - abs(d)))
            power = variance + d * d
            pairs = [
                (near - 1, 0.5 * (power - d)),
                (near, 1 - power),
                (near + 1, 0.5 * (power + d)),
            ]
        else:
            reach, scale = REACH * sqrt(variance), 1 / sqrt(2 * pi * variance)
            least, most = (-3 * self.cells, 4 * self.cells) if self.round else (0, self.cells)
            cells = range(ceil(max(place - reach, least)), ceil(min(place + reach, most)))
            edge, rate = exp(-0.5 * REACH * REACH), -0.5 / variance
            pairs = [(i, scale * (exp(rate * (i - place) ** 2) - edge)) for i in cells]
        inside = [(i, s) for i, s in pairs if s > 0 and (self.round or 0 <= i < self.cells)]
        return [(i % self.cells, i - place, share) for i, share in inside], variance


def axes_for(model: "Model", grid: "Sequence[Any]") -> "list[Axis]":
    grid = [grid] if grid and isinstance(grid[0], (int, float)) else grid
    if not len(grid) == len(model.states) <= 2 or any(len(axis) != 3 for axis in grid):
        raise ValueError(
            "a grid takes one or two states, with (low, high, cells) for each. The model has: "
            + ", ".join(model.states)
        )
    axes = [Axis(a[0], a[1], a[2], name in model.angles) for a, name in zip(grid, model.states)]
    if axes[0].cells * (axes[1].cells if axes[1:] else 1) > MOST_CELLS:
        raise ValueError(f"a grid has at most {MOST_CELLS} cells in all")
    return axes


class GridFilter(CustomParticleFilter):
    """`grid` gives (low, high, cells) for each state. The last state varies fastest."""

    def __init__(
        self, model: "Model", grid: "Sequence[Any]", *, vectorised: "bool | None" = None
    ) -> None:
        self._axes = axes = axes_for(model, grid)
        self._row = axes[1].cells if axes[1:] else 1
        cells = axes[0].cells * self._row
        super().__init__(model, cells, threshold=0, proposal="bootstrap", vectorised=vectorised)

    def _populate(self) -> None:
        for i in range(self.n):
            for values, axis, cell in zip(self._cloud.states, self._axes, divmod(i, self._row)):
                values[i] = axis.first + cell * axis.width
        if self.model.draw_prior:
            self._starting = START_OFF
        self._centre = list(self.model.x)
        self._lay_prior()

    def _lay_prior(self) -> None:
        """The Gaussian prior. It is flat if it misses the grid, or the model draws its own."""
        self._cloud.fill(self._cloud.scores, FLOOR)
        if not self.model.draw_prior:
            self._scatter(1.0, self._centre, self.model.prior())
        self._take_masses()

    def _start(self, k: int, value: float) -> None:
        self._centre[k] = value
        self._lay_prior()

    def _predict(self, u: "Vector", dt: float) -> None:
        cloud, model = self._cloud, self.model
        cloud.fill(cloud.scores, FLOOR)
        for weight, state in zip(cloud.weights, zip(*cloud.states)):
            if weight > NEGLIGIBLE:
                try:
                    Q = square(model.process_noise(state, u, dt))
                    self._scatter(weight - NEGLIGIBLE, model.advance(state, u, dt), Q)
                except Exception as error:
                    if not out_of_domain(error):
                        raise
        if not max(cloud.scores) > NEGLIGIBLE:
            raise ArithmeticError("the state left the grid")
        self._take_masses()

    def _scatter(self, mass: float, mean: "Numbers", P: "Matrix") -> None:
        """Add a Gaussian to the masses: along the first state, then the second given the first."""
        masses, first, second = self._cloud.scores, self._axes[0], self._axes[-1]
        if not (P[0][0] >= 0 and P[-1][-1] >= 0 and isfinite(sum(mean))):
            raise ArithmeticError("a variance is negative, or the state overflowed")
        rows, variance = first.shares(first.place(mean[0]), P[0][0] / first.width**2)
        if first is second:
            for i, _, share in rows:
                masses[i] += mass * share
            return
        covariance = P[0][1] / (first.width * second.width)
        slope = covariance and covariance / variance
        place, variance = second.place(mean[1]), P[1][1] / second.width**2 - slope * covariance
        columns = None
        for i, distance, share in rows:
            if slope or columns is None:
                columns = second.shares(place + slope * distance, variance)[0]
            for j, _, part in columns:
                masses[i * self._row + j] += mass * share * part

    def _take_masses(self) -> None:
        cloud = self._cloud
        for i, mass in enumerate(cloud.scores):
            cloud.log_weights[i] = log(mass)
        cloud.normalise()
        cloud.fill(cloud.scores, 0.0)

    def _search(self, call: "Call", sensor: "Sensor", z: object) -> None:
        """A grid is everywhere already."""

    def _confine(self) -> None:
        """The grid's own edges are its bounds."""

    def _start_again(self, x: "Vector", variances: "Vector") -> None:
        raise ArithmeticError("a grid cannot move")

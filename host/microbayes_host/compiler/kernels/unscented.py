"""The compiled unscented filter: the Kalman kernel, with sigma points in place of Jacobians.

It follows microbayes.unscented, with alpha = 1, beta = 2 and kappa = 0.
"""

from collections.abc import Callable, Sequence
from typing import Any

from microbayes import ud
from microbayes.base import Call
from microbayes.kalman import KalmanFilter
from microbayes.model import Sensor
from microbayes.shapes import Matrix, Vector
from microbayes_host.compiler.ir.builder import Builder
from microbayes_host.compiler.ir.program import Type
from microbayes_host.compiler.ir.symbols import Integer, Number, Symbol
from microbayes_host.compiler.kernels.base import Kernel
from microbayes_host.compiler.kernels.factors import FactorLoops
from microbayes_host.compiler.kernels.kalman import LoopedKalman, LoopedKernel


class SigmaPoints(FactorLoops):
    """Keeps the factors that the points come from, and what the model made of the points."""

    def __init__(self, kernel: Kernel) -> None:
        super().__init__(kernel)
        n = self.n
        self.width = max(n, *(len(sensor.readings) for sensor in kernel.model.sensors))
        self.point_U = kernel.array("point_U", "f", self.U.length)
        self.point_D = kernel.array("point_D", "f", n)
        self.point = kernel.array("point", "f", n)
        # Rows of `width`: the centre, then each pair's slope and bend, then the mean's offset.
        self.rows = kernel.array("rows", "f", (2 * n + 2) * self.width)

    def keep(self, b: Builder) -> None:
        b.copy(self.point_U, self.U)
        b.copy(self.point_D, self.D)

    def entry(self, row: Integer, k: Integer) -> Integer:
        return row * self.width + k

    def weight(self, b: Builder, row: Symbol) -> Number:
        return b.select((row & 1) == 1, 1.0, 1 / self.n)

    def place(self, b: Builder, row: Symbol) -> None:
        """Move `point` from the mean to a row's sigma point."""
        with b.when(row > 0):
            j = (row - 1) >> 1
            distance = b.math.sqrt(b[self.point_D][j] * self.n)
            distance = b.select((row & 1) == 1, distance, -distance)
            b[self.point][j] += distance
            with b.loop(0, j) as i:
                b[self.point][i] += b[self.point_U][(j * (j - 1) >> 1) + i] * distance

    def transform(
        self, b: Builder, function: Callable[[Any], Vector], names: Sequence[str], x: Vector
    ) -> list[Any]:
        """Fill `rows`, and return the mean."""
        rows, last = b[self.rows], 2 * self.n + 1
        with b.loop(0, last, name="row") as row:
            for k, value in enumerate(x):
                b[self.point][k] = value
            self.kernel.call(b, self.place, row)
            for k, value in enumerate(function(list(b[self.point]))):
                change = value - b.select(row == 0, 0.0, rows[k])
                is_angle = names[k] in self.kernel.model.angles
                rows[self.entry(row, k)] = b.math.wrap(change) if is_angle else change
        self.kernel.call(b, self.pair_up, len(names))
        return [rows[k] + rows[self.entry(last, k)] for k in range(len(names))]

    def pair_up(self, b: Builder, count: Symbol) -> None:
        rows = b[self.rows]
        with b.loop(0, count, name="k") as k:
            offset = b.cell(0.0, "offset")
            with b.loop(0, self.n, name="j") as j:
                first, second = self.entry(2 * j + 1, k), self.entry(2 * j + 2, k)
                ahead, behind = rows[first], rows[second]
                rows[first] = (ahead - behind) * (0.5 / self.n**0.5)
                rows[second] = bend = (ahead + behind) * 0.5
                offset.value += bend
            rows[self.entry(2 * self.n + 1, k)] = offset.value * (1 / self.n)

    def add_spread(self, b: Builder) -> None:
        """P += the covariance of the points that `transform` has moved."""
        with b.loop(1, 2 * self.n + 2, name="row") as row:
            with b.loop(0, self.n, name="k") as k:
                b[self.a][k] = b[self.rows][self.entry(row, k)]
            self.kernel.call(b, self.add_outer, self.weight(b, row))

    def find_slopes(self, b: Builder, k: Symbol) -> None:
        """Solve h U sqrt(D) = reading k's slopes, into `a`."""
        with b.loop(0, self.n, name="j") as j:
            scale = b.math.sqrt(b[self.point_D][j] + ud.TINY)
            slope = b.cell(b[self.rows][self.entry(2 * j + 1, k)] / scale, "slope")
            with b.loop(0, j) as i:
                slope.value -= b[self.point_U][(j * (j - 1) >> 1) + i] * b[self.a][i]
            b[self.a][j] = slope.value

    def unexplained(self, b: Builder, first: Symbol, second: Symbol) -> None:
        """Gives the covariance of two readings' bends."""
        rows, last = b[self.rows], 2 * self.n + 1
        total = b.cell(0.0, "total")
        with b.loop(1, self.n + 1, name="j") as j:
            total.value += rows[self.entry(2 * j, first)] * rows[self.entry(2 * j, second)]
        offsets = rows[self.entry(last, first)] * rows[self.entry(last, second)]
        b.give(total.value * (1 / self.n) + offsets)


class TracedUnscented(LoopedKalman):
    kernel: "UnscentedKernel"

    def _move(self, x: Vector, u: Vector, dt: float) -> Vector:
        b, model, points = self.b, self.model, self.kernel.loops
        points.keep(b)
        moved = points.transform(b, lambda point: model.advance(point, u, dt), model.states, x)
        points.take_noise(b, model.process_factors(x, u, dt))
        points.add_spread(b)
        return moved

    def _update(self, call: Call) -> None:
        self.kernel.loops.keep(self.b)
        self.interpret(KalmanFilter._update, call)

    def _linearise(self, sensor: Sensor, known: Vector) -> tuple[Vector, Matrix, Matrix]:
        b, kernel, model, points = self.b, self.kernel, self.model, self.kernel.loops
        expected = points.transform(
            b, lambda point: model.expect(sensor, point, known), sensor.readings, self._next_x
        )
        H: list[list[Any]] = []
        R: list[list[Any]] = model.reading_noise(sensor, known)
        for j in range(len(expected)):
            kernel.call(b, points.find_slopes, j)
            H.append(list(b[points.a]))
            for k in range(j + 1):
                R[j][k] = R[k][j] = R[j][k] + kernel.call(
                    b, points.unexplained, j, k, result=Type.FLOAT
                )
        return expected, H, R


class UnscentedKernel(LoopedKernel):
    """Sigma points link every state to every other, so the factors are worked in loops."""

    filter_class = TracedUnscented
    loops_class = SigmaPoints
    loops: SigmaPoints

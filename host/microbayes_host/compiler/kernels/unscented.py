"""The compiled unscented filter: the Kalman kernel, with sigma points in place of Jacobians.

It follows microbayes.unscented, with alpha = 1, beta = 2 and kappa = 0.
"""

from collections.abc import Callable, Sequence
from typing import Any

from microbayes import ud
from microbayes.model import Model, Sensor
from microbayes_host.compiler.ir.builder import Builder
from microbayes_host.compiler.ir.program import Type
from microbayes_host.compiler.ir.symbols import Number
from microbayes_host.compiler.kernels.factors import Looped, State, Vector, packed
from microbayes_host.compiler.kernels.kalman import KalmanKernel
from microbayes_host.compiler.tracing.model import TracedModel


class _SigmaPoints(Looped):
    """Keeps the factors that the points come from, and what the model made of the points."""

    def __init__(self, kernel: KalmanKernel) -> None:
        super().__init__(kernel)
        n = self.n
        self.width = max(n, *(len(sensor.readings) for sensor in kernel.model.sensors))
        self.point_U = kernel.array("point_U", "f", self.U.length)
        self.point_D = kernel.array("point_D", "f", n)
        self.point = kernel.array("point", "f", n)
        # Rows of `width`: the centre, then each pair's slope and bend, then the mean's offset.
        self.rows = kernel.array("rows", "f", (2 * n + 2) * self.width)

    def begin(self, b: Builder) -> State:
        super().begin(b)
        return self._keep(b)

    def _keep(self, b: Builder) -> State:
        b.copy(self.point_U, self.U)
        b.copy(self.point_D, self.D)
        return []

    def entry(self, row: Number, k: Number) -> Number:
        return row * self.width + k

    def weight(self, b: Builder, row: Number) -> Number:
        return b.select((row & 1) == 1, 1.0, 1 / self.n)

    def place(self, b: Builder, row: Number) -> None:
        """Move `point` from the mean to a row's sigma point."""
        with b.when(row > 0):
            j = (row - 1) >> 1
            distance = b.math.sqrt(b[self.point_D][j] * self.n)
            distance = b.select((row & 1) == 1, distance, -distance)
            b[self.point][j] += distance
            with b.loop(0, j) as i:
                b[self.point][i] += b[self.point_U][(j * (j - 1) >> 1) + i] * distance

    def transform(
        self, b: Builder, function: Callable[[Vector], Vector], names: Sequence[str], x: Vector
    ) -> Vector:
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

    def pair_up(self, b: Builder, count: Number) -> None:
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

    def predict(self, b: Builder, state: State, F: list[Vector], noise: Any) -> State:
        for array, values in ((self.U, packed(noise[0])), (self.D, noise[1])):
            b.copy(array, self._in_memory(b, f"noise_{array.name}", values))
        with b.loop(1, 2 * self.n + 2, name="row") as row:
            with b.loop(0, self.n, name="k") as k:
                b[self.a][k] = b[self.rows][self.entry(row, k)]
            self.kernel.call(b, self.add_outer, self.weight(b, row))
        return self._keep(b)

    def find_slopes(self, b: Builder, k: Number) -> None:
        """Solve h U sqrt(D) = reading k's slopes, into `a`."""
        with b.loop(0, self.n, name="j") as j:
            scale = b.math.sqrt(b[self.point_D][j] + ud.TINY)
            slope = b.cell(b[self.rows][self.entry(2 * j + 1, k)] / scale, "slope")
            with b.loop(0, j) as i:
                slope.value -= b[self.point_U][(j * (j - 1) >> 1) + i] * b[self.a][i]
            b[self.a][j] = slope.value

    def unexplained(self, b: Builder, first: Number, second: Number) -> None:
        """Gives the covariance of two readings' bends."""
        rows, last = b[self.rows], 2 * self.n + 1
        total = b.cell(0.0, "total")
        with b.loop(1, self.n + 1, name="j") as j:
            total.value += rows[self.entry(2 * j, first)] * rows[self.entry(2 * j, second)]
        offsets = rows[self.entry(last, first)] * rows[self.entry(last, second)]
        b.give(total.value * (1 / self.n) + offsets)


class _Linearised:
    """A traced model whose transition and sensors come from sigma points."""

    def __init__(self, b: Builder, model: TracedModel, points: _SigmaPoints) -> None:
        self._b, self._model, self._points = b, model, points

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def transition(self, x: Vector, u: Vector, dt: Number) -> tuple[Vector, None]:
        names = self._points.kernel.model.states
        return self._points.transform(
            self._b, lambda point: self._model.advance(point, u, dt), names, x
        ), None

    def observation(self, sensor: Sensor, x: Vector, known: Vector) -> tuple[Vector, list[Vector]]:
        b, points = self._b, self._points
        expected = points.transform(
            b, lambda point: self._model.expect(sensor, point, known), sensor.readings, x
        )
        H = []
        for k in range(len(expected)):
            points.kernel.call(b, points.find_slopes, k)
            H.append(list(b[points.a]))
        return expected, H

    def reading_noise(self, sensor: Sensor, known: Vector) -> list[Vector]:
        b, points, R = self._b, self._points, self._model.reading_noise(sensor, known)
        for j in range(len(R)):
            for k in range(j + 1):
                bends = points.kernel.call(b, points.unexplained, j, k, result=Type.FLOAT)
                R[j][k] = R[k][j] = R[j][k] + bends
        return R


class UnscentedKernel(KalmanKernel):
    def __init__(self, model: Model, epsilon: float) -> None:
        super().__init__(model, epsilon, frozenset())
        # Sigma points link every state to every other, so the factors are worked in loops.
        unused = vars(self.factors).values()
        self._arrays = [array for array in self._arrays if array not in unused]
        self.factors = self._points = _SigmaPoints(self)

    def _step(self, b: Builder, model: Any) -> None:
        linearised: Any = _Linearised(b, model, self._points)
        super()._step(b, linearised)

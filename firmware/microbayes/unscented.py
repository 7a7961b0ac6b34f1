"""The unscented Kalman filter, on UD factors.

Each pair of sigma points gives a slope, half their difference, and a bend, their mean less the
centre. The textbook's weighted sums are then sums of squares, which stay positive in float32.
"""

from math import sqrt

from microbayes import ud
from microbayes.base import wrap
from microbayes.kalman import KalmanFilter
from microbayes.model import square

if False:  # for the type checker; MicroPython keeps nothing of this block
    from collections.abc import Callable

    from microbayes.base import Call
    from microbayes.model import Model, Sensor
    from microbayes.shapes import Factors, Matrix, Numbers, Vector


class UnscentedFilter(KalmanFilter):
    """alpha, beta and kappa are van der Merwe's. A small alpha does not survive float32."""

    def __init__(
        self, model: "Model", *, alpha: float = 1.0, beta: float = 2.0, kappa: float = 0.0
    ) -> None:
        self._reach_squared = alpha * alpha * (len(model.states) + kappa)
        self._mean_weight = beta - alpha * alpha
        if not (self._reach_squared > 0 and self._mean_weight >= 0):
            raise ValueError("alpha**2 must be above 0 and at most beta, and kappa above -states")
        # Sigma points would only find the matrices again, less exactly.
        self._linear = hasattr(model, "F")
        super().__init__(model)

    def _transform(
        self,
        function: "Callable[[Vector], Numbers]",
        names: "tuple[str, ...]",
        x: "Vector",
        U: "Matrix",
        D: "Vector",
    ) -> "tuple[Vector, Matrix, list[tuple[float, Vector]]]":
        """The mean of function(x), its slopes, and the pairs (weight, bend)."""
        angles = [k for k, name in enumerate(names) if name in self.model.angles]
        reach, weight = sqrt(self._reach_squared), 1 / self._reach_squared
        centre = function(x)

        def change(column: "Vector", distance: float) -> "Vector":
            point = [a + u * distance for a, u in zip(x, column)] + x[len(column) :]
            values = [a - b for a, b in zip(function(point), centre)]
            for k in angles:
                values[k] = wrap(values[k])
            return values

        slopes, bends, offset = [], [], [0.0] * len(centre)
        for column, d in zip(U, D):
            ahead, behind = [change(column + [1.0], way * sqrt(d)) for way in (reach, -reach)]
            slopes.append([(a - b) * (0.5 / reach) for a, b in zip(ahead, behind)])
            bend = [(a + b) * 0.5 for a, b in zip(ahead, behind)]
            bends.append((weight, bend))
            offset = [a + weight * b for a, b in zip(offset, bend)]
        mean = [a + b for a, b in zip(centre, offset)]
        return mean, slopes, bends + [(self._mean_weight, offset)]

    def _move(self, x: "Vector", u: "Vector", dt: float) -> "Vector":
        if self._linear:
            return super()._move(x, u, dt)
        model = self.model
        moved, slopes, bends = self._transform(
            lambda point: model.advance(point, u, dt), model.states, x, self._next_U, self._next_D
        )
        self._next_U, self._next_D = ud.copy(*model.process_factors(x, u, dt))
        for weight, spread in [(1.0, slope) for slope in slopes] + bends:
            ud.add_outer(self._next_U, self._next_D, weight, spread)
        return moved

    def _update(self, call: "Call") -> None:
        self._predicted: Factors = ud.copy(self._next_U, self._next_D)
        super()._update(call)

    def _linearise(self, sensor: "Sensor", known: "Vector") -> "tuple[Vector, Matrix, Matrix]":
        """The line through the sigma points. What it leaves unexplained is added to R."""
        if self._linear:
            return super()._linearise(sensor, known)
        model, (U, D) = self.model, self._predicted
        expected, slopes, bends = self._transform(
            lambda point: model.expect(sensor, point, known), sensor.readings, self._next_x, U, D
        )
        # H U sqrt(D) = slopes
        H = [[slope / sqrt(d + ud.TINY) for slope, d in zip(row, D)] for row in zip(*slopes)]
        for h in H:
            for j, column in enumerate(U):
                h[j] -= ud.dot(column, h)
        R = square(model.reading_noise(sensor, known))
        for weight, bend in bends:
            for row, a in zip(R, bend):
                for k, b in enumerate(bend):
                    row[k] += weight * a * b
        return expected, H, R

"""The unscented Kalman filter, on UD factors.

Each pair of sigma points gives a slope, half their difference, and a bend, their mean less the
centre. The textbook's weighted sums are then sums of squares, which stay positive in float32.
"""

from math import sqrt

from microbayes import ud
from microbayes.base import wrap
from microbayes.kalman import KalmanFilter
from microbayes.model import square

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any


class _Linearised:
    """The model as the Kalman update asks for it: each sensor is a line through its sigma points.

    What the line leaves unexplained is added to R.
    """

    def __init__(self, owner: "Any", U: list, D: list) -> None:
        self._owner, self._model = owner, owner.model
        self._U, self._D = [list(column) for column in U], list(D)

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._model, name)

    def observation(self, sensor: "Any", x: list, known: list) -> tuple:
        model = self._model
        expected, slopes, self._bends = self._owner._transform(
            lambda point: model.expect(sensor, point, known), sensor.readings, x, self._U, self._D
        )
        # H U sqrt(D) = slopes
        H = [[slope / sqrt(d + ud.TINY) for slope, d in zip(row, self._D)] for row in zip(*slopes)]
        for h in H:
            for j, column in enumerate(self._U):
                h[j] -= sum(u * slope for u, slope in zip(column, h))
        return expected, H

    def reading_noise(self, sensor: "Any", known: list) -> list:
        R = square(self._model.reading_noise(sensor, known))
        for weight, bend in self._bends:
            for row, a in zip(R, bend):
                for k, b in enumerate(bend):
                    row[k] += weight * a * b
        return R


class UnscentedFilter(KalmanFilter):
    """alpha, beta and kappa are van der Merwe's. A small alpha does not survive float32."""

    def __init__(
        self, model: "Any", *, alpha: float = 1.0, beta: float = 2.0, kappa: float = 0.0
    ) -> None:
        self._reach_squared = alpha * alpha * (len(model.states) + kappa)
        self._mean_weight = beta - alpha * alpha
        if not (self._reach_squared > 0 and self._mean_weight >= 0):
            raise ValueError("alpha**2 must be above 0 and at most beta, and kappa above -states")
        # Sigma points would only find the matrices again, less exactly.
        self._linear = hasattr(model, "F")
        super().__init__(model)

    def _transform(self, function: "Callable", names: tuple, x: list, U: list, D: list) -> tuple:
        """The mean of function(x), its slopes, and the pairs (weight, bend)."""
        angles = [k for k, name in enumerate(names) if name in self.model.angles]
        reach, weight = sqrt(self._reach_squared), 1 / self._reach_squared
        centre = function(x)

        def change(column: list, distance: float) -> list:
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

    def _predict(self, u: list, dt: float) -> None:
        if self._linear:
            super()._predict(u, dt)
            return
        model = self.model
        self._draft_x, slopes, bends = self._transform(
            lambda point: model.advance(point, u, dt), model.states, self.x, self._U, self._D
        )
        self._draft(*model.process_factors(self.x, u, dt))
        for weight, spread in [(1.0, slope) for slope in slopes] + bends:
            ud.add_outer(self._draft_U, self._draft_D, weight, spread)

    def _update(self, seen: "Any", outcomes: list) -> None:
        model = self.model
        if seen and not self._linear:
            U, D = (self._draft_U, self._draft_D) if self._drafted else (self._U, self._D)
            self.model = _Linearised(self, U, D)
        try:
            super()._update(seen, outcomes)
        finally:
            self.model = model

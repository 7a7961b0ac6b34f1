"""The settled Kalman filter: a gain that was worked out beforehand, and no covariance to carry."""

from microbayes import checks
from microbayes.base import USED
from microbayes.kalman import GaussianFilter

if False:  # for the type checker; MicroPython keeps nothing of this block
    from microbayes.base import Call
    from microbayes.model import Model, Sensor
    from microbayes.shapes import Covariance, Matrix, Values, Vector


class FixedGainFilter(GaussianFilter):
    """The arguments come from `steady_state` on the host. Without S, nothing is gated.

    K is the gain, P the covariance to report, and S the variance of each reading's innovation.
    dt is the step that they hold for, and becomes the default.
    """

    def __init__(
        self,
        model: "Model",
        K: "Matrix",
        P: "Covariance | None" = None,
        S: "Values | None" = None,
        dt: "float | None" = None,
    ) -> None:
        if dt:
            model = model.using()
            model.dt = dt
        n, m = len(model.states), len(model.readings)
        self._K: Matrix = checks.numbers("K", K)
        checks.shape("K", self._K, n, m)
        self.P = None if P is None else checks.covariance("P", P, n)  # type: ignore[assignment]
        self._S: Vector = [0.0] * m if S is None else list(checks.vector(checks.numbers("S", S)))
        checks.count("S", self._S, m)
        super().__init__(model)

    def set(self, **values: float) -> None:
        for name in values:
            if name in self.model.parameters:
                raise ValueError(f"the gain is fixed: work it out again to change {name}")
        super().set(**values)

    def _move(self, x: "Vector", u: "Vector", dt: float) -> "Vector":
        return list(self.model.advance(x, u, dt))

    def _update(self, call: "Call") -> None:
        predicted = list(self._next_x)
        for sensor, seen in zip(self.model.sensors, call.seen):
            if seen:
                expected = self.model.expect(sensor, predicted, call.known(sensor))
                for k, value in zip(sensor.places, expected):
                    if call.present[k]:
                        self._weigh(call, k, self._residual(call, k, value))

    def _weigh(self, call: "Call", k: int, y: float) -> None:
        S = call.variances[k] = self._S[k]
        if not S:
            call.outcomes[k], call.innovations[k] = USED, y
        elif not self._passes_gate(call, k, y, S, S):
            call.variances[k] = y = 0.0
        # x += K (z - H x)
        for i, row in enumerate(self._K):
            if row[k]:
                self._correct(i, row[k] * y)

    def _recover(self, call: "Call", sensor: "Sensor", k: int, again: bool) -> None:
        super()._recover(call, sensor, k, again)
        # With no P to widen, the states behind the reading get its correction after all.
        for i, row in enumerate(self._K):
            if self._health and i not in self._health.observed[k] and again:
                self.x[i] += row[k] * call.innovations[k]

    def _column(self, k: int) -> "Vector":
        return self.P[k] if self.P else [1.0] * len(self._K)

    def _start_again(self, x: "Vector", variances: "Vector") -> None:
        self._take(x)

"""The settled Kalman filter: a gain that was worked out beforehand, and no covariance to carry."""

from microbayes import checks
from microbayes.base import RECOVERED, REJECTED, USED
from microbayes.kalman import GaussianFilter

if False:  # for the type checker; MicroPython keeps nothing of this block
    from microbayes.base import Call
    from microbayes.model import Model
    from microbayes.shapes import Covariance, Matrix, Values, Vector

# As a count of rejections, this holds the gate open until a reading passes it again.
GATE_OPEN = 1 << 29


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

    def _predict(self, u: "Vector", dt: float) -> None:
        self._next_x = list(self.model.advance(self._next_x, u, dt))

    def _update(self, call: "Call") -> None:
        predicted = list(self._next_x)
        for sensor, seen in zip(self.model.sensors, call.seen):
            if seen:
                expected = self.model.expect(sensor, predicted, call.known(sensor))
                for k, value in zip(sensor.places, expected):
                    if call.present[k]:
                        self._weigh(call, k, self._residual(call, k, value))

    def _weigh(self, call: "Call", k: int, y: float) -> None:
        call.innovations[k], S = y, self._S[k]
        if S and self._is_outlier(y, S):
            call.outcomes[k] = self._turn_away(k)
            y = 0.0 if call.outcomes[k] == REJECTED else y
        else:
            call.outcomes[k], call.variances[k] = USED, S
        # x += K (z - H x)
        for i, row in enumerate(self._K):
            if row[k]:
                self._next_x[i] += row[k] * y

    def _tally(self, k: int) -> None:
        super()._tally(k)
        if self.outcomes[k] == RECOVERED:
            self._streaks[k] = GATE_OPEN

"""The settled Kalman filter: a gain that was worked out beforehand, and no covariance to carry."""

from math import isfinite, log, pi

from microbayes.base import RECOVERED, REJECTED, USED, Filter, wrap
from microbayes.model import _validation

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# As a count of rejections, this holds the gate open until a reading passes it again.
GATE_OPEN = 1 << 29


class FixedGainFilter(Filter):
    """The arguments come from `steady_state` on the host. Without S, nothing is gated.

    K is the gain, P the covariance to report, and S the variance of each reading's innovation.
    dt is the step that they hold for, and becomes the default.
    """

    def __init__(
        self, model: "Any", K: "Any", P: "Any" = None, S: "Any" = None, dt: "float | None" = None
    ) -> None:
        if dt:
            model = model.using()
            model.dt = dt
        checks, n, m = _validation(), len(model.states), len(model.readings)
        K = checks._numbers("K", K)
        checks._shape("K", K, n, m)
        self._gains = [[(i, row[k]) for i, row in enumerate(K) if row[k]] for k in range(m)]
        self.P = None if P is None else checks.covariance("P", P, n)
        self._S = [0.0] * m if S is None else checks.vector(checks._numbers("S", S))
        checks._count("S", self._S, m)
        self.x = list(model.x)
        super().__init__(model)

    def reset(self) -> None:
        super().reset()
        self.x[:] = self.model.x
        self.innovations = [0.0] * len(self.outcomes)
        self.innovation_variances = list(self.innovations)

    def set(self, **values: float) -> None:
        for name in values:
            if name in self.model.parameters:
                raise ValueError(f"the gain is fixed: work it out again to change {name}")
        super().set(**values)

    @property
    def log_likelihood(self) -> float:
        """Of the readings that the last update used, each on its own."""
        pairs = zip(self.innovations, self.innovation_variances)
        return sum((-0.5 * (y * y / S + log(2 * pi * S)) for y, S in pairs if S), 0.0)

    def _begin(self) -> None:
        self._draft_x = list(self.x)
        self._draft = self.innovations, self.innovation_variances

    def _predict(self, u: list, dt: float) -> None:
        self._draft_x = list(self.model.advance(self._draft_x, u, dt))

    def _start(self, k: int, value: float) -> None:
        self._draft_x[k] = value

    def _update(self, seen: "Any", outcomes: list) -> None:
        model, predicted = self.model, self._draft_x
        self._draft_x = x = list(predicted)
        self._draft = innovations, variances = [0.0] * len(outcomes), [0.0] * len(outcomes)
        for sensor, z, known in seen:
            k = sensor.first
            for reading, expected in zip(z, model.expect(sensor, predicted, known)):
                if reading is not None:
                    # x += K (z - H x)
                    y = reading - expected
                    innovations[k] = y = wrap(y) if model.readings[k] in model.angles else y
                    outcomes[k] = self._judge(k, y, self._S[k]) if self._S[k] else USED
                    if outcomes[k] == USED:
                        variances[k] = self._S[k]
                    if outcomes[k] != REJECTED:
                        for i, gain in self._gains[k]:
                            x[i] += gain * y
                k += 1

    def _commit(self) -> None:
        x = self._draft_x
        if not isfinite(sum(x)):
            raise ValueError
        for k in self.model.angle_states:
            x[k] = wrap(x[k])
        self.x[:] = x
        self.innovations, self.innovation_variances = self._draft

    def _record(self, z: list, outcomes: list) -> None:
        super()._record(z, outcomes)
        if RECOVERED in outcomes:
            for k, outcome in enumerate(outcomes):
                if outcome == RECOVERED:
                    self._streaks[k] = GATE_OPEN

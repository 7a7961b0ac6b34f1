"""The Kalman filter, linear and extended, on UD factors with one scalar update for each reading."""

from math import isfinite, log, pi

from microbayes import ud
from microbayes.base import RECOVERED, USED, Filter, wrap
from microbayes.model import _validation, square

if False:  # for the type checker; MicroPython keeps nothing of this block
    from typing import Any


class KalmanFilter(Filter):
    """A step works on a draft of x, U and D, which replaces them only if it succeeds."""

    def __init__(self, model: "Any") -> None:
        self.x = list(model.x)
        self._draft_U, self._draft_D = ud.factor(model.prior())
        super().__init__(model)

    def reset(self) -> None:
        super().reset()
        self.x[:] = self.model.x
        self._U, self._D = ud.factor(self.model.prior())
        self.innovations = [0.0] * len(self.outcomes)
        self.innovation_variances = list(self.innovations)

    @property
    def P(self) -> list:
        return ud.expand(self._U, self._D)

    @P.setter
    def P(self, matrix: "Any") -> None:
        self._U, self._D = ud.factor(_validation().covariance("P", matrix, len(self.x)))

    @property
    def log_likelihood(self) -> float:
        """Of the readings that the last update used."""
        total = 0.0
        for y, S in zip(self.innovations, self.innovation_variances):
            if S:
                total -= 0.5 * (y * y / S + log(2 * pi * S))
        return total

    def _begin(self) -> None:
        self._draft_x = list(self.x)
        self._draft_innovations: Any = None
        self._drafted = False

    def _draft(self, U: list, D: list) -> None:
        self._draft_D[:] = D
        for j in range(1, len(D)):
            self._draft_U[j][:] = U[j]
        self._drafted = True

    def _predict(self, u: list, dt: float) -> None:
        # x = f(x, u), P = F P F' + Q
        self._draft_x, F = self.model.transition(self._draft_x, u, dt)
        self._draft(*self.model.process_factors(self.x, u, dt))
        ud.propagate(F, self._U, self._D, self._draft_U, self._draft_D)

    def _start(self, k: int, value: float) -> None:
        self._draft_x[k] = value

    def _update(self, seen: "Any", outcomes: list) -> None:
        model, x = self.model, self._draft_x
        if not self._drafted:
            self._draft(self._U, self._D)
        self._draft_innovations = [0.0] * len(outcomes), [0.0] * len(outcomes)
        # Every sensor is linearised at the prediction; `shift` is the correction so far.
        shift = [0.0] * len(x)
        lost = []
        for sensor, z, known in seen:
            expected, H = model.observation(sensor, x, known)
            H = list(H)
            R = square(model.reading_noise(sensor, known))
            for j in range(len(z)):
                if z[j] is not None:
                    z[j] -= expected[j]
                    if sensor.readings[j] in model.angles:
                        z[j] = wrap(z[j])
            for j in range(len(z)):
                if z[j] is not None:
                    at = sensor.first + j
                    outcomes[at] = outcome = self._weigh(at, z[j], H[j], R[j][j], shift)
                    if outcome == RECOVERED:
                        lost.append((H[j], self._draft_innovations[0][at]))
                    elif outcome == USED and any(R[j][j + 1 :]):
                        from microbayes.correlated import take_out

                        take_out(j, z, H, R)
        for i in range(len(x)):
            x[i] += shift[i]
        for h, innovation in lost:
            from microbayes.recovery import widen

            widen(self._draft_U, self._draft_D, h, innovation)

    def _weigh(self, k: int, y: float, h: list, r: float, shift: list) -> int:
        """Apply reading k, if it passes the gate, and return its outcome."""
        U, D = self._draft_U, self._draft_D
        # y = z - h(x), S = h P h' + r
        for i in range(len(D)):
            if h[i] and shift[i]:
                y -= h[i] * shift[i]
        f = ud.project(U, h)
        S = ud.variance(D, f, r)
        if not (r > 0 and isfinite(y + S)):
            raise ValueError
        self._draft_innovations[0][k] = y
        outcome = self._judge(k, y, S)
        if outcome == USED:
            self._draft_innovations[1][k] = S
            # x += P h' y / S, P -= P h' h P / S
            y /= S
            gain = ud.absorb(U, D, f, r)
            for i in range(len(D)):
                if gain[i]:
                    shift[i] += gain[i] * y
        return outcome

    def _commit(self) -> None:
        x = self._draft_x
        if not isfinite(sum(x) + (sum(self._draft_D) if self._drafted else 0)):
            raise ValueError
        for k in self.model.angle_states:
            x[k] = wrap(x[k])
        self.x[:] = x
        if self._draft_innovations:
            self.innovations, self.innovation_variances = self._draft_innovations
        if self._drafted:
            self._U, self._draft_U = self._draft_U, self._U
            self._D, self._draft_D = self._draft_D, self._D

"""The Kalman filter, linear and extended, on UD factors with one scalar update for each reading."""

from math import log, pi

import microbayes
from microbayes import checks, ud
from microbayes.base import Filter, wrap
from microbayes.domain import require_finite
from microbayes.model import square

if False:  # for the type checker; MicroPython keeps nothing of this block
    from typing import Any

    from microbayes.base import Call
    from microbayes.model import Sensor
    from microbayes.shapes import Covariance, Factors, Matrix, Vector


class GaussianFilter(Filter):
    """A filter whose estimate is one mean. A step works on a draft of it, `_next_x`."""

    def reset(self) -> None:
        super().reset()
        self.x[:] = self.model.x
        # What rounding has left out of each precise state.
        self._carry = [0.0] * len(self.x) if self.model.precise else []
        self.innovations = [0.0] * len(self.outcomes)
        self.innovation_variances = [0.0] * len(self.outcomes)

    @property
    def log_likelihood(self) -> float:  # type: ignore[override]
        """Of the readings that the last update used."""
        total = 0.0
        for y, S in zip(self.innovations, self.innovation_variances):
            if S:
                total -= 0.5 * (y * y / S + log(2 * pi * S))
        return total

    def _begin(self) -> None:
        self._next_x, self._next_carry = list(self.x), list(self._carry)

    def _start(self, k: int, value: float) -> None:
        self._next_x[k] = value

    def _predict(self, u: "Vector", dt: float) -> None:
        x, model = self._next_x, self.model
        self._next_x = self._move(x, u, dt)
        for name in model.precise:
            k = model.states.index(name)
            rounded, change = microbayes.precise.increment(model, k, x, u, dt)
            # An unscented filter's mean lies a little beside the moved state.
            self._next_x[k], change = x[k], change + (self._next_x[k] - rounded)
            self._correct(k, change)

    def _correct(self, k: int, change: float) -> None:
        if self.model.states[k] in self.model.precise:
            microbayes.precise.add(self._next_x, self._next_carry, k, change)
        else:
            self._next_x[k] += change

    def _residual(self, call: "Call", k: int, expected: float) -> float:
        is_angle = self.model.readings[k] in self.model.angles
        return wrap(call.z[k] - expected) if is_angle else call.z[k] - expected

    def _commit(self) -> None:
        require_finite(*self._next_x)
        self._take(self._next_x)
        for name in self.model.precise:
            k = self.model.states.index(name)
            self._carry[k] = self._next_carry[k]

    def _take(self, x: "Vector") -> None:
        for k, value in enumerate(x):
            self.x[k] = wrap(value) if k in self.model.angle_states else value

    def _doubt(self, call: "Call", sensor: "Sensor", j: int, y: float) -> float:
        # Wide enough that the next reading is taken as it is, and not as a change of speed.
        return 4 * y * y

    def _record(self, call: "Call") -> None:
        for k in range(len(call.outcomes)):
            self.innovations[k] = call.innovations[k]
            self.innovation_variances[k] = call.variances[k]
        super()._record(call)

    if False:  # for the type checker

        def _move(self, x: "Vector", u: "Vector", dt: float) -> "Vector":
            """The next state. Any covariance is moved too."""


class KalmanFilter(GaussianFilter):
    """P is kept as U D U', with the drafts `_next_U` and `_next_D`."""

    def __new__(cls, *model: "Any", **named: "Any") -> "KalmanFilter":
        given = model[0] if model else named.get("model")
        if cls is KalmanFilter and getattr(given, "has_error_state", False):
            return microbayes.errorfilter.ErrorStateFilter(given)
        return object.__new__(cls)

    def reset(self) -> None:
        super().reset()
        self._U, self._D = ud.factor(self.model.prior())

    @property
    def P(self) -> "Matrix":
        return self._as_read(ud.expand(self._U, self._D))

    @P.setter
    def P(self, matrix: "Covariance") -> None:
        self._U, self._D = ud.factor(checks.covariance("P", matrix, len(self.x)))

    def _begin(self) -> None:
        super()._begin()
        self._next_U, self._next_D = self._draft()

    def _move(self, x: "Vector", u: "Vector", dt: float) -> "Vector":
        # x = f(x, u), P = F P F' + Q
        moved, F = self.model.transition(x, u, dt)
        if self.model.bounded:
            F = microbayes.limits.unflatten(self.model, moved, F)
        self._propagate(F, self.model.process_factors(x, u, dt))
        return moved

    def _update(self, call: "Call") -> None:
        # Every sensor is linearised at the prediction; `shift` is the correction so far.
        model, shift = self.model, [0.0] * len(self._next_x)
        if model.bounded:
            shift = microbayes.limits.clamp(model, self._next_x)
        for sensor, seen in zip(model.sensors, call.seen):
            if seen:
                self._observe(call, sensor, shift)
        for i, change in enumerate(shift):
            self._correct(i, change)

    def _observe(self, call: "Call", sensor: "Sensor", shift: "Vector") -> None:
        expected, H, R = self._linearise(sensor, call.known(sensor))
        # Where R is full, each reading that is used explains some of the later ones' noise.
        explained = [0.0] * len(H)
        for j, k in enumerate(sensor.places):
            if call.present[k]:
                residual = self._residual(call, k, expected[j]) - explained[j]
                if self._weigh(call, k, residual, H[j], R[j][j], shift):
                    for later, share in ud.decorrelate(R, j):
                        explained[later] += share * residual
                        H[later] = [a - share * b for a, b in zip(H[later], H[j])]

    def _linearise(self, sensor: "Sensor", known: "Vector") -> "tuple[Vector, Matrix, Matrix]":
        """The expected readings, H and R."""
        expected, H = self.model.observation(sensor, self._next_x, known)
        return expected, list(H), square(self.model.reading_noise(sensor, known))

    def _weigh(
        self, call: "Call", k: int, y: float, h: "Vector", r: float, shift: "Vector"
    ) -> bool:
        """Apply reading k, and return True, if it passes the gate."""
        if not r > 0:
            raise ArithmeticError("R is not positive definite")
        # y = z - h(x), S = h P h' + r
        y -= ud.dot(h, shift)
        f, S = self._project(k, h, r)
        if not self._passes_gate(call, k, y, S, r):
            return False
        call.variances[k] = S
        # x += P h' y / S, P -= P h' h P / S
        y /= S
        for i, gain in enumerate(self._absorb(f, r)):
            if gain:
                shift[i] += gain * y
        return True

    def _commit(self) -> None:
        require_finite(*self._next_D)
        super()._commit()
        self._keep(self._next_U, self._next_D)

    def _keep_inside(self) -> None:
        microbayes.limits.project(self)
        super()._keep_inside()

    def _start_again(self, x: "Vector", variances: "Vector") -> None:
        self._take(x)
        self._widen(variances)

    # The covariance's algebra. A compiled filter may have its own, as loops.

    def _draft(self) -> "Factors":
        return ud.copy(self._U, self._D)

    def _keep(self, U: "Matrix", D: "Vector") -> None:
        self._U, self._D = U, D

    def _propagate(self, F: "Matrix", noise: "Factors") -> None:
        U, D = ud.copy(*noise)
        ud.propagate(F, self._next_U, self._next_D, U, D)
        self._next_U, self._next_D = U, D

    def _project(self, k: int, h: "Vector", r: float) -> "tuple[Vector, float]":
        f = ud.project(self._next_U, h)
        return f, ud.variance(self._next_D, f, r)

    def _absorb(self, f: "Vector", r: float) -> "Vector":
        return ud.absorb(self._next_U, self._next_D, f, r)

    def _column(self, k: int) -> "Vector":
        return self.P[k]

    def _widen(self, variances: "Vector") -> None:
        for variance, unit in zip(variances, square([1.0] * len(variances))):
            ud.add_outer(self._U, self._D, variance, unit)

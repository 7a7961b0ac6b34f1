"""The twin of an error-state filter. P has a row for each state, of zeros where it has no error."""

import math
from typing import Any, NamedTuple

import numpy as np

from microbayes import delays
from microbayes.base import USED
from microbayes.errorstate import Constraint, ErrorStateModel
from microbayes.model import Model, Sensor
from microbayes_host.twin.base import Seen
from microbayes_host.twin.evaluation import FLOOR
from microbayes_host.twin.kalman import KalmanFilter
from microbayes_host.twin.manifold import Manifold
from microbayes_host.twin.rounding import Rounding
from microbayes_host.twin.shapes import Matrix, Stack, Vector
from microbayes_host.twin.watching import Motion, whole_set


class Round(NamedTuple):
    origin: Vector
    totals: Vector
    sizes: Vector  # of the totals' terms, which bound their rounding
    steps: int = 0
    span: float = 0.0


class Slot(NamedTuple):
    """A stretch of the recent past."""

    moved: Vector
    span: float = 0.0
    ticks: int = 0


class ErrorStateFilter(KalmanFilter):
    model: ErrorStateModel
    takes_error_state = True

    def __init__(self, model: Model) -> None:
        assert isinstance(model, ErrorStateModel)
        self.space = Manifold(model)
        self._is_sum = np.isin(model.driving, model.increments)
        self._offsets = np.abs([model.calibration.get(f"{n}_offset", 0) for n in model.driving])
        self._followed = np.zeros(len(model.states), bool)
        self._followed[[model.uncertain[i] for i in delays.followed(model)]] = True
        super().__init__(model)

    def reset(self) -> None:
        super().reset()
        model, size = self.model, len(self._x)
        self.P_prior = self._P = self.space.masked(self._P) + FLOOR * self._identity
        self.round = Round(self._x, *np.zeros((2, len(model.driving))))
        self._means: Vector | None = None
        self._latest, self._owed = [0.0] * len(model.inputs), np.zeros(size)
        self._due: frozenset[Sensor] = frozenset()
        self._since: dict[Sensor, float] = dict.fromkeys(model.constraints, 0.0)
        self._slots, self._trend = [Slot(np.zeros(size))], np.zeros((size, size))
        self._nothing = self._nothing + self._latest
        self.overruled = 0  # how often a rule has set an uncertain state

    def difference(self, after: Stack, before: Stack) -> Stack:
        return self.wrapped(self.space.difference(after, before))

    def shifted(self, x: Vector, error: Vector) -> Vector:
        return self.wrapped(self.space.shifted(x, error))

    def disturb(self, rounding: Rounding) -> None:
        """Round what is kept of this round and the last."""
        origin, totals, sizes, *_ = self.round
        self.round = self.round._replace(
            origin=rounding.array(origin), totals=totals + rounding.array(sizes) - sizes
        )
        if self._means is not None:
            self._means = self._means + rounding.array(self._mean_sizes) - self._mean_sizes

    def _step(self, z: list[float] | None, motion: Motion | None) -> None:
        self._latest, self._has_new_origin = motion[0] if motion else self._latest, False
        super()._step(z if z is None else z + self._latest, motion)

    def _fed_back(self, z: list[float] | None) -> list[float]:
        return self._held(self._feedback, z) if z else self._feedback

    def _start(self, x: Vector) -> None:
        self._x, self._has_new_origin = x, True

    def _finish(self) -> None:
        super()._finish()
        if self._has_new_origin:
            self.round = self.round._replace(origin=self._x)

    def _start_again(self, x: Vector, variances: Vector) -> None:
        self._x = self.shifted(x, np.zeros(len(x)))
        self._P = self._P + self.space.masked(np.diag(variances))
        self.round = self.round._replace(origin=self._x)

    def _predict(self, u: list[float], dt: float) -> None:
        model, before, (origin, totals, sizes, steps, span) = self.model, self._x, self.round
        self._x = np.array(self.evaluator.call(model.advance, before.tolist(), u, dt), float)
        self._F = self._identity
        if longest := self._longest_delay():
            self._leave_trail(self.difference(self._x, before), dt, longest)
        weights = np.where(self._is_sum, 1.0, dt)
        totals, sizes = totals + weights * u, sizes + weights * (np.abs(u) + self._offsets)
        self.round = Round(origin, totals, sizes, steps + 1, span + dt)
        if self.round.steps == model.every:
            self._close_round(u)
        steps, count = self.round.steps, len(model.constraints)
        self._since = {each: since + dt for each, since in self._since.items()}
        for j, constraint in enumerate(model.constraints if self._means is not None else (), 1):
            if steps == j * model.every // (count + 1):
                self._due |= {constraint}
        served = model.uncertain[(steps - 1) % model.every :: model.every]
        if self._owed[served].any():
            self._P, self._owed = self._P.copy(), self._owed.copy()
            self._P[served, served] += self._owed[served]
            self._owed[served] = 0.0

    def _longest_delay(self) -> float:
        return max(map(self.model.delay_of, self.model.late), default=0.0)

    def _leave_trail(self, moved: Vector, dt: float, longest: float) -> None:
        *older, last = self._slots
        if last.ticks * (delays.SLOTS - 1) > longest * delays.TICKS_A_SECOND:
            older, last = [*older, last][1 - delays.SLOTS :], Slot(np.zeros(len(moved)))
        ticks = math.floor(min(dt, 100.0) * delays.TICKS_A_SECOND)
        self._slots = [*older, Slot(last.moved + moved, last.span + dt, last.ticks + ticks)]

    def _close_round(self, last: list[float]) -> None:
        model, (origin, totals, sizes, steps, span) = self.model, self.round
        delay = 0.0 if self._means is None else self._longest_delay()
        self._means = means = np.where(self._is_sum, totals, totals / span if span else last)
        self._mean_sizes = np.where(self._is_sum, sizes, sizes * (span and 1 / span))
        self._F, G = self.space.motion(self.evaluator, origin, means, span)
        change = self._F - self.space.masked(self._identity)
        self._trend = (delay * self._trend + change) * ((span + delay) and 1 / (span + delay))
        usual = np.where(self._is_sum, means / steps, means).tolist(), span / steps
        P = self._F @ self._P @ self._F.T + FLOOR * self._identity
        if model.input_noise is not None:
            variances = np.array(
                self.evaluator.call(model.input_variances, self._x.tolist(), *usual)
            )
            if not (variances >= 0).all():
                raise ArithmeticError("an input's variance is negative")
            P = P + G * (variances * np.where(self._is_sum, steps, 1 / steps)) @ G.T
        Q = self.space.masked(self.evaluator.process_noise(self._x, *usual)) * steps
        if model.is_noise_linked:
            self._P = P + Q
        else:
            self._P, self._owed = P, self._owed + Q.diagonal()
        self.round, self._has_new_origin = Round(self._x, *np.zeros((2, len(totals)))), True

    def _update(self, seen: list[Seen]) -> None:
        self._update_begins()
        measured = [one for one in seen if not one.sensor.is_constraint]
        turns = {}
        for sensor in self.model.sensors:
            is_up = sensor in self._due or any(one.sensor is sensor for one in measured)
            if is_up and (z := self._whole(sensor)) is not None:
                turns[sensor] = z
                self._follow_rules(sensor, z)
        constraints = [each for each in self.model.constraints if each in turns]
        if not (constraints or measured):
            return
        x, shift = self._x, np.zeros(len(self._x))
        for constraint in constraints:
            shift = self._constrain(constraint, turns[constraint], shift)
        if measured:
            places, y, H, R = self._stack(measured)
            self._x, earlier = shift, self.log_likelihood
            self._correct(places, y - H @ shift, H, R)
            shift, self.log_likelihood = self._x, self.log_likelihood + earlier
            if self.round.span or any(self.model.delay_of(one.sensor) for one in measured):
                rate = self._trend @ shift * self._followed
                self._slots = [s._replace(moved=s.moved + rate * s.span) for s in self._slots]
                shift = shift + rate * self.round.span
        self._x = self.shifted(x, shift)

    def _whole(self, sensor: Sensor) -> list[float] | None:
        """Its readings and then its known values, unless one is missing."""
        z = self._readings_judged
        whole = whole_set(sensor, [z[k] for k in sensor.places]) + [z[k] for k in sensor.known_at]
        is_whole = len(whole) == len(sensor.readings + sensor.known) and math.isfinite(sum(whole))
        return whole if is_whole else None

    def _given(self, sensor: Sensor, z: list[float]) -> tuple[list[float], list[float], float]:
        means = np.zeros(len(self._is_sum)) if self._means is None else self._means
        return z, means.tolist(), self._since.get(sensor, 0.0)

    def _follow_rules(self, sensor: Sensor, z: list[float]) -> None:
        model = self.model
        for rule in sensor.rules:
            named: dict[str, Any] | None = self.evaluator.call(
                lambda *given, rule=rule: rule(*given, self.evaluator.model.p),
                self._x.tolist(),
                *self._given(sensor, z),
            )
            x, P = self._x.copy(), self._P
            for name, given in (named or {}).items():
                k = model.states.index(name)
                x[k] = given if name in model.memory else given[0]
                if k in model.uncertain:
                    if not given[1] >= 0:
                        raise ArithmeticError(f"a rule gives {name} a negative variance")
                    P = P.copy()
                    P[k], P[:, k], P[k, k] = 0.0, 0.0, given[1] + FLOOR
            self._x, self._P = x, P
            if set(named or ()) - set(model.memory):
                self._start(x)
                self.overruled += 1

    def _constrain(self, constraint: Constraint, z: list[float], shift: Vector) -> Vector:
        found = self.space.constraint(
            self.evaluator, constraint, self._x, self._given(constraint, z)
        )
        self._due, self._since = self._due - {constraint}, self._since | {constraint: 0.0}
        if found is None:
            return shift
        for k, (error, h, r) in enumerate(zip(*found, strict=True), constraint.first):
            if not r > 0:
                raise ArithmeticError("a constraint's variance is not above 0")
            y, S = -error - h @ shift, h @ self._P @ h + r
            K = self._P @ h / S
            kept = self._identity - np.outer(K, h)
            shift, self._P = shift + K * y, kept @ self._P @ kept.T + r * np.outer(K, K)
            if constraint.readings:
                self.innovations[k], self.innovation_variances[k] = y, S
                self._innovations[k] = y, math.sqrt(S), abs(y) / math.sqrt(S), math.inf
                self.log_likelihood -= 0.5 * (y * y / S + math.log(math.tau * S))
        for k in constraint.places:
            self.outcomes[k] = USED
        return shift

    def _observe(self, seen: Seen, x: Vector) -> tuple[Vector, Matrix, Matrix]:
        delay = left = self.model.delay_of(seen.sensor)
        if delay:
            moved = np.zeros(len(x))
            for slot in reversed(self._slots):
                if left > 0:
                    moved += slot.moved * (left / slot.span if left < slot.span else 1.0)
                    left -= slot.span
            x = self.shifted(x, -moved * self._followed)
        expected, H = self.space.observation(self.evaluator, seen.sensor, x, seen.known)
        H = H + (self.round.span - delay) * (H * self._followed) @ self._trend
        return expected, H, self.evaluator.reading_noise(seen.sensor, seen.known)

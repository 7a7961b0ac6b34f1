"""The Kalman filter of an error-state model. `KalmanFilter(model)` gives it where it is needed.

The state moves at each step, and the covariance once in a round of `every` steps. The round's
other work is shared out among its steps: each state's process noise, and each constraint.
"""

import microbayes
from microbayes import checks, slopes, ud
from microbayes.base import USED
from microbayes.domain import require_finite
from microbayes.dual import Dual
from microbayes.errorstate import difference, of_errors, shifted, spread
from microbayes.kalman import GaussianFilter, KalmanFilter
from microbayes.model import square
from microbayes.rotations import unit

if False:  # for the type checker; MicroPython keeps nothing of this block
    from typing import Any

    from microbayes.base import Call
    from microbayes.delays import Trail
    from microbayes.errorstate import Constraint, ErrorStateModel
    from microbayes.model import Sensor
    from microbayes.shapes import Covariance, Matrix, Vector


class Round:
    """What is kept between steps, besides x and P."""

    clock: "Vector"  # the steps and the seconds of this round; 1 once a round has closed
    origin: "Vector"  # x when it began
    totals: "Vector"  # of each input since
    means: "Vector"  # each input over the last round; an increment's sum
    latest: "Vector"  # the inputs, for the sensors that know one
    owed: "Vector"  # process noise that is yet to be added to each error
    due: "Vector"  # 1 for each constraint whose turn has come
    waited: "Vector"  # seconds since each one's last turn


def sizes(model: "ErrorStateModel") -> "list[tuple[str, int]]":
    inputs, constraints = len(model.driving), len(model.constraints)
    return [
        ("clock", 3),
        ("origin", len(model.states)),
        ("totals", inputs),
        ("means", inputs),
        ("latest", len(model.inputs) * model.shows_inputs),
        ("owed", len(model.uncertain)),
        ("due", constraints),
        ("waited", constraints),
    ]


def turn_of(model: "ErrorStateModel", j: int) -> int:
    """The step of a round at which constraint j becomes due."""
    return (j + 1) * model.every // (len(model.constraints) + 1)


class ErrorStateFilter(KalmanFilter):
    """It changes P and its lists in place, and keeps copies for `_undo`."""

    model: "ErrorStateModel"
    takes_error_state = True
    _dual = Dual

    def reset(self) -> None:
        GaussianFilter.reset(self)
        model, n = self.model, len(self.model.uncertain)
        self._U, self._D = ud.factor(of_errors(model, model.prior()))
        self._h, self._shift, self._past = [0.0] * n, [0.0] * n, [0.0] * n
        self._round, self._kept = Round(), []
        self._trail: Trail | None = microbayes.delays.Trail(model) if model.late else None
        owners: list[Any] = [(self._round, sizes(model))]
        owners += [(self._trail, microbayes.delays.sizes(model))] if self._trail else []
        for owner, lists in owners:
            for name, size in lists:
                self._kept.append([0.0] * size)
                setattr(owner, name, self._kept[-1])
        self._set_origin()

    @property
    def P(self) -> "Matrix":
        rows = [spread(self.model, row) for row in ud.expand(self._U, self._D)]
        return self._as_read([spread(self.model, column) for column in zip(*rows)])

    @P.setter
    def P(self, matrix: "Covariance") -> None:
        whole = checks.covariance("P", matrix, len(self.x))
        self._U, self._D = ud.factor(of_errors(self.model, whole))

    def _begin(self) -> None:
        GaussianFilter._begin(self)
        self._has_new_origin = False
        self._save()

    def _try_to_start(self, call: "Call") -> bool:
        latest = self._round.latest
        for i in range(len(self.model.inputs) * self.model.shows_inputs):
            if call.predicting:
                latest[i] = call.u[i]
            call.z.append(latest[i])
            call.present.append(True)
        self._has_new_origin = super()._try_to_start(call)
        return self._has_new_origin

    def _fed_back(self, call: "Call") -> "Vector":
        """This step's own readings, where it has them."""
        pairs = zip(self.model.feedback_at, self._feedback)
        return [call.z[k] if call.present[k] else last for k, last in pairs]

    def _move(self, x: "Vector", u: "Vector", dt: float) -> "Vector":
        return list(self.model.advance(x, u, dt))

    def _predict(self, u: "Vector", dt: float) -> None:
        model, this = self.model, self._round
        before, carry = list(self._next_x), list(self._next_carry)
        GaussianFilter._predict(self, u, dt)
        if self._trail:
            self._leave_trail(self._trail, before, carry, dt)
        for i, name in enumerate(model.driving):
            this.totals[i] += u[i] if name in model.increments else u[i] * dt
        step = int(this.clock[0]) + 1
        this.clock[1] += dt
        if step == model.every:
            self._close_round(u, this.clock[1])
            this.clock[1], this.clock[2], step = 0.0, 1.0, 0
        this.clock[0] = step
        for j in range(len(model.constraints)):
            this.waited[j] += dt
            if step == turn_of(model, j):
                this.due[j] = this.clock[2]
        # The last step of a round has enough to do, so error 0 is served at the first.
        i = step - 1 if step > 0 else model.every - 1
        while i < len(model.uncertain):
            if this.owed[i] > 0:
                self._widen_error(i, this.owed[i])
                this.owed[i] = 0.0
            i += model.every

    def _leave_trail(self, trail: "Trail", before: "Vector", carry: "Vector", dt: float) -> None:
        model, longest = self.model, self._longest_delay()
        if longest > 0:
            change = difference(model, self._next_x, before)
            for name in model.precise:
                k = model.states.index(name)
                change[model.uncertain.index(k)] += self._next_carry[k] - carry[k]
            trail.record(change, dt, longest)

    def _longest_delay(self) -> float:
        longest = 0.0
        for sensor in self.model.late:
            delay = self._delay(sensor)
            longest = delay if delay > longest else longest
        return longest

    def _delay(self, sensor: "Sensor") -> float:
        return self.model.evaluate(sensor.delay) if callable(sensor.delay) else sensor.delay or 0.0

    def _close_round(self, last: "Vector", span: float) -> None:
        """P = F P F' + G N G' + Q, as if the round were one step with its mean inputs."""
        model, this, n = self.model, self._round, len(self.model.uncertain)
        means, rate = [], 1 / span if span > 0 else 0.0
        for i, name in enumerate(model.driving):
            total = this.totals[i]
            means.append(
                total if name in model.increments else total * rate if span > 0 else last[i]
            )
            this.means[i], this.totals[i] = means[i], 0.0
        F = model.on_any_numbers(slopes.of_motion, self._dual, list(this.origin), means, span)
        self._transform([row[:n] for row in F])
        if self._trail:
            rate = self._trail.fade_trend(span, self._longest_delay() * this.clock[2])
            for j, i in enumerate(self._trail.followed):
                for k in range(n):
                    self._add_trend(j * n + k, F[i][k] - (i == k), rate)
        self._add_noise([row[n:] for row in F], means, span)
        self._has_new_origin = True

    def _add_noise(self, G: "Matrix", means: "Vector", span: float) -> None:
        """Both kinds of noise are those of the round's usual step, as often as it has steps."""
        model, steps = self.model, self.model.every
        is_sum = [name in model.increments for name in model.driving]
        u = [mean * (1 / steps) if summed else mean for mean, summed in zip(means, is_sum)]
        given = self._next_x, u, span * (1 / steps)
        if model.input_noise is not None:
            for i, variance in enumerate(model.consult(_input_variances, *given)):
                _require_variance(variance)
                weight = variance * (steps if is_sum[i] else 1 / steps)
                self._add_outer(weight, [row[i] for row in G])
        Q = of_errors(model, model.process_noise(*given))
        if model.is_noise_linked:
            U, D = model.factors_of(Q)
            for j, column in enumerate(U):
                self._add_outer(D[j] * steps, column + [1.0] + [0.0] * (len(D) - j - 1))
        else:
            for i, row in enumerate(Q):
                if row[i]:
                    _require_variance(row[i])
                    self._round.owed[i] += row[i] * steps

    def _update(self, call: "Call") -> None:
        """The rules come first. Then all is linearised at one state, and `_shift` gathers."""
        model, this, turns = self.model, self._round, []
        for sensor, seen in zip(model.sensors, call.seen):
            is_whole = call.has_readings(sensor) and call.has_all(sensor.known_at)
            if sensor.is_constraint:
                seen = call.updating and is_whole and this.due[model.constraints.index(sensor)] > 0
            turns.append(seen)
            if sensor.rules and seen and is_whole:
                self._follow_rules(call, sensor)
        if not any(turns):
            return
        self._clear(self._shift)
        for sensor, has_turn in zip(model.sensors, turns):
            if sensor.is_constraint and has_turn:
                self._constrain(call, sensor)  # type: ignore[arg-type]
        is_behind = False
        for sensor, has_turn in zip(model.sensors, turns):
            if not sensor.is_constraint and has_turn:
                self._lateness = self._delay(sensor)
                is_behind = is_behind or self._lateness > 0 or this.clock[1] > 0
                self._observe(call, sensor, [])
        if self._trail and is_behind:
            self._trail.correct(self._shift, this.clock[1], self._past)
        self._apply_shift()

    def _given(self, call: "Call", sensor: "Sensor") -> "tuple[Vector, Vector, Vector, float]":
        """x, z, u and dt for a constraint or a rule."""
        constraints, this = self.model.constraints, self._round
        waited = this.waited[constraints.index(sensor)] if sensor.is_constraint else 0.0
        z = call.readings(sensor) + call.known(sensor)
        return list(self._next_x), z, list(this.means), waited

    def _follow_rules(self, call: "Call", sensor: "Sensor") -> None:
        model = self.model
        for rule in sensor.rules:
            named = model.consult(_ruling, rule, *self._given(call, sensor))
            if named is None:
                continue
            for name, given in named.items():
                k = model.states.index(name)
                self._next_x[k] = given if name in model.memory else given[0]
                if k in model.uncertain:
                    _require_variance(given[1])
                    self._forget(model.uncertain.index(k), given[1])
            if not set(named) <= set(model.memory):
                self._has_new_origin = True

    def _constrain(self, call: "Call", constraint: "Constraint") -> None:
        given = self._given(call, constraint)
        found = self.model.consult(slopes.of_constraint, self._dual, constraint, *given)
        j = self.model.constraints.index(constraint)
        self._round.due[j] = self._round.waited[j] = 0.0
        if found is None:
            return
        errors, H, variances = found
        for i, error in enumerate(errors):
            self._take_row(H[i], variances[i])
            y, S = -error - self._seen_so_far(), self._variance(variances[i])
            self._absorb_row(variances[i], y / S)
            if constraint.readings:
                call.innovations[constraint.first + i], call.variances[constraint.first + i] = y, S
        for k in constraint.places:
            call.outcomes[k] = USED

    def _linearise(self, sensor: "Sensor", known: "Vector") -> "tuple[Vector, Matrix, Matrix]":
        model, x, n = self.model, self._next_x, len(self.model.uncertain)
        if self._trail and sensor.delay is not None:
            self._back(int(self._trail.open[0]), self._lateness)
            past = [self._past[i] if i in self._trail.followed else 0.0 for i in range(n)]
            x = shifted(model, x, past)
        expected, H = model.on_any_numbers(slopes.of_sensor, self._dual, sensor, x, known)
        return expected, list(H), square(model.reading_noise(sensor, known))

    def _weigh(
        self, call: "Call", k: int, y: float, h: "Vector", r: float, shift: "Vector"
    ) -> bool:
        self._take_row(h, r)
        before_P = self._lateness - self._round.clock[1]
        if self._trail and before_P != 0:
            for j, i in enumerate(self._trail.followed):
                if h[i]:
                    self._look_back(j, h[i] * before_P)
        y, S = y - self._seen_so_far(), self._variance(r)
        if not self._passes_gate(call, k, y, S, r):
            return False
        call.variances[k] = S
        self._absorb_row(r, y / S)
        return True

    def _take_row(self, h: "Vector", r: float) -> None:
        if not r > 0:
            raise ArithmeticError("a reading's or a constraint's variance is not above 0")
        self._clear(self._h)
        for i, slope in enumerate(h):
            if slope:
                self._h[i] = slope

    def _apply_shift(self) -> None:
        model, shift = self.model, list(self._shift)
        before, self._next_x = self._next_x, shifted(model, self._next_x, shift)
        for name in model.precise:
            k = model.states.index(name)
            self._next_x[k] = before[k]
            self._correct(k, shift[model.uncertain.index(k)])

    def _commit(self) -> None:
        require_finite(*(list(self._D) + list(self._round.totals)))
        GaussianFilter._commit(self)
        if self._has_new_origin:
            self._set_origin()

    def _column(self, k: int) -> "Vector":
        if k not in self.model.uncertain:
            return [0.0] * len(self.model.states)
        return spread(self.model, self._error_column(self.model.uncertain.index(k)))

    def _start_again(self, x: "Vector", variances: "Vector") -> None:
        self._take(x)
        self._settle()
        for i, k in enumerate(self.model.uncertain):
            if variances[k]:
                self._widen_error(i, variances[k])

    # A compiled filter has its own form of what follows, as functions with loops.

    def _settle(self) -> None:
        """After x was replaced."""
        for k in self.model.rotation_at:
            for j, part in enumerate(unit([self.x[k + j] for j in range(4)])):
                self.x[k + j] = part
        self._set_origin()

    def _set_origin(self) -> None:
        self._round.origin[:] = self.x

    def _back(self, slot: int, delay: float) -> None:
        self._trail.back(slot, delay, self._past)  # type: ignore[union-attr]

    def _look_back(self, j: int, weight: float) -> None:
        self._trail.look_back(j, weight, self._h)  # type: ignore[union-attr]

    def _add_trend(self, place: int, slope: float, rate: float) -> None:
        self._trail.trend[place] += slope * rate  # type: ignore[union-attr]

    def _save(self) -> None:
        self._saved = ud.copy(self._U, self._D), [list(values) for values in self._kept]

    def _undo(self) -> None:
        (self._U, self._D), lists = self._saved
        for values, saved in zip(self._kept, lists):
            values[:] = saved

    def _clear(self, values: "Vector") -> None:
        values[:] = [0.0] * len(values)

    def _transform(self, F: "Matrix") -> None:
        U, D = ud.factor(square([0.0] * len(F)))
        ud.propagate(F, self._U, self._D, U, D)
        self._U, self._D = U, D

    def _add_outer(self, weight: float, a: "Vector") -> None:
        ud.add_outer(self._U, self._D, weight, a)

    def _widen_error(self, i: int, variance: float) -> None:
        self._add_outer(variance, [0.0] * i + [1.0] + [0.0] * (len(self._D) - i - 1))

    def _forget(self, i: int, variance: float) -> None:
        """Give error i this variance, and no link to another."""
        U, D = self._U, self._D
        for column in U[i + 1 :]:
            column[i] = 0.0
        weight, a = D[i], U[i] + [0.0] * (len(D) - i)
        U[i], D[i] = [0.0] * i, variance + ud.TINY
        self._add_outer(weight, a)

    def _seen_so_far(self) -> float:
        return ud.dot(self._h, self._shift)

    def _variance(self, r: float) -> float:
        self._f = ud.project(self._U, self._h)
        return ud.variance(self._D, self._f, r)

    def _absorb_row(self, r: float, weight: float) -> None:
        for i, gain in enumerate(ud.absorb(self._U, self._D, self._f, r)):
            self._shift[i] += gain * weight

    def _error_column(self, i: int) -> "Vector":
        return ud.expand(self._U, self._D)[i]


def _require_variance(variance: float) -> None:
    if not variance >= 0:
        raise ArithmeticError("a variance is negative")


def _input_variances(model: "ErrorStateModel", *given: "Any") -> "Any":
    return model.input_variances(*given)


def _ruling(model: "ErrorStateModel", rule: "Any", *given: "Any") -> "Any":
    return rule(*(given + (model.p,)))

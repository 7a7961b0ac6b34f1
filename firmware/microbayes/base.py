"""What every filter shares: the calls, the start, the gate, and all-or-nothing steps.

The compiler reads `_run` and all that it calls, so this is the logic of the compiled engines too.
"""

import sys
from math import floor, isfinite, pi

import microbayes
from microbayes.domain import out_of_domain, require_finite
from microbayes.model import START_OFF, START_ONLY

if False:  # for the type checker; MicroPython keeps nothing of this block
    from microbayes.health import Health
    from microbayes.model import Model, Sensor
    from microbayes.shapes import Matrix, Readings, Vector

# What became of each reading in the last update: see Filter.outcomes.
MISSING, USED, REJECTED, RECOVERED = 0, 1, 2, 3
_NAN = float("nan")


def wrap(angle: float) -> float:
    """Into [-pi, pi]. An angle that is there already keeps every bit."""
    if abs(angle) > pi:
        return angle - 2 * pi * floor(angle / (2 * pi) + 0.5)
    return angle


def _floats(name: str, values: "Readings", names: "tuple[str, ...]", blank: float) -> "Vector":
    if values is None:
        return [blank] * len(names)
    given = [values] if isinstance(values, (int, float)) else list(values)
    if len(given) != len(names):
        hint = ". A time goes by its name, as in dt=0.1" if name == "u" and len(given) == 1 else ""
        raise ValueError(
            f"{name} needs {len(names)} value(s): " + (", ".join(names) or "none") + hint
        )
    return [_NAN if value is None else float(value) for value in given]


class Call:
    """One step's arguments, and what becomes of each of its readings."""

    def __init__(self, model: "Model", predicting: bool, updating: bool) -> None:
        self.predicting, self.updating = predicting, updating
        self.dt = 0.0
        self.started = False
        self.u: Vector = []
        self.z: Vector = []
        self.present: list[bool] = []  # for each entry of z
        self.seen: list[bool] = []  # for each sensor: whether it takes part in the update
        self.outcomes = [MISSING] * len(model.readings)
        self.innovations = [0.0] * len(model.readings)
        self.variances = [0.0] * len(model.readings)
        self.swings = [False] * len(model.readings)  # see microbayes.health

    def readings(self, sensor: "Sensor") -> "Vector":
        if sensor.missing is None:
            return [self.z[k] for k in sensor.places]
        return [self.z[k] if self.present[k] else sensor.missing for k in sensor.places]

    def has_readings(self, sensor: "Sensor") -> bool:
        """All of them; or any, where the sensor says what stands for a missing one."""
        if sensor.missing is None:
            return self.has_all(sensor.places)
        return any(self.present[k] for k in sensor.places)

    def known(self, sensor: "Sensor") -> "Vector":
        return [self.z[k] for k in sensor.known_at]

    def has_all(self, places: "range | list[int]") -> bool:
        return all(self.present[k] for k in places)


def _belongs_to_the_model(f: object, value: object) -> None:
    raise AttributeError("that is the model's: change a parameter or the gate with f.set(NAME=...)")


if sys.implementation.name == "cpython":
    from microbayes.desktop import Guarded
else:
    Guarded = object  # type: ignore[assignment, misc]


class Filter(Guarded):
    """A kind of filter gives the stages at the end of this class."""

    F = B = Q = H = R = gate = patience = dt = property(None, _belongs_to_the_model)

    x: "Vector"
    P: "Matrix"
    log_likelihood: float

    takes_error_state = False

    def __init__(self, model: "Model") -> None:
        if model.has_error_state and not self.takes_error_state:
            raise ValueError("an error-state model needs the KalmanFilter")
        self.model = model
        if not hasattr(self, "x"):  # CPython initialises twice what another class's __new__ made
            self.x = list(model.x)
        self.reset()

    def reset(self) -> None:
        """Go back to the model's start, and clear the counters."""
        model = self.model
        self.skipped = self.rejected = self.recovered = self.refused = 0
        self.outcomes = [MISSING] * len(model.readings)
        self._health: Health | None = microbayes.health.Health(model) if model.is_watched else None
        self._feedback = [0.0] * len(model.feedback)
        self._starting = model.starting

    def set(self, **values: float) -> None:
        """Change parameters, gate or patience. A starting state or STATE_sd also resets."""
        self.model = model = self.model.using(**values)
        lasting = list(model.parameters) + ["gate", "patience"]
        if self._starting or [name for name in values if name not in lasting]:
            self.reset()

    @property
    def lost(self) -> bool:
        """True while the readings keep contradicting the estimate."""
        return self._health is not None and any(self._health.probation)

    @property
    def outputs(self) -> "dict[str, float]":
        """The model's derived values, such as roll and pitch."""
        return {name: output(self.x, self.model.p) for name, output in self.model.outputs.items()}

    def predict(self, u: "Readings" = None, dt: "float | None" = None) -> bool:
        return self._attempt(Call(self.model, True, False), None, u, dt)

    def update(self, z: "Readings") -> bool:
        return self._attempt(Call(self.model, False, True), z, None, 0)

    def step(self, z: "Readings", u: "Readings" = None, dt: "float | None" = None) -> bool:
        """Predict, then update. False: the step was refused, and the state is as it was."""
        return self._attempt(Call(self.model, True, True), z, u, dt)

    def _attempt(self, call: Call, z: "Readings", u: "Readings", dt: "float | None") -> bool:
        model = self.model
        call.z = _floats("z", z, model.readings + model.known, _NAN)
        call.present = list(map(isfinite, call.z))
        call.u = _floats("u", u, model.inputs, 0.0)
        dt = model.dt if dt is None else dt
        if dt is None:
            raise ValueError("this model needs dt: the seconds since the last step")
        call.dt = float(dt)
        if not self._health and model.is_watched:  # a gate has been set since the start
            self._health = microbayes.health.Health(model)
        try:
            self._run(call)
        except Exception as error:
            self._undo()
            if not out_of_domain(error):
                raise
            self.refused += 1
            return False
        return True

    def _run(self, call: Call) -> None:
        """A step. Whatever raises in it refuses the step."""
        model = self.model
        self._begin()
        if call.predicting:
            require_finite(call.dt, *call.u)
            if call.dt < 0:
                raise ArithmeticError("dt is negative")
        for sensor in model.sensors:
            if sensor.valid is not None:
                microbayes.limits.drop_invalid(model, call, sensor)
        if model.corrections:
            microbayes.calibration.apply(model, call)
        call.started = started = self._try_to_start(call)
        if call.predicting and not started and (not model.timed or call.dt > 0):
            self._predict(call.u + self._fed_back(call), call.dt)
        used_up = started and self._starting == START_ONLY
        for sensor in model.sensors:
            has_reading = any(call.present[k] for k in sensor.places)
            call.seen.append(has_reading and call.has_all(sensor.known_at) and not used_up)
        self._update(call)
        self._commit()
        # Nothing may refuse the step from here on.
        if self._health:
            self._health.review(self, call)
        if model.bounded:
            self._keep_inside()
        if call.updating:
            self._record(call)
            if started:
                self._starting = START_OFF

    def _fed_back(self, call: Call) -> "Vector":
        return list(self._feedback)

    def _try_to_start(self, call: Call) -> bool:
        """The first sensor that can do so sets the states that its `start` names."""
        model, started = self.model, False
        for sensor in model.sensors:
            starts = bool(sensor.start or sensor.search)
            if starts and self._starting and not started and call.has_readings(sensor):
                for name, guess in sensor.start.items():
                    self._start(model.states.index(name), model.apply(guess, call.readings(sensor)))
                for k in sensor.places:
                    call.outcomes[k] = USED if call.present[k] else MISSING
                started = True
        return started

    def _as_read(self, P: "Matrix") -> "Matrix":
        return P if Guarded is object else self._shown(P)

    def _passes_gate(self, call: Call, k: int, y: float, S: float, r: float) -> bool:
        """For an innovation y with the variance S, of which the reading's own is r."""
        call.innovations[k] = y
        outcome = self._health.judge(self.model, call, k, y, S, r) if self._health else USED
        call.outcomes[k] = outcome
        return outcome == USED

    def _recover(self, call: Call, sensor: "Sensor", k: int, again: bool) -> None:
        microbayes.recovery.onto_reading(self, call, sensor, k, again)

    def _keep_inside(self) -> None:
        microbayes.limits.clamp(self.model, self.x)

    def _record(self, call: Call) -> None:
        for k, outcome in enumerate(call.outcomes):
            self.outcomes[k] = outcome
            if outcome != USED:
                self._count(outcome)
        for i, k in enumerate(self.model.feedback_at):
            if call.present[k]:
                self._feedback[i] = call.z[k]

    def _count(self, outcome: int) -> None:
        if outcome == MISSING:
            self.skipped += 1
        elif outcome == REJECTED:
            self.rejected += 1
        else:
            self.recovered += 1

    if False:  # for the type checker: the stages that each kind of filter gives

        def _begin(self) -> None:
            """Start a draft of the state, or keep what `_undo` needs."""

        def _start(self, k: int, value: float) -> None:
            """Move state k to a starting guess."""

        def _predict(self, u: "Vector", dt: float) -> None:
            """`u` ends with the readings that feed back."""

        def _update(self, call: Call) -> None:
            """Put the seen sensors' readings to the gate, and use those that pass."""

        def _commit(self) -> None:
            """Make the draft the estimate, unless it overflowed."""

        def _column(self, k: int) -> "Vector":
            """Column k of P."""

        def _doubt(self, call: Call, sensor: "Sensor", j: int, y: float) -> float:
            """The variance to leave in a reading after jumping onto it by y."""

        def _start_again(self, x: "Vector", variances: "Vector") -> None:
            """Move the estimate to x, and add these variances."""

    def _undo(self) -> None:
        """Take back a refused step."""

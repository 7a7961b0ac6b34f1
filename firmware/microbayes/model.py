"""A model: how the state moves, and what each sensor reads."""

from microbayes import ud

if False:  # for the type checker; MicroPython keeps nothing of this block
    from collections.abc import Callable, Sequence
    from typing import Any

# What the first reading does, for a sensor with `start`.
START_OFF, START_THEN_UPDATE, START_ONLY = 0, 1, 2
_SEQUENCES = list, tuple


class Parameters:
    """The `p` that a model's functions receive: one attribute for each parameter."""

    def __init__(self, values: dict) -> None:
        for name, value in values.items():
            setattr(self, name, value)


def vector(values: "Any") -> "Sequence":
    return values if isinstance(values, _SEQUENCES) else (values,)


def square(values: "Any") -> list:
    """A fresh matrix from a matrix, a list of variances or one variance."""
    matrix = list(vector(values))
    for i in range(len(matrix)):
        row = matrix[i]
        if isinstance(row, _SEQUENCES):
            matrix[i] = list(row)
        else:
            matrix[i] = [0.0] * len(matrix)
            matrix[i][i] = row
    return matrix


def _validation() -> "Any":
    """The checks run once for each model, so a board does not keep them in RAM."""
    import sys

    import microbayes.validation as module

    if sys.implementation.name != "cpython":
        del sys.modules["microbayes.validation"]
        delattr(sys.modules["microbayes"], "validation")
    return module


class Sensor:
    """Readings that `measure(x, known, p)` predicts together, with noise `R` or `R(known, p)`."""

    # Set by the model: where the readings and the known values stand in z.
    first: int
    known_at: list

    def __init__(
        self,
        readings: "Any",
        measure: "Any",
        R: "Any",
        known: "Any" = (),
        start: "dict | None" = None,
    ) -> None:
        self.readings = tuple(vector(readings))
        self.measure = measure
        self.R = R
        self.known = tuple(vector(known))
        self.start = start or {}


class Model:
    """A state that `move(x, u, dt, p)` advances, with noise `Q` or `Q(x, u, dt, p)`."""

    # Derived when the model is made.
    readings: tuple
    known: tuple
    angle_states: list
    feedback_at: list
    timed: bool  # nothing moves when dt is 0
    p: Parameters
    spreads: dict  # each STATE_sd that was set, by the state's place
    starting: int
    _factored: tuple
    _derivatives: "Any"

    def __init__(
        self,
        *,
        states: "Any",
        move: "Any",
        Q: "Any",
        sensors: "Any",
        x: "Any" = None,
        P: "Any" = None,
        inputs: "Any" = (),
        increments: "Any" = (),
        feedback: "Any" = (),
        angles: "Any" = (),
        optional: "Any" = (),
        parameters: "dict | None" = None,
        outputs: "dict | None" = None,
        units: "dict | None" = None,
        gate: "float | None" = None,
        patience: int = 5,
        dt: "float | None" = 1.0,
    ) -> None:
        self.states = states
        self.move = move
        self.Q = Q
        self.sensors = sensors
        self.x = x
        self.P = P
        self.inputs = inputs
        self.increments = increments
        self.feedback = feedback
        self.angles = angles
        self.optional = optional
        self.parameters: Any = parameters
        self.outputs: Any = outputs
        self.units: Any = units
        self.gate = gate
        self.patience = patience
        self.dt = dt
        _validation().complete(self)

    def using(self, **values: float) -> "Any":
        """A copy with other parameters, starting states, STATE_sd, gate or patience."""
        return _validation().change(self, values, object.__new__(type(self)))

    def prior(self) -> list:
        """The covariance before any reading."""
        P = square(self.P(self.p) if callable(self.P) else self.P)
        for k, spread in self.spreads.items():
            for i in range(len(P)):
                P[i][k] = P[k][i] = 0.0
            P[k][k] = spread * spread
        return P

    def advance(self, x: "Any", u: "Any", dt: float) -> "Sequence":
        return vector(self.move(x, u, dt, self.p))

    def process_noise(self, x: "Any", u: "Any", dt: float) -> "Any":
        return self.Q(x, u, dt, self.p) if callable(self.Q) else self.Q

    def process_factors(self, x: "Any", u: "Any", dt: float) -> tuple:
        """U and D of the process noise, factored again only when it changes."""
        Q = self.process_noise(x, u, dt)
        if self._factored[0] != Q:
            Q = square(Q)
            if self._factored[0] != Q:
                self._factored = Q, ud.factor(Q)
        return self._factored[1]

    def expect(self, sensor: Sensor, x: "Any", known: "Any") -> "Sequence":
        return vector(sensor.measure(x, known, self.p))

    def reading_noise(self, sensor: Sensor, known: "Any") -> "Any":
        return sensor.R(known, self.p) if callable(sensor.R) else sensor.R

    def transition(self, x: "Any", u: "Any", dt: float) -> tuple:
        """The next state, and the Jacobian F."""
        return self._differentiate(self.advance, 0, [x, u, dt])

    def observation(self, sensor: Sensor, x: "Any", known: "Any") -> tuple:
        """The expected readings, and the Jacobian H."""
        return self._differentiate(self.expect, 1, [sensor, x, known])

    def functions(self) -> list:
        """Among other things, all that the user wrote and that may call `math`."""
        found = list(self.__dict__.values()) + list(self.outputs.values())
        for sensor in self.sensors:
            found += [sensor.measure, sensor.R] + list(sensor.start.values())
        return found

    def _differentiate(self, f: "Callable", k: int, values: list) -> tuple:
        if not self._derivatives:
            from microbayes.dual import Derivatives

            self._derivatives = Derivatives(self.functions())
        return self._derivatives.of(f, k, values)

"""What every model has: names, parameters, sensors, noise and a start."""

from microbayes import ud

if False:  # for the type checker; MicroPython keeps nothing of this block
    from typing import Any

# What the first reading does, for a sensor with `start`.
START_OFF, START_THEN_UPDATE, START_ONLY = 0, 1, 2
_SEQUENCES = list, tuple


class Parameters:
    """The `p` that a model's functions receive: one attribute for each parameter."""

    def __init__(self, values: dict) -> None:
        for name, value in values.items():
            setattr(self, name, value)


def vector(values: "Any") -> "Any":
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
    """What linear and nonlinear models share. validation.py has the options and their defaults."""

    states: tuple
    inputs: tuple
    increments: tuple
    feedback: tuple
    angles: tuple
    optional: tuple
    sensors: list
    x: list
    P: "Any"
    Q: "Any"
    parameters: dict
    outputs: dict
    units: dict
    gate: "float | None"
    patience: int
    dt: "float | None"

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

    # A subclass's methods: f, h, each of them with its Jacobian, Q and R.
    advance: "Any"
    expect: "Any"
    transition: "Any"
    observation: "Any"
    process_noise: "Any"
    reading_noise: "Any"

    def __init__(self, **options: "Any") -> None:
        _validation().complete(self, options)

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

    def process_factors(self, x: "Any", u: "Any", dt: float) -> tuple:
        """U and D of the process noise, factored again only when it changes."""
        Q = self.process_noise(x, u, dt)
        if self._factored[0] != Q:
            Q = square(Q)
            if self._factored[0] != Q:
                self._factored = Q, ud.factor(Q)
        return self._factored[1]

    def functions(self) -> list:
        """Among other things, all that the user wrote and that may call `math`."""
        found = list(self.__dict__.values()) + list(self.outputs.values())
        for sensor in self.sensors:
            found += [sensor.measure, sensor.R] + list(sensor.start.values())
        return found

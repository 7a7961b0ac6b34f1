"""What every model has: names, parameters, sensors, noise and a start."""

import microbayes
from microbayes import checks, ud
from microbayes.checks import square as square
from microbayes.checks import vector as vector
from microbayes.domain import OUTSIDE, at_a_made_up_point

if False:  # for the type checker; MicroPython keeps nothing of this block
    from collections.abc import Callable, Sequence
    from typing import Any, TypeVar

    from microbayes.shapes import (
        Covariance,
        Factors,
        Function,
        Matrix,
        Names,
        Noise,
        Numbers,
        OfState,
        Range,
        Values,
        Vector,
    )

    Copied = TypeVar("Copied")
    Kind = TypeVar("Kind", bound="Model")

# What the first reading does, for a sensor with `start`.
START_OFF, START_THEN_UPDATE, START_ONLY = 0, 1, 2


def copy_of(original: "Copied") -> "Copied":
    other = object.__new__(type(original))
    for name, value in original.__dict__.items():
        setattr(other, name, value)
    return other


class Parameters:
    """The `p` that a model's functions receive: one attribute for each parameter."""

    def __init__(self, values: "dict[str, float]") -> None:
        for name, value in values.items():
            setattr(self, name, value)


class Sensor:
    """Readings that `measure(x, known, p)` predicts together, with noise `R` or `R(known, p)`."""

    # Set by the model: where the readings and the known values stand in z.
    first: int
    places: range
    known_at: "list[int]"
    has_sources: bool  # whether the known values tell apart, say, beacons
    is_constraint = False
    # Set by microbayes.sampling.customise.
    likelihood: "Callable[..., float] | None" = None
    proposal: "Callable[..., tuple[Values, float]] | None" = None
    prepare: "Callable[..., object] | None" = None
    novelty: "Callable[..., float] | None" = None
    search: "Function | None" = None

    def __init__(
        self,
        readings: "Names",
        measure: "Function",
        R: "Noise",
        known: "Names" = (),
        start: "dict[str, OfState] | None" = None,
        *,
        valid: "Range | Sequence[Range] | Callable[..., Any] | None" = None,
        misfit: "Callable[..., float] | None" = None,
        restart: "Callable[..., dict[str, tuple[float, float]] | None] | None" = None,
        missing: "float | None" = None,
        delay: "float | Callable[..., float] | None" = None,
        rules: "Callable[..., Any] | Sequence[Callable[..., Any]]" = (),
    ) -> None:
        self.readings: tuple[str, ...] = tuple(vector(readings))
        self.measure = measure
        self.R = checks.numbers("R", R)
        self.known: tuple[str, ...] = tuple(vector(known))
        self.start = start or {}
        self.valid, self.misfit, self.restart = valid, misfit, restart
        self.judges_itself = bool(misfit or restart)
        self.missing, self.delay, self.rules = missing, delay, vector(rules)


def needs_error_state(sensor: Sensor, inputs: "Sequence[str]") -> bool:
    knows_an_input = any(name in inputs for name in sensor.known)
    return knows_an_input or sensor.is_constraint or sensor.delay is not None or bool(sensor.rules)


class Model:
    """What linear and nonlinear models share. Each of those gives the methods at the end."""

    # Set by microbayes.sampling.customise.
    draw_prior: "Function | None" = None
    # Set by microbayes.limits.check.
    bounded: "Any" = ()
    # The settings that microbayes.calibration takes, and what it makes of them.
    calibration: "dict[str, float]" = {}
    corrections: "Any" = ()
    has_error_state = geographic = False

    def __init__(
        self,
        *,
        states: "Names",
        sensors: "Sensor | Sequence[Sensor]",
        Q: "Noise",
        x: "Values | None" = None,
        P: "Noise | None" = None,
        inputs: "Names" = (),
        increments: "Names" = (),
        feedback: "Names" = (),
        angles: "Names" = (),
        optional: "Names" = (),
        parameters: "dict[str, float] | None" = None,
        outputs: "dict[str, OfState] | None" = None,
        units: "dict[str, str] | None" = None,
        gate: "float | None" = None,
        patience: int = 5,
        dt: "float | None" = 1.0,
        bounds: "dict[str, Range] | None" = None,
        precise: "Names" = (),
        filter: str = "kalman",
        geographic: bool = False,
        **unknown: object,
    ) -> None:
        for name in unknown:
            raise TypeError(f"a model takes no option {name!r}")
        self.states: tuple[str, ...] = tuple(vector(states))
        self.inputs: tuple[str, ...] = tuple(vector(inputs))
        self.increments: tuple[str, ...] = tuple(vector(increments))
        self.feedback: tuple[str, ...] = tuple(vector(feedback))
        self.angles: tuple[str, ...] = tuple(vector(angles))
        self.optional: tuple[str, ...] = tuple(vector(optional))
        self.parameters, self.outputs = dict(parameters or {}), dict(outputs or {})
        self.units, self.gate, self.patience, self.dt = dict(units or {}), gate, patience, dt
        self.bounds, self.filter, self.geographic = (
            bounds or {},
            filter,
            geographic or self.geographic,
        )
        self.precise: tuple[str, ...] = tuple(vector(precise))
        self._place(vector(sensors))
        self._check_names()
        self.angle_states = [k for k, name in enumerate(self.states) if name in self.angles]
        self.feedback_at = [self.readings.index(name) for name in self.feedback]
        n = len(self.states)
        column = vector(checks.numbers("x", [0] * n if x is None else x))
        self.x: Vector = [v[0] if isinstance(v, list) and len(v) == 1 else v for v in column]
        self.P = checks.numbers("P", [1] * n if P is None else P)
        self.Q = checks.numbers("Q", Q)
        # Whether nothing moves when dt is 0.
        self.timed = not (self.increments or self._is_fixed())
        # Each STATE_sd that was set, by the state's place.
        self.spreads: dict[int, float] = {}
        self.starting = START_ONLY if any(sensor.start for sensor in self.sensors) else START_OFF
        self._factored: tuple[object, Factors] = None, ([], [])
        self._change(self.parameters)

    def _place(self, sensors: "Sequence[Sensor]") -> None:
        """Give each reading and each known value its place in z."""
        if not (self.states and sensors and all(isinstance(s, Sensor) for s in sensors)):
            raise ValueError(
                "a model needs a state, and sensors=[Sensor(readings, measure, R), ...]"
            )
        # Copies, since a sensor's place belongs to this model.
        self.sensors = [copy_of(sensor) for sensor in sensors]
        self._judges_itself = any(sensor.judges_itself for sensor in sensors)
        self.readings: tuple[str, ...] = ()
        self.known: tuple[str, ...] = ()
        for sensor in self.sensors:
            if needs_error_state(sensor, ()) and not self.has_error_state:
                raise ValueError("a delay, a rule or a constraint needs Model(move=...)")
            sensor.first, sensor.has_sources = len(self.readings), bool(sensor.known)
            self.readings += sensor.readings
            sensor.places = range(sensor.first, len(self.readings))
            self.known += tuple([name for name in sensor.known if name not in self.known])
        for sensor in self.sensors:
            sensor.known_at = [len(self.readings) + self.known.index(name) for name in sensor.known]

    def _check_names(self) -> None:
        columns = self.inputs + self.readings + self.known
        results = self.states + tuple(self.outputs)
        checks.distinct(columns + ("t",))
        checks.distinct(self.states + tuple(self.parameters) + ("gate", "patience"))
        checks.distinct(results + ("t",))
        checks.among("increments", self.increments, self.inputs)
        checks.among("feedback", self.feedback, self.readings)
        checks.among("angles", self.angles, results + self.readings)
        checks.among("optional", self.optional, columns)
        if self.geographic:
            checks.among("geographic", ("east", "north"), self.readings)
            checks.among("geographic", ("east", "north"), results)
        checks.among("precise", self.precise, self.states)
        for sensor in self.sensors:
            checks.among("start", sensor.start, self.states)

    @property
    def is_watched(self) -> bool:
        """Whether its filters keep a microbayes.health.Health."""
        return self.gate is not None or self._judges_itself

    @property
    def started(self) -> "list[str]":
        """The states that a first reading starts."""
        return [name for s in self.sensors for name in (self.states if s.search else s.start)]

    def using(self: "Kind", **values: float) -> "Kind":
        """A copy with other parameters, starting states, STATE_sd, gate or patience."""
        model = copy_of(self)
        model._change(values)
        return model

    def _change(self, values: "dict[str, float]") -> None:
        self.x, self.spreads = list(self.x), dict(self.spreads)
        self.parameters = dict(self.parameters)
        for name, value in values.items():
            self._set(name, checks.numbers(name, 0 if name == "gate" and value is None else value))
        self.p = Parameters(self.parameters)
        if (self.gate or 0) < 0 or self.patience < 0:
            raise ValueError("gate and patience must be 0 or more")
        checks.count("x", self.x, len(self.states))
        if self.bounds or any(sensor.valid is not None for sensor in self.sensors):
            from microbayes.limits import check as check_limits

            check_limits(self)
        for sensor in self.sensors:
            if sensor.judges_itself:
                from microbayes.hooks import check as check_hooks

                check_hooks(self, sensor)
        self._check_functions([0.01] * len(self.inputs + self.feedback), self.dt or 0.01)
        checks.covariance("P", self.P(self.p) if callable(self.P) else self.P, len(self.states))

    def _set(self, name: str, value: object) -> None:
        if not isinstance(value, float):
            raise ValueError(f"{name} must be one number")
        if name in self.parameters:
            self.parameters[name] = value
        elif name in self.states:
            self.x[self.states.index(name)] = value
            if name in self.started:
                self.starting = START_OFF
        elif name.endswith("_sd") and name[:-3] in self.states:
            if value < 0:
                raise ValueError(f"{name} is a standard deviation and must be 0 or more")
            self.spreads[self.states.index(name[:-3])] = value
            if name[:-3] in self.started:
                self.starting = min(self.starting, START_THEN_UPDATE)
        elif name == "gate":
            self.gate = value
        elif name == "patience":
            self.patience = int(value)
        elif microbayes.calibration.is_setting(self, name):
            self.calibration = dict(self.calibration)
            self.calibration[name] = value
            self.corrections = microbayes.calibration.corrections(self, self.calibration)
        else:
            names = tuple(self.parameters) + self.states + ("STATE_sd", "gate", "patience")
            raise ValueError(f"the model has no {name!r}. It takes: " + ", ".join(names))

    def _check_functions(self, u: "Vector", dt: float) -> None:
        """Check what each function gives at a made-up point."""
        n, x = len(self.states), self.x
        self._try(checks.count, "the result of move", self.advance, (x, u, dt), n)
        self._try(checks.covariance, "Q", self.process_noise, (x, u, dt), n)
        for sensor in self.sensors:
            m, known = len(sensor.readings), [1.0] * len(sensor.known)
            self._try(checks.count, "the result of measure", self.expect, (sensor, x, known), m)
            self._try(checks.covariance, "R", self.reading_noise, (sensor, known), m, True)

    def _try(
        self,
        check: "Callable[..., object]",
        name: str,
        function: "Callable[..., object]",
        arguments: "tuple[object, ...]",
        *size: object,
    ) -> None:
        """Check a function's result, unless the arguments are outside its domain."""
        result = at_a_made_up_point(function, arguments)
        if result is not OUTSIDE and not any(isinstance(v, complex) for v in vector(result)):
            check(name, result, *size)

    def prior(self) -> "Matrix":
        """The covariance before any reading."""
        P = square(self.P(self.p) if callable(self.P) else self.P)
        for k, spread in self.spreads.items():
            for i in range(len(P)):
                P[i][k] = P[k][i] = 0.0
            P[k][k] = spread * spread
        return P

    def process_factors(self, x: "Numbers | None", u: "Numbers", dt: float) -> "Factors":
        """U and D of the process noise, factored again only when it changes."""
        Q, (last, factors) = self.process_noise(x, u, dt), self._factored
        if last != Q and last != square(Q):
            factors = self.factors_of(square(Q))
            self._factored = square(Q), factors
        return factors

    def factors_of(self, Q: "Matrix") -> "Factors":
        try:
            return ud.factor(Q, ud.strict_pivot)
        except ArithmeticError:
            return ud.factor(microbayes.singular.padded(Q))

    def apply(self, function: "OfState", values: "Numbers") -> float:
        """An output or a starting guess."""
        return function(values, self.p)

    def evaluate(self, function: "Callable[..., Any]", *arguments: object) -> "Any":
        """Any other function whose last argument is `p`."""
        return function(*(arguments + (self.p,)))

    def prepared(self, sensor: Sensor, z: "Vector", known: "Vector") -> "Any":
        """What the sensor's likelihood and search get for z."""
        return sensor.prepare(z, known, self.p) if sensor.prepare else z

    def functions(self) -> "list[Any]":
        """Among other things, all that the user wrote and that may call `math`."""
        found = list(self.__dict__.values()) + list(self.outputs.values())
        for sensor in self.sensors:
            found += list(sensor.__dict__.values()) + list(sensor.start.values())
        return found

    def _is_fixed(self) -> bool:
        """Whether a step is the same whatever its dt."""
        return False

    if False:  # for the type checker: what each kind of model gives

        def advance(self, x: "Numbers", u: "Numbers", dt: float) -> "Numbers":
            """The next state."""

        def transition(self, x: "Numbers", u: "Numbers", dt: float) -> "tuple[Vector, Matrix]":
            """The next state, and the Jacobian F."""

        def process_noise(self, x: "Numbers | None", u: "Numbers", dt: float) -> "Covariance":
            """Q. Given no x, it raises TypeError if Q depends on the state."""

        def expect(self, sensor: Sensor, x: "Numbers", known: "Numbers") -> "Numbers":
            """A sensor's expected readings."""

        def observation(
            self, sensor: Sensor, x: "Numbers", known: "Numbers"
        ) -> "tuple[Vector, Matrix]":
            """The expected readings, and the Jacobian H."""

        def reading_noise(self, sensor: Sensor, known: "Numbers") -> "Covariance":
            """R."""

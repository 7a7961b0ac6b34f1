"""A model with rotations, memory, noisy inputs, constraints, late readings or a slow covariance.

`Model(...)` gives one when it is asked for any of these. docs/error-state.md describes them.
"""

from microbayes import checks, nonlinear, rotations
from microbayes.base import wrap
from microbayes.domain import OUTSIDE, at_a_made_up_point
from microbayes.model import Sensor, vector

if False:  # for the type checker; MicroPython keeps nothing of this block
    from collections.abc import Callable, Sequence
    from typing import Any

    from microbayes.shapes import Covariance, Matrix, Names, Numbers, Vector

    # Of (x, z, u, dt, p). It may give None.
    Hook = Callable[..., Any]


class Constraint(Sensor):
    """`errors(x, z, u, dt, p)` gives pairs: a value that should be 0, and its variance."""

    is_constraint = True

    def __init__(
        self,
        errors: "Hook",
        readings: "Names" = (),
        measure: "Callable[..., Any] | None" = None,
        R: "Any" = None,
        **options: "Any",
    ) -> None:
        """`measure` and `R` only tell `simulate` what the readings are like."""
        count = 1 if isinstance(readings, str) else len(readings)
        self.errors, self.is_described = errors, bool(measure) or not count
        measure = measure or (lambda x, known, p: [0.0] * count)
        super().__init__(readings, measure, R or (lambda known, p: [1.0] * count), **options)


def _in_order(names: "tuple[str, ...]", variances: "Any") -> "Any":
    if not isinstance(variances, dict):
        return variances
    checks.among("a dict of variances", variances, names)
    return [variances.get(name, 0.0) for name in names]


def _by_name(names: "tuple[str, ...]", source: "Any") -> "Any":
    """Lets variances, or a function that gives them, be a dict in which 0 goes without saying."""
    if callable(source):
        return lambda *arguments: _in_order(names, source(*arguments))
    return _in_order(names, source)


class ErrorStateModel(nonlinear.Model):
    """The error has a number for each state in `uncertain`: none for memory, nor a rotation's w."""

    has_error_state = True

    def __init__(
        self,
        *,
        states: "Names",
        Q: "Any" = None,
        P: "Any" = None,
        rotations: "Sequence[Any]" = (),
        memory: "Names" = (),
        input_noise: "Any" = None,
        every: int = 1,
        **options: "Any",
    ) -> None:
        if hasattr(self, "states"):  # CPython initialises twice what another class's __new__ made
            return
        if not (isinstance(every, int) and every > 0):
            raise ValueError("every is a count of steps: give a whole number from 1")
        if options.get("bounds"):
            raise ValueError("an error-state model takes no bounds: clamp the state in a rule")
        names: tuple[str, ...] = tuple(vector(states))  # type: ignore[arg-type]
        self.memory: tuple[str, ...] = tuple(vector(memory))  # type: ignore[arg-type]
        self.every = every
        self._arrange(names, rotations)
        if options.get("x") is None:
            options["x"] = [float(k in self.rotation_at) for k in range(len(names))]
        options["x"] = _in_order(names, options["x"])
        driving = [tuple(vector(options.get(kind, ()))) for kind in ("inputs", "feedback")]
        self.driving = driving[0] + driving[1]
        self._written = [Q, P, input_noise]
        self.input_noise = checks.numbers("input_noise", _by_name(self.driving, input_noise))
        P = [float(k in self.uncertain) for k in range(len(names))] if P is None else P
        super().__init__(states=names, Q=_by_name(names, Q or {}), P=_by_name(names, P), **options)

    def _arrange(self, states: "tuple[str, ...]", groups: "Sequence[Any]") -> None:
        checks.among("memory", self.memory, states)
        self.rotation_at: list[int] = []
        for group in [groups] if groups and isinstance(groups[0], str) else groups:
            k = states.index(group[0]) if group[0] in states else -1
            if len(group) != 4 or states[k : k + 4] != tuple(group):
                raise ValueError(f"a rotation is four states in a row, w first, but one is {group}")
            self.rotation_at.append(k)
        self.uncertain = [
            k for k, name in enumerate(states) if not (k in self.rotation_at or name in self.memory)
        ]
        if not self.uncertain:
            raise ValueError("a model needs a state that is not memory")

    def _place(self, sensors: "Sequence[Sensor]") -> None:
        """A known value that is an input has its place after z."""
        super()._place(sensors)
        self.known = tuple([name for name in self.known if name not in self.inputs])
        columns = self.readings + self.known + self.inputs
        for sensor in self.sensors:
            sensor.known_at = [columns.index(name) for name in sensor.known]
            sensor.has_sources = any(
                name in self.known and name not in self.optional for name in sensor.known
            )
            if sensor.judges_itself and not sensor.readings:
                raise ValueError("misfit and restart need readings: use a rule")
        self.shows_inputs = any(name in self.inputs for s in self.sensors for name in s.known)
        self.constraints: list[Any] = [s for s in self.sensors if s.is_constraint]
        if any(constraint.delay is not None for constraint in self.constraints):
            raise ValueError("a constraint takes no delay: use a Sensor")
        # The sensors whose readings need not be of the same moment as P.
        self.late = [
            sensor
            for sensor in self.sensors
            if not sensor.is_constraint and (sensor.delay is not None or self.every > 1)
        ]

    def _check_functions(self, u: "Vector", dt: float) -> None:
        n, x = len(self.states), self.x
        for k in self.rotation_at:
            if not any(x[k : k + 4]):
                raise ValueError(f"a rotation cannot be all 0: start {self.states[k]} at 1")
            x[k : k + 4] = rotations.unit(x[k : k + 4])
        self._try(checks.count, "the result of move", self.advance, (x, u, dt), n)
        self._try(checks.covariance, "Q", self.process_noise, (x, u, dt), n)
        Q = at_a_made_up_point(self.process_noise, (x, u, dt))
        self.is_noise_linked = Q is OUTSIDE or isinstance(vector(Q)[0], (list, tuple))
        if self.input_noise is not None:
            self._try(checks.count, "input_noise", self.input_variances, (x, u, dt), len(u))
        for sensor in self.sensors:
            self._check_sensor(sensor, u, dt)

    def _check_sensor(self, sensor: "Any", u: "Vector", dt: float) -> None:
        m, known = len(sensor.readings), [1.0] * len(sensor.known)
        given = self.x, [1.0] * m + known, u, dt, self.p
        if m:
            self._try(
                checks.count, "the result of measure", self.expect, (sensor, self.x, known), m
            )
            self._try(checks.covariance, "R", self.reading_noise, (sensor, known), m, True)
        if sensor.is_constraint:
            self._try(_check_errors, "a constraint", sensor.errors, given, m)
        for rule in sensor.rules:
            self._try(_check_rule, "a rule", rule, given, self)
        if not self.delay_of(sensor) >= 0:
            raise ValueError("a delay is how many seconds late a reading comes: give 0 or more")

    def functions(self) -> "list[Any]":
        rules = [rule for sensor in self.sensors for rule in sensor.rules]
        return super().functions() + self._written + rules

    def input_variances(self, x: "Numbers", u: "Numbers", dt: float) -> "Numbers":
        noise = self.input_noise
        return vector(noise(x, u, dt, self.p) if callable(noise) else noise)

    def delay_of(self, sensor: Sensor) -> float:
        return sensor.delay(self.p) if callable(sensor.delay) else sensor.delay or 0.0

    def consult(self, function: "Callable[..., Any]", *arguments: object) -> "Any":
        """Like `on_any_numbers`, for a function that gives None or more than numbers."""
        return self.on_any_numbers(function, *arguments)


def _check_errors(name: str, pairs: "Any", readings: int) -> None:
    if pairs is not None:
        for pair in vector(pairs):
            checks.count(f"each value and variance that {name} gives", pair, 2)
        if readings and len(pairs) > readings:
            raise ValueError(f"{name} cannot give more errors than it has readings")


def _check_rule(name: str, result: "Any", model: ErrorStateModel) -> None:
    if result is not None:
        if not isinstance(result, dict):
            raise ValueError(f"{name} must give a dict of states, or None")
        checks.among(name, result, model.states)
        for state, given in result.items():
            if state in model.memory:
                checks.count(f"what {name} gives for {state}", given, 1)
            else:
                checks.count(f"the value and variance that {name} gives for {state}", given, 2)


def shifted(model: ErrorStateModel, x: "Numbers", error: "Numbers") -> "Vector":
    """x, moved by an error."""
    moved, change = list(x), spread(model, error)
    for k in model.uncertain:
        moved[k] += change[k]
    for k in model.rotation_at:
        turn = [1.0] + [0.5 * angle for angle in change[k + 1 : k + 4]]
        moved[k : k + 4] = rotations.unit(rotations.product(turn, x[k : k + 4]))
    return moved


def difference(model: ErrorStateModel, after: "Numbers", before: "Numbers") -> "Vector":
    """The small error that leads from one state to the other."""
    change = [a - b for a, b in zip(after, before)]
    for k in model.angle_states:
        change[k] = wrap(change[k])
    for k in model.rotation_at:
        turn = rotations.product(after[k : k + 4], rotations.inverse(before[k : k + 4]))
        change[k + 1 : k + 4] = [2 * part for part in turn[1:]]
    return [change[k] for k in model.uncertain]


def spread(model: ErrorStateModel, error: "Numbers") -> "Vector":
    """With an entry for each state."""
    entries = [0.0] * len(model.states)
    for i, k in enumerate(model.uncertain):
        entries[k] = error[i]
    return entries


def of_errors(model: ErrorStateModel, covariance: "Covariance") -> "Matrix":
    """Without the rows and columns of the states that have no error."""
    matrix = checks.square(covariance)
    return [[matrix[i][k] for k in model.uncertain] for i in model.uncertain]

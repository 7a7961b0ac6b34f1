"""What the twin's filters share: the calls, starting, the gate and the counters."""

import copy
import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from microbayes.base import MISSING, RECOVERED, REJECTED, USED
from microbayes.desktop import Portable
from microbayes.domain import out_of_domain
from microbayes.model import START_OFF, START_ONLY, Model, Sensor
from microbayes_host.twin.evaluation import Evaluator
from microbayes_host.twin.guards import OfTheModel
from microbayes_host.twin.shapes import Stack, Values, Vector
from microbayes_host.twin.watching import Motion, Watching, whole_set

SomeFilter = TypeVar("SomeFilter", bound="Filter")


class Row(NamedTuple):
    """A row of a log. Its u and dt lead up to it."""

    first: bool  # of a run
    z: Vector
    u: Vector
    dt: float


class Seen(NamedTuple):
    """A sensor with at least one reading."""

    sensor: Sensor
    present: list[int]  # which of its readings
    z: list[float]  # all its readings, NaN where missing
    known: list[float]


def wrap(angles: np.ndarray) -> np.ndarray:
    return angles - math.tau * np.round(angles / math.tau)


def _values(name: str, values: Values, names: Sequence[str], blank: float) -> list[float]:
    if values is None:
        return [blank] * len(names)
    if isinstance(values, np.ndarray):
        if values.dtype == float and values.shape == (len(names),):
            return values.tolist()
        return _values(name, values.ravel().tolist(), names, blank)
    if isinstance(values, int | float | np.number):
        values = [values]
    if len(values) != len(names):
        hint = ". A time goes by its name, as in dt=0.1" if name == "u" and len(values) == 1 else ""
        raise ValueError(f"{name} needs {len(names)} value(s): {', '.join(names) or 'none'}{hint}")
    return [math.nan if value is None else float(value) for value in values]


class Filter(Watching, Portable):
    """Decides what a step does. A subclass gives the algebra, in the abstract methods.

    A step replaces attributes and never changes one in place, so `copy.copy` is a snapshot.
    """

    B = Q = H = R = q = r = gate = patience = dt = OfTheModel()

    takes_error_state = False

    def __init__(self, model: Model) -> None:
        if model.has_error_state and not self.takes_error_state:
            raise ValueError("an error-state model needs the KalmanFilter")
        self.model, self.evaluator = model, Evaluator(model)
        self.reset()

    def reset(self) -> None:
        model = self.model
        self.skipped = self.rejected = self.recovered = self.refused = 0
        self.log_likelihood = 0.0
        self.outcomes = [MISSING] * len(model.readings)
        self.refusal: Exception | None = None
        self._forget_records()
        self._feedback = [0.0] * len(model.feedback)
        self._starting = model.starting

    def set(self, **values: float) -> None:
        self.model = self.model.using(**values)
        self.evaluator = type(self.evaluator)(self.model)
        if self._starting or values.keys() - {*self.model.parameters, "gate", "patience"}:
            self.reset()

    @property
    def x(self) -> Vector:
        return self._x

    @x.setter
    def x(self, values: Vector) -> None:
        names = self.model.states
        if type(values) is not np.ndarray or values.shape != (len(names),) or values.dtype != float:
            values = np.array(_values("x", values, names, math.nan))
        self._x = values

    def __copy__(self: SomeFilter) -> SomeFilter:
        other = object.__new__(type(self))
        other.__dict__ = self.__dict__.copy()
        return other

    def snapshot(self: SomeFilter) -> SomeFilter:
        return copy.copy(self)

    @property
    def outputs(self) -> dict[str, float]:
        x = self.x.tolist()
        return {name: self.evaluator.apply(f, x) for name, f in self.model.outputs.items()}

    def predict(self, u: Values = None, dt: float | None = None) -> bool:
        return self._attempt(None, self._motion(u, dt))

    def update(self, z: Values) -> bool:
        return self._attempt(self._readings(z), None)

    def step(self, z: Values, u: Values = None, dt: float | None = None) -> bool:
        return self._attempt(self._readings(z), self._motion(u, dt))

    def _readings(self, z: Values) -> list[float]:
        values = _values("z", z, self.model.readings + self.model.known, math.nan)
        return self._calibrated(self.model.readings, self.evaluator.without_invalid(values))

    def _calibrated(self, names: Sequence[str], values: list[float]) -> list[float]:
        return self.evaluator.calibrated(names, values) if self.model.calibration else values

    def _motion(self, u: Values, dt: float | None) -> Motion:
        dt = self.model.dt if dt is None else dt
        if dt is None:
            raise ValueError("this model needs dt: the seconds since the last step")
        names = self.model.inputs
        return self._calibrated(names, _values("u", u, names, 0.0)), float(dt)

    def _attempt(self, z: list[float] | None, motion: Motion | None) -> bool:
        before = self.__dict__.copy()
        try:
            self._step(z, motion)
        except Exception as error:
            self.__dict__ = before
            if not out_of_domain(error):
                raise
            self.refused += 1
            self.refusal = error
            return False
        return True

    def _step(self, z: list[float] | None, motion: Motion | None) -> None:
        model = self.model
        if motion and not (motion[1] >= 0 and math.isfinite(motion[1] + sum(motion[0]))):
            raise ArithmeticError("dt is negative, or dt or an input is not a finite number")
        outcomes = [MISSING] * len(model.readings)
        rule = self._starting
        started = z is not None and rule != START_OFF and self._try_to_start(z, outcomes)
        self._last_call = motion, started
        if motion and not started and self._moves(motion[1]):
            self._predict(motion[0] + self._fed_back(z), motion[1])
        if z is not None:
            self.outcomes = outcomes
            self._begin_judging(z)
            self._update([] if started and rule == START_ONLY else self.seen(z))
        else:
            self._without_readings()
        self._finish()
        if model.is_watched:
            self._review(z, motion, started)
        if model.bounded:
            self._keep_inside()
        if z is not None:
            self._record(z)

    def _fed_back(self, z: list[float] | None) -> list[float]:
        return self._feedback

    def _without_readings(self) -> None:
        """In place of the update, in a step that only predicts."""

    def _inside(self, states: np.ndarray) -> np.ndarray:
        states = states.copy()
        for k, low, high in self.model.bounded:
            states[..., k] = np.clip(states[..., k], low, high)
        return states

    def _keep_inside(self) -> None:
        self._x = self._inside(self.x)

    def _moves(self, dt: float) -> bool:
        return dt > 0 or not self.model.timed

    def _try_to_start(self, z: list[float], outcomes: list[int]) -> bool:
        for sensor in self.model.sensors:
            places = slice(sensor.first, sensor.first + len(sensor.readings))
            if (sensor.start or sensor.search) and (readings := whole_set(sensor, z[places])):
                x = self.x.copy()
                for name, guess in sensor.start.items():
                    x[self.model.states.index(name)] = self.evaluator.apply(guess, readings)
                self._start(x)
                outcomes[places] = [USED * math.isfinite(value) for value in z[places]]
                self._starting = START_OFF
                return True
        return False

    def seen(self, z: list[float]) -> list[Seen]:
        seen = []
        for sensor in self.model.sensors:
            readings = z[sensor.first : sensor.places.stop]
            present = list(range(len(readings)))
            if not math.isfinite(sum(readings)):
                present = [j for j in present if math.isfinite(readings[j])]
            known = [z[k] for k in sensor.known_at] if sensor.known else []
            if present and math.isfinite(sum(known)):
                seen.append(Seen(sensor, present, readings, known))
        return seen

    def _record(self, z: list[float]) -> None:
        outcomes = self.outcomes
        if outcomes.count(USED) < len(outcomes):
            self.skipped += outcomes.count(MISSING)
            self.rejected += outcomes.count(REJECTED)
            self.recovered += outcomes.count(RECOVERED)
        self._feedback = self._feedback and self._held(self._feedback, z)

    def _held(self, feedback: list[float], z: list[float]) -> list[float]:
        """The last value of each reading that feeds back, once z has come."""
        now = [z[k] for k in self.model.feedback_at]
        if math.isfinite(sum(now)):
            return now
        return [
            new if math.isfinite(new) else last for new, last in zip(now, feedback, strict=True)
        ]

    def wrapped(self, states: np.ndarray) -> np.ndarray:
        """States or differences of states, with the angles among them wrapped."""
        if angles := self.model.angle_states:
            states = states.copy()
            states[..., angles] = wrap(states[..., angles])
        return states

    def difference(self, after: Stack, before: Stack) -> Stack:
        """The error that leads from one state to another."""
        return self.wrapped(after - before)

    def shifted(self, x: Vector, error: Vector) -> Vector:
        return self.wrapped(x + error)

    def _residuals(
        self, sensor: Sensor, z: list[float] | Stack, expected: np.ndarray
    ) -> np.ndarray:
        residuals = z - expected
        for j, name in enumerate(sensor.readings if self.model.angles else ()):
            if name in self.model.angles:
                residuals[..., j] = wrap(residuals[..., j])
        return residuals

    @abstractmethod
    def _start(self, x: Vector) -> None:
        """Move the estimate to where the first readings put it."""

    @abstractmethod
    def _predict(self, u: list[float], dt: float) -> None:
        """`u` ends with the readings that feed back."""

    @abstractmethod
    def _update(self, seen: list[Seen]) -> None:
        """Put each reading to `_judge`, and use those that pass."""

    @abstractmethod
    def _finish(self) -> None:
        """Settle x, or raise an ArithmeticError to refuse the step."""

"""Evaluates a model for the twin: Jacobians, noise matrices, and all particles at once."""

import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf

from microbayes.domain import out_of_domain
from microbayes.generic_math import GenericMath
from microbayes.linear import LinearModel
from microbayes.model import Model, Parameters, Sensor
from microbayes_host.twin.jets import Column, Jet, value_of
from microbayes_host.twin.rounding import Rounding

# The least variance that a state can have.
FLOOR = 1e-36


def as_matrix(values: Any) -> np.ndarray:
    """From a matrix, a list of variances or one variance."""
    array = np.array(values, dtype=float, ndmin=1)
    return np.diag(array) if array.ndim == 1 else array


def require_covariance(matrix: np.ndarray, name: str) -> np.ndarray:
    """Return the matrix with FLOOR added, if it is positive semi-definite but for rounding."""
    n = len(matrix)
    matrix = matrix + FLOOR * _identity(n)
    if dpotrf(matrix * _slack(n))[1] or not np.isfinite(matrix).all():
        raise ArithmeticError(f"{name} is not positive semi-definite")
    return matrix


def _as_process_noise(values: Any) -> np.ndarray:
    return require_covariance(as_matrix(values), "Q")


_as_floats = functools.partial(np.array, dtype=float)


@functools.cache
def _identity(n: int) -> np.ndarray:
    return np.eye(n)


@functools.cache
def _slack(n: int) -> np.ndarray:
    return 1 + 5e-4 * np.eye(n)


class Evaluator:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.rounding: Rounding | None = None
        self._generic_math = GenericMath(model.functions())
        self._constants: dict[Any, tuple[Any, np.ndarray]] = {}
        self._axes = list(np.eye(len(model.states)))

    def rounded(self, rounding: Rounding) -> "Evaluator":
        """One whose every operation is disturbed."""
        other = copy.copy(self)
        other.rounding, other.model = rounding, copy.copy(self.model)
        other.model.p = Parameters(
            {k: rounding.number(v) for k, v in self.model.parameters.items()}
        )
        return other

    def transition(self, x: np.ndarray, u: list[float], dt: float) -> tuple[np.ndarray, np.ndarray]:
        """The next state, and F."""
        model = self.model
        if not isinstance(model, LinearModel):
            return self._linearise(lambda x: model.advance(x, *self._numbers(u, dt)), x, True)
        F = self._matrix("F", model.F, dt)
        return (F.dot(x) + self._matrix("B", model.B, dt).dot(u) if model.B else F.dot(x)), F

    def observation(
        self, sensor: Sensor, x: np.ndarray, known: list[float]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The expected readings, and H."""
        model = self.model
        if not isinstance(model, LinearModel):
            return self._linearise(
                lambda x: model.expect(sensor, x, *self._numbers(known)), x, False
            )
        H = self._matrix("H", model.H, known)
        return H.dot(x), H

    def process_noise(self, x: np.ndarray | None, u: list[float], dt: float) -> np.ndarray:
        values = self.model.Q
        if callable(values):
            values = self._call(self.model.process_noise, x if x is None else x.tolist(), u, dt)
        Q = self._remembered("Q", values, _as_process_noise)
        return self.rounding.symmetric(Q) if self.rounding else Q

    def reading_noise(self, sensor: Sensor, known: list[float]) -> np.ndarray:
        if self.rounding:
            values = self._call(functools.partial(self.model.reading_noise, sensor), known)
            return self.rounding.symmetric(as_matrix(values))
        return self._remembered(sensor, self.model.reading_noise(sensor, known), as_matrix)

    def apply(self, function: Callable[..., float], values: Sequence[float]) -> float:
        """An output or a starting guess: a function of (values, p)."""
        return float(self._call(lambda values: function(values, self.model.p), list(values)))

    def advance_all(self, X: np.ndarray, u: list[float], dt: float) -> np.ndarray:
        """f for each row of X. A row outside the model's domain becomes NaN."""
        if isinstance(self.model, LinearModel):
            # The matrices once, since a continuous model's are costly.
            push, F = self.transition(np.zeros(X.shape[1]), u, dt)
            moved = X @ F.T + push
            return self.rounding.array(moved) if self.rounding else moved
        return self.each(lambda x: self.model.advance(x, *self._numbers(u, dt)), X, X.shape[1])

    def expect_all(self, sensor: Sensor, X: np.ndarray, known: list[float]) -> np.ndarray:
        width = len(sensor.readings)
        return self.each(lambda x: self.model.expect(sensor, x, *self._numbers(known)), X, width)

    def each(self, function: Callable[..., Any], X: np.ndarray, width: int) -> np.ndarray:
        """A function of the state for each row of X: at once if it allows that, else one by one."""
        results = np.empty((len(X), width))
        with self._generic_math:
            if not self.rounding:
                try:
                    with np.errstate(divide="raise", invalid="raise", over="raise"):
                        for k, column in enumerate(function([c.view(Column) for c in X.T])):
                            results[:, k] = column
                    return results
                except (TypeError, ValueError, ArithmeticError):
                    pass
            for i, x in enumerate(X.tolist()):
                try:
                    results[i] = [float(value) for value in function(*self._numbers(x))]
                except Exception as error:
                    if not out_of_domain(error):
                        raise
                    results[i] = np.nan
        return results

    def _numbers(self, *groups: Any) -> tuple[Any, ...]:
        if not self.rounding:
            return groups
        number = self.rounding.number
        return tuple(
            [number(v) for v in g] if isinstance(g, list) else g if g is None else number(g)
            for g in groups
        )

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if not self.rounding:
            return function(*arguments)
        with self._generic_math:
            return function(*self._numbers(*arguments))

    def _remembered(self, key: Any, values: Any, convert: Callable[..., np.ndarray]) -> np.ndarray:
        """Convert only what differs from last time. Comparing lists is the cheaper of the two."""
        last = self._constants.get(key)
        if last is None or last[0] != values:
            kept = (
                [r[:] if type(r) is list else r for r in values] if type(values) is list else values
            )
            last = self._constants[key] = kept, convert(values)
        return last[1]

    def _matrix(self, name: str, source: Any, argument: Any) -> np.ndarray:
        if callable(source):
            source = self._call(lambda argument: source(argument, self.model.p), argument)
        matrix = self._remembered(name, source, _as_floats)
        return self.rounding.array(matrix) if self.rounding else matrix

    def _linearise(
        self, function: Callable[..., Any], x: np.ndarray, in_motion: bool
    ) -> tuple[Any, Any]:
        (values,) = self._numbers(x.tolist())
        with self._generic_math:
            results = function(
                [Jet(*pair, in_motion) for pair in zip(values, self._axes, strict=True)]
            )
        rows = np.array([r.gradient if type(r) is Jet else np.zeros(len(x)) for r in results])
        values = np.array([float(value_of(result)) for result in results])
        return values, self.rounding.array(rows) if self.rounding else rows

"""Evaluates a model for the twin: Jacobians, noise matrices, and all particles at once."""

import copy
import functools
import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from typing import TypeVar, cast

import numpy as np
from scipy.linalg.lapack import dpotrf

from microbayes.checks import listed
from microbayes.domain import out_of_domain
from microbayes.generic_math import GenericMath
from microbayes.limits import OPEN, valid_ranges
from microbayes.linear import LinearModel
from microbayes.model import Model, Parameters, Sensor
from microbayes_host.twin.columns import Column
from microbayes_host.twin.jets import Jet, Number, jets_at, value_of
from microbayes_host.twin.rounding import Rounding
from microbayes_host.twin.shapes import Matrix, Noise, Stack, Vector

# The least variance that a state can have.
FLOOR = 1e-36

Result = TypeVar("Result")
Numbers = TypeVar("Numbers", bound=Number)


def as_matrix(values: Noise) -> Matrix:
    """From a matrix, a list of variances or one variance."""
    array = np.array(values, dtype=float, ndmin=1)
    return np.diag(array) if array.ndim == 1 else array


def require_covariance(matrix: Matrix, name: str) -> Matrix:
    """Return the matrix with FLOOR added, if it is positive semi-definite but for rounding."""
    n = len(matrix)
    matrix = matrix + FLOOR * _identity(n)
    if dpotrf(matrix * _slack(n))[1] or not np.isfinite(matrix).all():
        raise ArithmeticError(f"{name} is not positive semi-definite")
    return matrix


def _as_process_noise(values: Noise) -> Matrix:
    array = np.array(values, dtype=float, ndmin=1)
    if array.ndim == 1 and min(variances := array.tolist()) >= 0 and sum(variances) < math.inf:
        matrix = np.zeros((len(array), len(array)))
        matrix.ravel()[:: len(array) + 1] = array + FLOOR
        return matrix
    try:
        return require_covariance(as_matrix(array), "Q")
    except ArithmeticError:
        return require_covariance(padded(as_matrix(array), 2.0**-23), "Q")


def padded(matrices: Stack, epsilon: float) -> Stack:
    """Each variance gains the rounding error of the largest one that it is linked to."""
    n = matrices.shape[-1]
    linked = np.where(matrices != 0, matrices.diagonal(0, -2, -1)[..., None, :], 0.0)
    return matrices + 8 * n * epsilon * linked.max(axis=-1, initial=0.0)[..., None] * _identity(n)


def _as_floats(values: Noise) -> Matrix:
    return np.array(values, dtype=float, ndmin=2)


@functools.cache
def _identity(n: int) -> Matrix:
    return np.eye(n)


@functools.cache
def _slack(n: int) -> Matrix:
    return 1 + 5e-4 * np.eye(n)


def _as_on_any_board(low: float, high: float) -> tuple[float, float]:
    """A reading that is at a limit stays so when both are rounded to float32."""
    rounded = np.clip([low, high], -OPEN, OPEN).astype(np.float32).tolist()
    return min(low, rounded[0]), max(high, rounded[1])


class Evaluator:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.rounding: Rounding | None = None
        self.generic_math = GenericMath(model.functions())
        self.is_linear = isinstance(model, LinearModel)
        self._constants: dict[str | Sensor, tuple[object, Matrix]] = {}
        self._valid = [
            (k, *_as_on_any_board(*ends))
            for sensor in model.sensors
            if sensor.valid is not None
            for k, ends in zip(sensor.places, valid_ranges(sensor, model.p), strict=True)
        ]

    def rounded(self, rounding: Rounding) -> "Evaluator":
        """One whose every operation is disturbed."""
        other = copy.copy(self)
        other.rounding, other.model = rounding, copy.copy(self.model)
        other.model.p = Parameters(
            {k: rounding.number(v) for k, v in self.model.parameters.items()}
        )
        return other

    def without_invalid(self, z: list[float]) -> list[float]:
        """With NaN for each reading outside its sensor's `valid`."""
        for k, low, high in self._valid:
            if not low <= z[k] <= high:
                z = [*z[:k], math.nan, *z[k + 1 :]]
        return z

    def transition(self, x: Vector, u: list[float], dt: float) -> tuple[Vector, Matrix]:
        """The next state, and F."""
        return self.linearise(None, x, [*u, dt])

    def observation(self, sensor: Sensor, x: Vector, known: list[float]) -> tuple[Vector, Matrix]:
        """The expected readings, and H."""
        return self.linearise(sensor, x, known)

    def expected(
        self, sensor: Sensor | None, x: Sequence[Numbers], given: Sequence[Number]
    ) -> Sequence[Numbers]:
        """A sensor's h, given its known values. With no sensor, f, given u and then dt."""
        # A model is typed for floats, which every kind of number passes for.
        model, state, values = self.model, cast(list[float], x), cast(list[float], given)
        if sensor:
            return cast(list[Numbers], model.expect(sensor, state, values))
        return cast(list[Numbers], model.advance(state, values[:-1], values[-1]))

    def linearise(
        self, sensor: Sensor | None, x: Vector, given: list[float]
    ) -> tuple[Vector, Matrix]:
        """What `expected` gives, and its Jacobian."""
        model = self.model
        if not isinstance(model, LinearModel):
            return self._on_jets(sensor, x, given)
        if sensor:
            H = self._matrix("H", model.H, given)
            return H.dot(x), H
        F = self._matrix("F", model.F, given[-1])
        if model.B:
            return F.dot(x) + self._matrix("B", model.B, given[-1]).dot(given[:-1]), F
        return F.dot(x), F

    def process_noise(self, x: Vector | None, u: list[float], dt: float) -> Matrix:
        values = self.model.Q
        if callable(values):
            values = self.call(self.model.process_noise, x if x is None else x.tolist(), u, dt)
        Q = self._remembered("Q", values, _as_process_noise)
        if not self.rounding:
            return Q
        Q, sd = self.rounding.symmetric(Q), np.sqrt(np.abs(Q.diagonal()))
        # Rounding decides whether a device pads a Q that is all but singular.
        is_singular = np.linalg.eigvalsh(Q / sd / sd[:, None])[0] < 1e-4
        return padded(Q, self.rounding.epsilon) if is_singular else Q

    def reading_noise(self, sensor: Sensor, known: list[float]) -> Matrix:
        if self.rounding:
            values = self.call(functools.partial(self.model.reading_noise, sensor), known)
            return self.rounding.symmetric(as_matrix(values))
        return self._remembered(sensor, self.model.reading_noise(sensor, known), as_matrix)

    def apply(self, function: Callable[..., float], values: Sequence[float]) -> float:
        """An output or a starting guess: a function of (values, p)."""
        if not self.rounding:
            return float(function(list(values), self.model.p))
        return float(self.call(lambda values: function(values, self.model.p), list(values)))

    def advance_all(self, X: Stack, u: list[float], dt: float) -> Stack:
        """f for each row of X. A row outside the model's domain becomes NaN."""
        if isinstance(self.model, LinearModel):
            # The matrices once, since a continuous model's are costly.
            push, F = self.transition(np.zeros(X.shape[1]), u, dt)
            moved = X @ F.T + push
            return self.disturbed(moved)
        return self.each(lambda x: self.expected(None, x, self.numbers([*u, dt])), X, X.shape[1])

    def expect_all(self, sensor: Sensor, X: Stack, known: list[float]) -> Stack:
        width = len(sensor.readings)
        return self.each(lambda x: self.expected(sensor, x, self.numbers(known)), X, width)

    def each(self, function: Callable[..., Sequence[float]], X: Stack, width: int) -> Stack:
        """A function of the state for each row of X: at once if it allows that, else one by one."""
        results = np.empty((len(X), width))
        if not self.rounding:
            errors = np.errstate(divide="raise", invalid="raise", over="raise")
            with suppress(TypeError, ValueError, ArithmeticError), self.generic_math, errors:
                for k, column in enumerate(function([c.view(Column) for c in X.T])):
                    results[:, k] = column
                return results
        with self.generic_math if self.rounding else nullcontext():
            for i, x in enumerate(X.tolist()):
                try:
                    results[i] = [float(value) for value in function(self.numbers(x))]
                except Exception as error:
                    if not out_of_domain(error):
                        raise
                    results[i] = np.nan
        return results

    def numbers(self, values: list[float]) -> list[float]:
        rounding = self.rounding
        return [rounding.number(value) for value in values] if rounding else values

    def disturbed(self, values: Matrix) -> Matrix:
        return self.rounding.array(values) if self.rounding else values

    def calibrated(self, names: Sequence[str], values: list[float]) -> list[float]:
        """The readings or the inputs, as the model's calibration corrects them."""
        settings, raw = self.model.calibration, dict(zip(names, self.numbers(values), strict=False))
        corrected = [
            sum(
                factor * (raw[other] - settings.get(f"{other}_offset", 0.0))
                for other in names
                if (factor := settings.get(f"{name}_from_{other}", name == other))
            )
            for name in names
        ]
        return [*map(float, corrected), *values[len(names) :]]

    def call(
        self, function: Callable[..., Result], *arguments: list[float] | float | None
    ) -> Result:
        if not self.rounding:
            return function(*arguments)
        number = self.rounding.number
        disturbed = [
            self.numbers(a) if isinstance(a, list) else a if a is None else number(a)
            for a in arguments
        ]
        with self.generic_math:
            return function(*disturbed)

    def _remembered(
        self, key: str | Sensor, values: Noise, convert: Callable[[Noise], Matrix]
    ) -> Matrix:
        """Convert only what differs from last time. Comparing lists is the cheaper of the two."""
        last = self._constants.get(key)
        if last is None or last[0] != values:
            kept = (
                [r[:] if type(r) is list else r for r in values] if type(values) is list else values
            )
            last = self._constants[key] = kept, convert(values)
        return last[1]

    def _matrix(
        self, name: str, source: Noise | Callable[..., Noise], argument: list[float] | float
    ) -> Matrix:
        if callable(source):
            function = source
            source = listed(self.call(lambda argument: function(argument, self.model.p), argument))
        matrix = self._remembered(name, source, _as_floats)
        return self.disturbed(matrix)

    def _on_jets(
        self, sensor: Sensor | None, x: Vector, given: list[float]
    ) -> tuple[Vector, Matrix]:
        jets = jets_at(self.numbers(x.tolist()), in_motion=sensor is None)
        results = self.generic_math.run(self.expected, sensor, jets, self.numbers(given))
        rows = np.array([r.gradient if type(r) is Jet else np.zeros(len(x)) for r in results])
        values = np.array([value_of(result) for result in results], dtype=float)
        return values, self.disturbed(rows)

"""The particle loops, vectorised with ulab over the same arrays.

A step that ulab cannot do (a model that branches on the state, a particle outside the model's
domain) is done again by the plain loop, so the results are the same.
"""

from math import isfinite, pi

from ulab import numpy as np

from microbayes.base import wrap
from microbayes.cloud import IMPOSSIBLE, Cloud, floats
from microbayes.draws import BLOCK, TABLE
from microbayes.generic_math import GenericMath

if False:  # for the type checker; MicroPython keeps nothing of this block
    from collections.abc import Callable, Sequence

    from microbayes.base import Call
    from microbayes.model import Model, Sensor
    from microbayes.shapes import Column, Indices, Vector

_RENAMED = {"atan2": "arctan2", "min": "minimum", "max": "maximum"}


def _array(a: "Lanes | float") -> "np.ndarray | float":
    # As a float: ulab would give a small integer an 8-bit type.
    return a.array if isinstance(a, Lanes) else float(a)


class Lanes:
    """One value for each particle. Unlike a bare array, it refuses `if` and is never changed."""

    rank = 2

    def __init__(self, array: "np.ndarray") -> None:
        self.array = array

    def __add__(self, b: "Lanes | float") -> "Lanes":
        return Lanes(self.array + _array(b))

    def __sub__(self, b: "Lanes | float") -> "Lanes":
        return Lanes(self.array - _array(b))

    def __rsub__(self, a: float) -> "Lanes":
        return Lanes(-self.array + _array(a))

    def __mul__(self, b: "Lanes | float") -> "Lanes":
        return Lanes(self.array * _array(b))

    def __truediv__(self, b: "Lanes | float") -> "Lanes":
        return Lanes(self.array / _array(b))

    def __rtruediv__(self, a: float) -> "Lanes":
        return Lanes(np.full(len(self.array), _array(a)) / self.array)

    def __pow__(self, b: "Lanes | float") -> "Lanes":
        return self * self if type(b) is int and b == 2 else Lanes(self.array ** _array(b))

    def __neg__(self) -> "Lanes":
        return Lanes(-self.array)

    def __abs__(self) -> "Lanes":
        return Lanes(abs(self.array))

    def __bool__(self, *_: object) -> bool:
        raise TypeError("each particle has its own answer")

    __eq__ = __ne__ = __bool__
    __radd__ = __add__
    __rmul__ = __mul__

    def math(self, name: str, values: "Sequence[Lanes | float]") -> "Lanes":
        vectorised = getattr(np, _RENAMED.get(name, name), None)
        if not vectorised or len(values) != (2 if name in _RENAMED else 1):
            raise TypeError("ulab has no " + name)
        return Lanes(vectorised(*[_array(value) for value in values]))


def _wrap(angles: "np.ndarray") -> "np.ndarray":
    if -pi <= np.min(angles) and np.max(angles) <= pi:
        return angles
    return angles - np.floor(angles / (2 * pi) + 0.5) * (2 * pi)


def _take(values: "np.ndarray", indices: "Indices") -> "np.ndarray":
    if hasattr(np, "take"):
        return np.take(values, indices)
    return np.array([values[i] for i in indices])


class UlabCloud(Cloud):
    def __init__(self, model: "Model", n: int) -> None:
        super().__init__(model, n)
        self._math = GenericMath(model.functions())
        self._table = np.frombuffer(TABLE, dtype=np.int16)
        self._views = {
            id(values): np.frombuffer(values, dtype=np.float)
            for values in self.states + self.earlier + self.residuals + [self.scores]
        }
        self._logs = np.frombuffer(self.log_weights, dtype=np.float)
        self._weights = np.frombuffer(self.weights, dtype=np.float)
        self._zeros = floats(n)

    def _view(self, values: "Column") -> "np.ndarray":
        return self._views.get(id(values), values)

    def fill(self, values: "Column", value: float) -> None:
        if value:
            np.frombuffer(values, dtype=np.float)[:] = value
        else:
            values[:] = self._zeros

    def draw(self, columns: int) -> None:
        table, blocks = self._table, []
        for first in range(0, self.n, BLOCK):
            size = min(BLOCK, self.n - first)
            for _ in range(columns):
                a, b = self.generator.places()
                blocks.append(table[a : a + size] + table[b : b + size])
        if self.n > BLOCK:
            blocks = [np.concatenate(tuple(blocks[j::columns])) for j in range(columns)]
        self.draws[:columns] = blocks

    def normalise(self, scores: "Column | None" = None) -> float:
        updated = self._logs + self._view(scores) if scores else self._logs
        heaviest = np.argmax(updated)
        peak = updated[heaviest]
        if peak > IMPOSSIBLE / 2:
            self._logs[:] = np.maximum(updated - peak, IMPOSSIBLE)
            self._weights[:] = weights = np.exp(self._logs)
            self.heaviest = heaviest
            self.total = total = np.sum(weights)
            self.ess = total * total / np.dot(weights, weights)
        return peak

    def _move_each(self, model: "Model", u: "Vector", dt: float, resampled: bool) -> None:
        noise = self.shared_noise(model, u, dt)
        before = [self._view(values) for values in self.earlier[:-1]]
        if resampled:
            before = [_take(values, self.ancestors) for values in before]
        after = self._evaluate(lambda x: model.advance(x, u, dt), before) if noise else None
        if not (noise and after):
            super()._move_each(model, u, dt, resampled)
            return
        draws: list[np.ndarray] = self.draws
        for k, values in enumerate(after):
            for j, scale in noise[k]:
                values = draws[j] * scale + values
            self._view(self.states[k])[:] = _wrap(values) if k in model.angle_states else values

    def compare(self, model: "Model", sensor: "Sensor", call: "Call") -> None:
        states, known = [self._view(values) for values in self.states], call.known(sensor)
        expected = self._evaluate(lambda x: model.expect(sensor, x, known), states)
        if not expected:
            super().compare(model, sensor, call)
            return
        for k, values in zip(sensor.places, expected):
            if call.present[k]:
                residuals = self._view(self.residuals[k])
                residuals[:] = call.z[k]
                residuals -= values
                if model.readings[k] in model.angles:
                    residuals[:] = _wrap(residuals)

    def _evaluate(
        self, function: "Callable[..., Sequence[Lanes | float]]", states: "list[np.ndarray]"
    ) -> "list[np.ndarray] | None":
        """The model on all particles at once, or None if the plain loop must do it."""
        try:
            with self._math:
                results = function([Lanes(values) for values in states])
            arrays = [
                r.array if isinstance(r, Lanes) else np.full(self.n, float(r)) for r in results
            ]
        except (TypeError, ValueError, ArithmeticError, IndexError):
            return None
        # A dot product is the quickest way to find a NaN, and takes two arrays at a time.
        total = 0.0
        for k in range(0, len(arrays), 2):
            total += np.dot(arrays[k], arrays[min(k + 1, len(arrays) - 1)])
        return arrays if isfinite(total) else None

    def _add_squares(self, scale: float, residuals: "Column") -> None:
        scores, values = self._view(self.scores), self._view(residuals)
        scores += values * scale * values

    def mean(self, values: "Column", is_angle: bool = False) -> float:
        if is_angle:
            centre = values[self.heaviest]
            return wrap(centre + self.mean(self.deviations(values, centre, True)))
        return np.dot(self._weights, self._view(values)) / self.total

    def deviations(self, values: "Column", centre: float, is_angle: bool = False) -> "Column":
        return _wrap(self._view(values) - centre) if is_angle else self._view(values) - centre

    def mean_product(self, first: "Column", second: "Column") -> float:
        return np.dot(self._weights * self._view(first), self._view(second)) / self.total

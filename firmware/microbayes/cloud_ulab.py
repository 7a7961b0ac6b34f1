"""The particle loops, vectorised with ulab over the same arrays.

A step that ulab cannot do (a model that branches on the state, a particle outside the model's
domain) is done again by the plain loop, so the results are the same.
"""

from math import isfinite, pi

from ulab import numpy as np

from microbayes.base import wrap
from microbayes.cloud import IMPOSSIBLE, Cloud, floats
from microbayes.draws import BLOCK, TABLE
from microbayes.rebind import Rebinding

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_RENAMED = {"atan2": "arctan2", "min": "minimum", "max": "maximum"}


def _array(a: "Any") -> "Any":
    # As a float: ulab would give a small integer an 8-bit type.
    return a.array if type(a) is Lanes else float(a)


class Lanes:
    """One value for each particle. Unlike a bare array, it refuses `if` and is never changed."""

    def __init__(self, array: "Any") -> None:
        self.array = array

    def __add__(self, b: "Any") -> "Lanes":
        return Lanes(self.array + _array(b))

    def __sub__(self, b: "Any") -> "Lanes":
        return Lanes(self.array - _array(b))

    def __rsub__(self, a: "Any") -> "Lanes":
        return Lanes(-self.array + _array(a))

    def __mul__(self, b: "Any") -> "Lanes":
        return Lanes(self.array * _array(b))

    def __truediv__(self, b: "Any") -> "Lanes":
        return Lanes(self.array / _array(b))

    def __rtruediv__(self, a: "Any") -> "Lanes":
        return Lanes(np.full(len(self.array), _array(a)) / self.array)

    def __pow__(self, b: "Any") -> "Lanes":
        return self * self if type(b) is int and b == 2 else Lanes(self.array ** _array(b))

    def __neg__(self) -> "Lanes":
        return Lanes(-self.array)

    def __abs__(self) -> "Lanes":
        return Lanes(abs(self.array))

    def __bool__(self, *_: "Any") -> bool:
        raise TypeError

    __eq__ = __ne__ = __bool__
    __radd__ = __add__
    __rmul__ = __mul__


def _replace(name: str, original: "Callable") -> "Callable":
    vectorised = getattr(np, _RENAMED.get(name, name), None)

    def function(*values: "Any") -> "Any":
        if not any(type(value) is Lanes for value in values):
            return original(*values)
        if not vectorised or len(values) != (2 if name in _RENAMED else 1):
            raise TypeError
        return Lanes(vectorised(*[_array(value) for value in values]))

    return function


def _wrap(angles: "Any") -> "Any":
    if -pi <= np.min(angles) and np.max(angles) <= pi:
        return angles
    return angles - np.floor(angles / (2 * pi) + 0.5) * (2 * pi)


def _take(values: "Any", indices: "Any") -> "Any":
    if hasattr(np, "take"):
        return np.take(values, indices)
    return np.array([values[i] for i in indices])


class UlabCloud(Cloud):
    def __init__(self, model: "Any", n: int) -> None:
        super().__init__(model, n)
        self._rebinding = Rebinding(model.functions(), _replace)
        self._table = np.frombuffer(TABLE, dtype=np.int16)
        self._views = {
            id(values): np.frombuffer(values, dtype=np.float)
            for values in self.states + self.earlier + self.residuals + [self.scores]
        }
        self._logs = np.frombuffer(self.log_weights, dtype=np.float)
        self._weights = np.frombuffer(self.weights, dtype=np.float)
        self._zeros = floats(n)

    def _view(self, values: "Any") -> "Any":
        return self._views.get(id(values), values)

    def fill(self, values: "Any", value: float) -> None:
        if value:
            np.frombuffer(values, dtype=np.float)[:] = value
        else:
            values[:] = self._zeros

    def draw(self, generator: "Any", columns: int) -> None:
        table, blocks = self._table, []
        for first in range(0, self.n, BLOCK):
            size = min(BLOCK, self.n - first)
            for _ in range(columns):
                a, b = generator.places()
                blocks.append(table[a : a + size] + table[b : b + size])
        if self.n > BLOCK:
            blocks = [np.concatenate(tuple(blocks[j::columns])) for j in range(columns)]
        self.draws[:columns] = blocks

    def normalise(self, scores: "Any" = None) -> float:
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

    def move(self, model: "Any", u: list, dt: float, resampled: bool) -> None:
        noise = self.shared_noise(model, u, dt)
        before = [self._view(values) for values in self.earlier[:-1]]
        if resampled:
            before = [_take(values, self.ancestors) for values in before]
        after = noise and self._evaluate(lambda x: model.advance(x, u, dt), before)
        if not (noise and after):
            super().move(model, u, dt, resampled)
            return
        for k, values in enumerate(after):
            for j, scale in noise[k]:
                values = self.draws[j] * scale + values
            self._view(self.states[k])[:] = _wrap(values) if k in model.angle_states else values

    def compare(self, model: "Any", sensor: "Any", z: list, known: list) -> None:
        states = [self._view(values) for values in self.states]
        expected = self._evaluate(lambda x: model.expect(sensor, x, known), states)
        if not expected:
            super().compare(model, sensor, z, known)
            return
        for j, name in enumerate(sensor.readings):
            if z[j] is not None:
                residuals = self._view(self.residuals[j])
                residuals[:] = z[j]
                residuals -= expected[j]
                if name in model.angles:
                    residuals[:] = _wrap(residuals)

    def _evaluate(self, function: "Callable", states: list) -> "list | None":
        """The model on all particles at once, or None if the plain loop must do it."""
        try:
            with self._rebinding:
                results = function([Lanes(values) for values in states])
            arrays = [r.array if type(r) is Lanes else np.full(self.n, float(r)) for r in results]
        except (TypeError, ValueError, ArithmeticError):
            return None
        # A dot product is the quickest way to find a NaN, and takes two arrays at a time.
        total = 0.0
        for k in range(0, len(arrays), 2):
            total += np.dot(arrays[k], arrays[min(k + 1, len(arrays) - 1)])
        return arrays if isfinite(total) else None

    def score(self, residuals: "Any", r: float) -> None:
        scores, residuals = self._view(self.scores), self._view(residuals)
        scores += residuals * (-0.5 / r) * residuals

    def mean(self, values: "Any", is_angle: bool = False) -> float:
        if is_angle:
            centre = values[self.heaviest]
            return wrap(centre + self.mean(self.deviations(values, centre, True)))
        return np.dot(self._weights, self._view(values)) / self.total

    def deviations(self, values: "Any", centre: float, is_angle: bool = False) -> "Any":
        return _wrap(self._view(values) - centre) if is_angle else self._view(values) - centre

    def mean_product(self, first: "Any", second: "Any") -> float:
        return np.dot(self._weights * self._view(first), self._view(second)) / self.total

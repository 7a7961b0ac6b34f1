"""The particle loops, vectorised with ulab over the same arrays.

A step that ulab cannot do (a model that branches on the state, a particle outside the model's
domain) is done again by the plain loop, so the results are the same.
"""

from math import isfinite, pi

from ulab import numpy as np

from microbayes.base import wrap
from microbayes.cloud import IMPOSSIBLE, Cloud
from microbayes.draws import BLOCK, PRIME, TABLE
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


def _view(values: "Any") -> "Any":
    return values if type(values) is np.ndarray else np.frombuffer(values, dtype=np.float)


class UlabCloud(Cloud):
    def __init__(self, model: "Any", n: int) -> None:
        super().__init__(model, n)
        self._rebinding = Rebinding(model.functions(), _replace)
        self._weights = _view(self.weights)
        self._draws = [np.frombuffer(draws, dtype=np.int16) for draws in self.draws]
        self._table = np.array(TABLE, dtype=np.int16)
        self._lanes = np.arange(min(n, BLOCK), dtype=np.float)

    def fill(self, values: "Any", value: float) -> None:
        _view(values)[:] = value

    def draw(self, generator: "Any", j: int) -> None:
        for first in range(0, self.n, BLOCK):
            lanes = self._lanes[: min(BLOCK, self.n - first)]
            self._draws[j][first : first + len(lanes)] = self._walk(
                lanes, *generator.walk()
            ) + self._walk(lanes, *generator.walk())

    def _walk(self, lanes: "Any", place: int, stride: int) -> "Any":
        # Whole numbers under 2**16, so floats hold them exactly.
        places = lanes * float(stride) + float(place)
        places -= np.floor((places + 0.5) / float(PRIME)) * float(PRIME)
        return _take(self._table, np.array(places, dtype=np.uint8))

    def normalise(self, scores: "Any" = None) -> float:
        logs = _view(self.log_weights)
        updated = logs + _view(scores) if scores else logs
        heaviest = np.argmax(updated)
        peak = updated[heaviest]
        if peak > IMPOSSIBLE / 2:
            logs[:] = np.maximum(updated - peak, IMPOSSIBLE)
            self._weights[:] = weights = np.exp(logs)
            self.heaviest, self.total = heaviest, np.sum(weights)
            self.ess = self.total * self.total / np.dot(weights, weights)
        return peak

    def move(self, model: "Any", u: list, dt: float, resampled: bool) -> None:
        noise = self.shared_noise(model, u, dt)
        before = [_view(values) for values in self.earlier[:-1]]
        if resampled:
            ancestors = np.frombuffer(self.ancestors, dtype=np.uint16)
            before = [_take(values, ancestors) for values in before]
        after = noise and self._evaluate(lambda x: model.advance(x, u, dt), before)
        if not (noise and after):
            super().move(model, u, dt, resampled)
            return
        for k, values in enumerate(after):
            for j, scale in noise[k]:
                values = self._draws[j] * scale + values
            _view(self.states[k])[:] = _wrap(values) if k in model.angle_states else values

    def compare(self, model: "Any", sensor: "Any", z: list, known: list) -> None:
        states = [_view(values) for values in self.states]
        expected = self._evaluate(lambda x: model.expect(sensor, x, known), states)
        if not expected:
            super().compare(model, sensor, z, known)
            return
        for j, name in enumerate(sensor.readings):
            if z[j] is not None:
                residuals = -expected[j] + z[j]
                _view(self.residuals[j])[:] = (
                    _wrap(residuals) if name in model.angles else residuals
                )

    def _evaluate(self, function: "Callable", states: list) -> "list | None":
        """The model on all particles at once, or None if the plain loop must do it."""
        try:
            with self._rebinding:
                results = function([Lanes(values) for values in states])
            arrays = [r.array if type(r) is Lanes else np.full(self.n, float(r)) for r in results]
        except (TypeError, ValueError, ArithmeticError):
            return None
        return arrays if isfinite(sum(np.sum(values) for values in arrays)) else None

    def score(self, residuals: "Any", r: float) -> None:
        scores, residuals = _view(self.scores), _view(residuals)
        scores += residuals * (-0.5 / r) * residuals

    def mean(self, values: "Any", is_angle: bool = False) -> float:
        if is_angle:
            centre = values[self.heaviest]
            return wrap(centre + self.mean(self.deviations(values, centre, True)))
        return np.dot(self._weights, _view(values)) / self.total

    def deviations(self, values: "Any", centre: float, is_angle: bool = False) -> "Any":
        return _wrap(_view(values) - centre) if is_angle else _view(values) - centre

    def mean_product(self, first: "Any", second: "Any") -> float:
        return np.dot(self._weights * _view(first), _view(second)) / self.total

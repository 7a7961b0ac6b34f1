"""Imitates a coarser float by disturbing each result at random, to learn how much it matters."""

import math
import operator
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike


class Rounding:
    """Multiplies numbers by 1 + e, with e uniform within `epsilon` of zero."""

    def __init__(self, epsilon: float, seed: int) -> None:
        self.epsilon = epsilon
        self._random = np.random.default_rng(seed)

    def number(self, value: float) -> "Rounded":
        result = Rounded(float(value) * (1 + self.epsilon * (2 * self._random.random() - 1)))
        result.rounding = self
        return result

    def array(self, values: ArrayLike, epsilon: float | None = None) -> np.ndarray:
        error = self._random.uniform(-1, 1, np.shape(values)) * (epsilon or self.epsilon)
        return np.asarray(values) * (1 + error)

    def symmetric(self, matrix: np.ndarray, epsilon: float | None = None) -> np.ndarray:
        upper = np.triu(self.array(matrix, epsilon))
        return upper + np.triu(upper, 1).swapaxes(-1, -2)


def _rounded(operation: Callable[..., float], reflected: bool = False) -> Callable[..., float]:
    def method(self: "Rounded", *others: float) -> float:
        if not all(isinstance(other, int | float) for other in others):
            return NotImplemented
        values = [float(value) for value in (self, *others)]
        result = operation(*(reversed(values) if reflected else values))
        return self.rounding.number(result) if isinstance(result, float) else result

    return method


class Rounded(float):
    """A float whose arithmetic is disturbed, so that cancellation inside a model shows."""

    rounding: Rounding
    rank = 1

    def math(self, name: str, values: Sequence[float]) -> float:
        if name in ("min", "max"):
            return min(values) if name == "min" else max(values)
        if name == "round":
            return round(values[0])
        result = getattr(math, name)(*values)
        return self.rounding.number(result) if isinstance(result, float) else result

    __add__ = __radd__ = _rounded(operator.add)
    __mul__ = __rmul__ = _rounded(operator.mul)
    __sub__, __rsub__ = _rounded(operator.sub), _rounded(operator.sub, True)
    __truediv__, __rtruediv__ = _rounded(operator.truediv), _rounded(operator.truediv, True)
    __pow__, __rpow__ = _rounded(operator.pow), _rounded(operator.pow, True)
    __mod__, __rmod__ = _rounded(operator.mod), _rounded(operator.mod, True)
    __neg__ = _rounded(operator.neg)
    __abs__ = _rounded(operator.abs)

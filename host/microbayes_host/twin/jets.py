"""The numbers that the twin runs a model on: with a gradient, or one for each particle."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from microbayes.generic_math import evaluate


def value_of(a: Any) -> Any:
    return a.value if type(a) is Jet else a


class Jet:
    """A value with its gradient with respect to the state."""

    __slots__ = ("value", "gradient", "in_motion")
    __array_ufunc__ = None
    rank = 3

    def __init__(self, value: float, gradient: np.ndarray, in_motion: bool) -> None:
        self.value = value
        self.gradient = gradient
        # In the motion, a square root counts as flat at 0; in a sensor, it refuses the step.
        self.in_motion = in_motion

    def _like(self, value: float, gradient: np.ndarray) -> "Jet":
        return Jet(value, gradient, self.in_motion)

    def math(self, name: str, values: Sequence[Any]) -> Any:
        if name in ("min", "max"):
            return (min if name == "min" else max)(values)
        if name == "hypot":
            return evaluate("sqrt", [sum(value * value for value in values)])
        if name == "pow" and type(values[1]) is float and values[1] == 0.5:
            return evaluate("sqrt", values[:1])
        if name not in _PARTIALS:
            raise TypeError(f"math.{name} has no derivative here")
        plain = [value_of(value) for value in values]
        result = evaluate(name, plain)
        if name == "sqrt" and result == 0 and not self.in_motion:
            raise ZeroDivisionError("a square root has no derivative at 0")
        terms = [
            value.gradient * partial(*plain)
            for value, partial in zip(values, _PARTIALS[name], strict=False)
            if type(value) is Jet
        ]
        return self._like(result, sum(terms[1:], terms[0]))

    def __add__(self, b: Any) -> "Jet":
        if type(b) is Jet:
            return self._like(self.value + b.value, self.gradient + b.gradient)
        return self._like(self.value + b, self.gradient)

    def __sub__(self, b: Any) -> "Jet":
        if type(b) is Jet:
            return self._like(self.value - b.value, self.gradient - b.gradient)
        return self._like(self.value - b, self.gradient)

    def __rsub__(self, a: float) -> "Jet":
        return self._like(a - self.value, -self.gradient)

    def __mul__(self, b: Any) -> "Jet":
        if type(b) is Jet:
            return self._like(
                self.value * b.value, self.gradient * b.value + b.gradient * self.value
            )
        return self._like(self.value * b, self.gradient * b)

    def __truediv__(self, b: Any) -> "Jet":
        return self * (1 / b)

    def __rtruediv__(self, a: float) -> "Jet":
        return self._like(a / self.value, self.gradient * (-a / self.value / self.value))

    def __pow__(self, b: Any) -> "Jet":
        return self.math("pow", (self, b))

    def __floordiv__(self, b: Any) -> float:
        return self.value // value_of(b)

    def __float__(self) -> float:
        raise TypeError(
            "float(), int() and round() of a state have no derivative. "
            "Use math.floor, or --filter particle --engine plain"
        )

    __int__ = __index__ = __round__ = __float__

    def __rpow__(self, a: float) -> "Jet":
        return self.math("pow", (a, self))

    def __mod__(self, b: Any) -> "Jet":
        return self - b * (self.value // value_of(b))

    def __neg__(self) -> "Jet":
        return self._like(-self.value, -self.gradient)

    def __pos__(self) -> "Jet":
        return self

    def __abs__(self) -> "Jet":
        return self.math("fabs", (self,))

    def __bool__(self) -> bool:
        return bool(self.value)

    def __eq__(self, b: Any) -> bool:
        return self.value == value_of(b)

    def __lt__(self, b: Any) -> bool:
        return self.value < value_of(b)

    def __le__(self, b: Any) -> bool:
        return self.value <= value_of(b)

    def __gt__(self, b: Any) -> bool:
        return self.value > value_of(b)

    def __ge__(self, b: Any) -> bool:
        return self.value >= value_of(b)

    __radd__ = __add__
    __rmul__ = __mul__


class Column(np.ndarray):
    """One state of every particle. `a += b` makes a new one, as it does for a float."""

    rank = 2

    def math(self, name: str, values: Sequence[Any]) -> Any:
        if name in ("min", "max"):
            return functools.reduce(np.minimum if name == "min" else np.maximum, values)
        if name == "hypot":
            return np.sqrt(sum(value * value for value in values))
        function = getattr(np, name, None)
        if not isinstance(function, np.ufunc) or function.nin != len(values):
            raise TypeError(f"NumPy has no {name}")
        return function(*values)

    __iadd__ = np.ndarray.__add__  # type: ignore[assignment]
    __isub__ = np.ndarray.__sub__  # type: ignore[assignment]
    __imul__ = np.ndarray.__mul__  # type: ignore[assignment]
    __itruediv__ = np.ndarray.__truediv__  # type: ignore[assignment]
    __imod__ = np.ndarray.__mod__  # type: ignore[assignment]
    __ipow__ = np.ndarray.__pow__  # type: ignore[assignment]


def _root_slope(a: float) -> float:
    return a and 1 / (2 * math.sqrt(a))


def _flat(*_: float) -> float:
    return 0.0


# For each function, its derivative by each argument.
_PARTIALS: dict[str, tuple[Callable[..., float], ...]] = {
    "sin": (math.cos,),
    "cos": (lambda a: -math.sin(a),),
    "tan": (lambda a: math.cos(a) ** -2,),
    "asin": (lambda a: 1 / math.sqrt(1 - a * a),),
    "acos": (lambda a: -1 / math.sqrt(1 - a * a),),
    "atan": (lambda a: 1 / (1 + a * a),),
    "atan2": (lambda y, x: x / (x * x + y * y), lambda y, x: -y / (x * x + y * y)),
    "sinh": (math.cosh,),
    "cosh": (math.sinh,),
    "tanh": (lambda a: 1 - evaluate("tanh", [a]) ** 2,),
    "exp": (math.exp,),
    "log": (
        lambda a, base=math.e: 1 / (a * math.log(base)),
        lambda a, base: -math.log(a) / (base * math.log(base) ** 2),
    ),
    "log2": (lambda a: 1 / (a * math.log(2)),),
    "log10": (lambda a: 1 / (a * math.log(10)),),
    "sqrt": (_root_slope,),
    "pow": (
        lambda a, b: b and b * math.pow(a, b - 1),
        lambda a, b: math.pow(a, b) * math.log(a),
    ),
    "fabs": (lambda a: math.copysign(1, a),),
    "copysign": (lambda a, b: math.copysign(1, a) * math.copysign(1, b), _flat),
    "fmod": (lambda a, b: 1.0, lambda a, b: -math.trunc(a / b)),
    "radians": (lambda a: math.pi / 180,),
    "degrees": (lambda a: 180 / math.pi,),
    "floor": (_flat,),
    "ceil": (_flat,),
    "trunc": (_flat,),
}

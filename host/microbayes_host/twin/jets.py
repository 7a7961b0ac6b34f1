"""The number that carries its gradient through a model, which gives the twin its Jacobians."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from microbayes.generic_math import evaluate, generic
from microbayes_host.twin.shapes import Vector
from microbayes_host.twin.tape import Scalar

Number: TypeAlias = "Scalar | Jet"


def value_of(a: Number) -> Scalar:
    return a.value if isinstance(a, Jet) else a


@functools.cache
def _axes(n: int) -> list[Vector]:
    return list(np.eye(n))


def jets_at(x: Sequence[Scalar], in_motion: bool) -> list["Jet"]:
    return [Jet(value, axis, in_motion) for value, axis in zip(x, _axes(len(x)), strict=True)]


class Jet:
    """A value with its gradient with respect to the state."""

    __slots__ = ("value", "gradient", "in_motion")
    __array_ufunc__ = None
    rank = 3

    def __init__(self, value: Scalar, gradient: Vector, in_motion: bool) -> None:
        self.value = value
        self.gradient = gradient
        # In the motion, a square root counts as flat at 0; in a sensor, it refuses the step.
        self.in_motion = in_motion

    def math(self, name: str, values: Sequence[Number]) -> Number:
        if name in ("min", "max"):
            return (min if name == "min" else max)(values, key=value_of)
        if name == "round":
            return generic.round(value_of(values[0]))
        if name in _FLAT:
            return evaluate(name, [self.value])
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
        return Jet(result, sum(terms[1:], terms[0]), self.in_motion)

    def __add__(self, b: Number) -> "Jet":
        if isinstance(b, Jet):
            return Jet(self.value + b.value, self.gradient + b.gradient, self.in_motion)
        return Jet(self.value + b, self.gradient, self.in_motion)

    def __sub__(self, b: Number) -> "Jet":
        if isinstance(b, Jet):
            return Jet(self.value - b.value, self.gradient - b.gradient, self.in_motion)
        return Jet(self.value - b, self.gradient, self.in_motion)

    def __rsub__(self, a: Scalar) -> "Jet":
        return Jet(a - self.value, -self.gradient, self.in_motion)

    def __mul__(self, b: Number) -> "Jet":
        if isinstance(b, Jet):
            gradient = self.gradient * b.value + b.gradient * self.value
            return Jet(self.value * b.value, gradient, self.in_motion)
        return Jet(self.value * b, self.gradient * b, self.in_motion)

    def __truediv__(self, b: Number) -> "Jet":
        if isinstance(b, Jet):
            ratio = self.value / b.value
            return Jet(ratio, (self.gradient - b.gradient * ratio) / b.value, self.in_motion)
        return Jet(self.value / b, self.gradient / b, self.in_motion)

    def __rtruediv__(self, a: Scalar) -> "Jet":
        return Jet(a / self.value, self.gradient * (-a / self.value / self.value), self.in_motion)

    def __pow__(self, b: Number) -> Number:
        return self.math("pow", (self, b))

    def __floordiv__(self, b: Number) -> Scalar:
        return self.value // value_of(b)

    def __rfloordiv__(self, a: Scalar) -> Scalar:
        return a // self.value

    def __int__(self) -> int:
        return int(self.value)  # type: ignore[arg-type]  # a tape refuses it, and is not used

    def __rpow__(self, a: Scalar) -> Number:
        return self.math("pow", (a, self))

    def __mod__(self, b: Number) -> "Jet":
        return self - b * (self.value // value_of(b))

    def __rmod__(self, a: Scalar) -> "Jet":
        return self * -(a // self.value) + a

    def __neg__(self) -> "Jet":
        return Jet(-self.value, -self.gradient, self.in_motion)

    def __pos__(self) -> "Jet":
        return self

    def __abs__(self) -> Number:
        return self.math("fabs", (self,))

    def __bool__(self) -> bool:
        return bool(self.value)

    def __eq__(self, b: object) -> bool:
        return self.value == (b.value if isinstance(b, Jet) else b)

    def __lt__(self, b: Number) -> bool:
        return self.value < value_of(b)

    def __le__(self, b: Number) -> bool:
        return self.value <= value_of(b)

    def __gt__(self, b: Number) -> bool:
        return self.value > value_of(b)

    def __ge__(self, b: Number) -> bool:
        return self.value >= value_of(b)

    __radd__ = __add__
    __rmul__ = __mul__


def _root_slope(a: float) -> float:
    return a and 1 / (2 * generic.sqrt(a))


def _flat(*_: float) -> float:
    return 0.0


_FLAT = "floor", "ceil", "trunc", "isfinite", "isinf", "isnan"
# For each function, its derivative by each argument.
_PARTIALS: dict[str, tuple[Callable[..., float], ...]] = {
    "sin": (generic.cos,),
    "cos": (lambda a: -generic.sin(a),),
    "tan": (lambda a: generic.cos(a) ** -2,),
    "asin": (lambda a: 1 / generic.sqrt(1 - a * a),),
    "acos": (lambda a: -1 / generic.sqrt(1 - a * a),),
    "atan": (lambda a: 1 / (1 + a * a),),
    "atan2": (lambda y, x: x / (x * x + y * y), lambda y, x: -y / (x * x + y * y)),
    "sinh": (generic.cosh,),
    "cosh": (generic.sinh,),
    "tanh": (lambda a: 1 - generic.tanh(a) ** 2,),
    "exp": (generic.exp,),
    "log": (
        lambda a, base=math.e: 1 / (a * generic.log(base)),
        lambda a, base: -generic.log(a) / (base * generic.log(base) ** 2),
    ),
    "log2": (lambda a: 1 / (a * math.log(2)),),
    "log10": (lambda a: 1 / (a * math.log(10)),),
    "sqrt": (_root_slope,),
    "pow": (
        lambda a, b: b and b * generic.pow(a, b - 1),
        lambda a, b: generic.pow(a, b) * generic.log(a),
    ),
    "fabs": (lambda a: generic.copysign(1, a),),
    "copysign": (lambda a, b: generic.copysign(1, a) * generic.copysign(1, b), _flat),
    "fmod": (lambda a, b: 1.0, lambda a, b: -generic.trunc(a / b)),
    "radians": (lambda a: math.pi / 180,),
    "degrees": (lambda a: 180 / math.pi,),
}

"""Exact Jacobians from plain functions, by numbers that carry their derivatives along."""

import math

from microbayes.rebind import Rebinding
from microbayes.ud import TINY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any


# Whether the motion is being differentiated, rather than a sensor.
_moving = False


def _value(a: "Any") -> "Any":
    return a.value if type(a) is Dual else a


def _chain(value: "Any", a: "Any", by_a: "Any", b: "Any" = None, by_b: "Any" = 0) -> "Dual":
    """The chain rule, for a result of one or two numbers."""
    slopes = {k: slope * by_a for k, slope in a.slopes.items()} if type(a) is Dual else {}
    if type(b) is Dual:
        for k, slope in b.slopes.items():
            slopes[k] = slopes[k] + slope * by_b if k in slopes else slope * by_b
    return Dual(value, slopes)


def _divide(a: "Any", b: "Any") -> "Dual":
    ratio = _value(a) / _value(b)
    return _chain(ratio, a, 1 / _value(b), b, -ratio / _value(b))


def _power(a: "Any", b: "Any") -> "Dual":
    if type(b) is float and b == 0.5:
        return _apply("sqrt", a)
    base, exponent = _value(a), _value(b)
    result = math.pow(base, exponent)
    by_base = exponent * math.pow(base, exponent - 1) if type(a) is Dual and exponent else 0
    return _chain(result, a, by_base, b, result * math.log(base) if type(b) is Dual else 0)


class Dual:
    """A value, and its derivative by each state that it depends on."""

    def __init__(self, value: "Any", slopes: dict) -> None:
        self.value = value
        self.slopes = slopes

    def __add__(self, b: "Any") -> "Dual":
        if type(b) is not Dual:
            return Dual(self.value + b, self.slopes)
        return _chain(self.value + b.value, self, 1, b, 1)

    def __sub__(self, b: "Any") -> "Dual":
        return _chain(self.value - _value(b), self, 1, b, -1)

    def __rsub__(self, a: "Any") -> "Dual":
        return _chain(a - self.value, self, -1)

    def __mul__(self, b: "Any") -> "Dual":
        return _chain(self.value * _value(b), self, _value(b), b, self.value)

    def __rtruediv__(self, a: "Any") -> "Dual":
        return _divide(a, self)

    def __rpow__(self, a: "Any") -> "Dual":
        return _power(a, self)

    def __mod__(self, b: "Any") -> "Dual":
        return self - b * (self // b)

    def __floordiv__(self, b: "Any") -> "Any":
        return math.floor(self.value / _value(b))

    def __neg__(self) -> "Dual":
        return self * -1

    def __pos__(self) -> "Dual":
        return self

    def __abs__(self) -> "Dual":
        return self * math.copysign(1, self.value)

    def __bool__(self) -> bool:
        return bool(self.value != 0)

    def __eq__(self, b: "Any") -> "Any":
        return self.value == _value(b)

    def __lt__(self, b: "Any") -> "Any":
        return self.value < _value(b)

    def __le__(self, b: "Any") -> "Any":
        return self.value <= _value(b)

    def __gt__(self, b: "Any") -> "Any":
        return self.value > _value(b)

    def __ge__(self, b: "Any") -> "Any":
        return self.value >= _value(b)

    __radd__ = __add__
    __rmul__ = __mul__
    __truediv__ = _divide
    __pow__ = _power


def _slope(name: str, a: "Any", result: "Any") -> "Any":
    """The derivative of math's function `name` at a."""
    if name == "sqrt":
        # At 0 there is no slope. A reading is then refused, but the motion must go on: drag
        # from rest would otherwise stop the filter for good.
        return result / (a + a + TINY) if _moving else 0.5 / result
    if name in ("sin", "cos"):
        return math.cos(a) if name == "sin" else -math.sin(a)
    if name in ("tan", "tanh"):
        return 1 + result * result if name == "tan" else 1 - result * result
    if name in ("asin", "acos"):
        return (1 if name == "asin" else -1) / math.sqrt((1 - a) * (1 + a))
    if name == "atan":
        return 1 / (1 + a * a)
    if name == "exp":
        return result
    if name in ("log", "log2", "log10"):
        return 1 / (a * math.log(int(name[3:])) if name[3:] else a)
    if name in ("sinh", "cosh"):
        return math.cosh(a) if name == "sinh" else math.sinh(a)
    if name in ("radians", "degrees"):
        return getattr(math, name)(1)
    if name == "fabs":
        return math.copysign(1, a)
    if name in ("floor", "ceil", "trunc"):
        return 0
    raise TypeError("math." + name + " has no derivative here")


def _apply(name: str, a: "Any", b: "Any" = None) -> "Any":
    if b is None:
        result = getattr(math, name)(a.value)
        return _chain(result, a, _slope(name, a.value, result))
    if name == "pow":
        return _power(a, b)
    if name == "log":
        return _replace(name, math.log)(a) / _replace(name, math.log)(b)
    first, second = _value(a), _value(b)
    if name == "copysign":
        return abs(a) * math.copysign(1, second)
    if name == "fmod":
        return a - b * math.trunc(first / second)
    if name == "atan2":
        size = first * first + second * second
        return _chain(math.atan2(first, second), a, second / size, b, -first / size)
    raise TypeError("math." + name + " has no derivative here")


def _replace(name: str, _original: "Callable") -> "Callable":
    def function(*values: "Any") -> "Any":
        if name in ("min", "max"):
            # MicroPython cannot compare a float on the left with a Dual on the right.
            return _original(values if len(values) > 1 else values[0], key=_value)
        if not any(type(value) is Dual for value in values):
            return getattr(math, name)(*values)
        if name == "hypot":
            return _apply("sqrt", sum(value * value for value in values))
        return _apply(name, *values)

    return function


class Derivatives:
    def __init__(self, functions: list, replace: "Callable" = _replace) -> None:
        self._rebinding = Rebinding(functions, replace)

    def of(self, function: "Callable", at: int, arguments: list) -> tuple:
        """Return function(*arguments), and its Jacobian by the argument at that place."""
        global _moving
        _moving = at == 0
        x = arguments[at]
        arguments[at] = [Dual(value, {k: 1.0}) for k, value in enumerate(x)]
        with self._rebinding:
            try:
                results = function(*arguments)
            except TypeError as error:
                raise TypeError(
                    f"cannot differentiate the model ({error}). Import math at the top of the"
                    " file, write `state > 0` for `0 < state`, and use no int() or float()"
                )
        rows = [[0.0] * len(x) for _ in results]
        for row, result in zip(rows, results):
            if type(result) is Dual:
                for k, slope in result.slopes.items():
                    row[k] = slope
        return [_value(result) for result in results], rows

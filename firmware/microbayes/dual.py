"""Exact Jacobians from plain functions, by numbers that carry their derivatives along."""

from microbayes.generic_math import evaluate
from microbayes.generic_math import generic as math
from microbayes.ud import TINY

if False:  # for the type checker; MicroPython keeps nothing of this block
    from collections.abc import Sequence

    from microbayes.shapes import Matrix, Vector

_FLAT = "floor", "ceil", "trunc", "isfinite", "isinf", "isnan"


def value_of(a: "Dual | float") -> float:
    return a.value if isinstance(a, Dual) else a


def duals_at(x: "Sequence[float]", in_motion: bool) -> "list[Dual]":
    return [Dual(value, {k: 1.0}, in_motion) for k, value in enumerate(x)]


def jacobian(results: "Sequence[Dual | float]", n: int) -> "tuple[Vector, Matrix]":
    """The results' values, and their derivatives by n states."""
    rows = [[0.0] * n for _ in results]
    for row, result in zip(rows, results):
        if isinstance(result, Dual):
            for k, slope in result.slopes.items():
                row[k] = slope
    return [value_of(result) for result in results], rows


class Dual:
    """A value, and its derivative by each state that it depends on.

    A square root has no slope at 0. That refuses a reading, but `in_motion` it counts as flat:
    drag from rest would otherwise stop the filter for good.
    """

    rank = 2

    def __init__(self, value: float, slopes: "dict[int, float]", in_motion: bool) -> None:
        self.value, self.slopes, self.in_motion = value, slopes, in_motion

    def chain(
        self, value: float, by_self: float, other: "Dual | float" = 0, by_other: float = 0
    ) -> "Dual":
        """The chain rule, for a result of this number and perhaps another."""
        slopes = {k: slope * by_self for k, slope in self.slopes.items()}
        if isinstance(other, Dual):
            for k, slope in other.slopes.items():
                slopes[k] = slopes[k] + slope * by_other if k in slopes else slope * by_other
        return Dual(value, slopes, self.in_motion)

    def __add__(self, b: "Dual | float") -> "Dual":
        return self.chain(self.value + value_of(b), 1, b, 1)

    def __sub__(self, b: "Dual | float") -> "Dual":
        return self.chain(self.value - value_of(b), 1, b, -1)

    def __rsub__(self, a: float) -> "Dual":
        return self.chain(a - self.value, -1)

    def __mul__(self, b: "Dual | float") -> "Dual":
        return self.chain(self.value * value_of(b), value_of(b), b, self.value)

    def __truediv__(self, b: "Dual | float") -> "Dual":
        ratio = self.value / value_of(b)
        return self.chain(ratio, 1 / value_of(b), b, -ratio / value_of(b))

    def __rtruediv__(self, a: float) -> "Dual":
        ratio = a / self.value
        return self.chain(ratio, -ratio / self.value)

    def __pow__(self, b: "Dual | float") -> "Dual | float":
        return self.math("pow", (self, b))

    def __rpow__(self, a: float) -> "Dual | float":
        return self.math("pow", (a, self))

    def __mod__(self, b: "Dual | float") -> "Dual":
        return self - b * (self // b)

    def __floordiv__(self, b: "Dual | float") -> float:
        return math.floor(self.value / value_of(b))

    def __rmod__(self, a: float) -> "Dual":
        return self * -(a // self) + a

    def __rfloordiv__(self, a: float) -> float:
        return math.floor(a / self.value)

    def __int__(self) -> int:
        return int(self.value)

    @property
    def compared(self) -> float:
        """MicroPython cannot turn `0 < x` round, so the host has a model compare with this."""
        return self.value

    def __neg__(self) -> "Dual":
        return self * -1

    def __pos__(self) -> "Dual":
        return self

    def __abs__(self) -> "Dual":
        return self * math.copysign(1, self.value)

    def __bool__(self) -> bool:
        return bool(self.value != 0)

    def __eq__(self, b: object) -> bool:
        return self.value == (b.value if isinstance(b, Dual) else b)

    def __ne__(self, b: object) -> bool:
        return self.value != (b.value if isinstance(b, Dual) else b)

    def __lt__(self, b: "Dual | float") -> bool:
        return self.value < value_of(b)

    def __le__(self, b: "Dual | float") -> bool:
        return self.value <= value_of(b)

    def __gt__(self, b: "Dual | float") -> bool:
        return self.value > value_of(b)

    def __ge__(self, b: "Dual | float") -> bool:
        return self.value >= value_of(b)

    __radd__ = __add__
    __rmul__ = __mul__

    def math(self, name: str, values: "Sequence[Dual | float]") -> "Dual | float":
        """`math`'s function of that name, or min or max. This number is among the values."""
        if name in ("min", "max"):
            # By key, since MicroPython cannot compare a float on the left with a Dual on the right.
            return min(values, key=value_of) if name == "min" else max(values, key=value_of)
        if name == "round":
            return math.round(value_of(values[0]))
        if name in _FLAT:
            return evaluate(name, (self.value,))
        if name == "hypot":
            return math.sqrt(sum([value * value for value in values]))
        if len(values) == 1:
            result = evaluate(name, (self.value,))
            return self.chain(result, self._slope(name, result))
        return self._of_two(name, values[0], values[1])

    def _slope(self, name: str, result: float) -> float:
        a = self.value
        if name == "sqrt":
            return result / (a + a + TINY) if self.in_motion else 0.5 / result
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
        if name == "log":
            return 1 / a
        if name in ("log2", "log10"):
            return 1 / (a * math.log(2 if name == "log2" else 10))
        if name in ("sinh", "cosh"):
            return math.cosh(a) if name == "sinh" else math.sinh(a)
        if name in ("radians", "degrees"):
            return evaluate(name, (1,))
        if name == "fabs":
            return math.copysign(1, a)
        raise TypeError("math." + name + " has no derivative here")

    def _of_two(self, name: str, a: "Dual | float", b: "Dual | float") -> "Dual | float":
        first, second = value_of(a), value_of(b)
        if name == "log":
            return math.log(a) / math.log(b)
        if name == "copysign":
            return abs(a) * math.copysign(1, second)
        if name == "fmod":
            return a - b * math.trunc(first / second)
        if name == "pow" and type(b) is float and b == 0.5:
            return math.sqrt(a)
        if name == "pow":
            result = math.pow(first, second)
            by_a = second * math.pow(first, second - 1) if isinstance(a, Dual) and second else 0
            by_b = result * math.log(first) if isinstance(b, Dual) else 0
        elif name == "atan2":
            size = first * first + second * second
            result, by_a, by_b = math.atan2(first, second), second / size, -first / size
        else:
            raise TypeError("math." + name + " has no derivative here")
        return self.chain(result, by_a, b, by_b) if self is a else self.chain(result, by_b, a, by_a)

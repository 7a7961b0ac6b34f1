"""Records the arithmetic of a function once, to repeat it on other numbers or on whole columns.

A tape follows one way through the function's branches, and knows when numbers go another way.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias, cast

import numpy as np

from microbayes.generic_math import evaluate, generic
from microbayes_host.twin.columns import Column
from microbayes_host.twin.shapes import Mask, Stack

Scalar: TypeAlias = "float | Taped"
# Takes two floats, or columns of them.
Operation: TypeAlias = Callable[..., float]

_SIGNS: dict[Operation, str] = {
    operator.add: "+",
    operator.sub: "-",
    operator.mul: "*",
    operator.truediv: "/",
}


class Tape:
    """Its steps become the lines of a Python function, in which place 7 is the variable v7."""

    def __init__(
        self, function: Callable[[list["Taped"]], Iterable[Scalar]], arguments: Sequence[float]
    ) -> None:
        self._values = list(arguments)
        self._lines: list[str] = []
        self._scope: dict[str, object] = {}  # the constants, and the operations that have no sign
        self._constants: dict[str, int] = {}
        self._done: dict[tuple[Operation, int, int], Taped] = {}
        results = function([Taped(self, place) for place in range(len(arguments))])
        listed = ", ".join(f"v{self._place(result)}" for result in results)
        parameters = ", ".join(f"v{place}" for place in range(len(arguments)))
        lines = [*self._lines, f"return [{listed}], locals() if whole else None"]
        exec(f"def run(strays, whole, {parameters}):\n    " + "\n    ".join(lines), self._scope)
        self._run = cast(Callable[..., Any], self._scope["run"])

    def replay(self, arguments: list[float]) -> list[float] | None:
        """The function's results, or None if it takes another branch or leaves its domain."""
        try:
            return self._run(operator.ne, False, *arguments)[0]
        except (ArithmeticError, ValueError):
            return None

    def replay_all(self, arguments: Stack) -> tuple[Stack | None, Mask]:
        """The results for each row of arguments, and the rows for which they hold."""
        holds = np.ones(len(arguments), bool)

        def strays(condition: Mask, outcome: bool) -> bool:
            holds[condition != outcome] = False
            return False

        try:
            with np.errstate(all="ignore"):
                results, variables = self._run(strays, True, *arguments.T.copy().view(Column))
        except TypeError:  # NumPy lacks one of the functions
            return None, holds
        # A step that left its domain counts, even if no result shows it.
        columns = [value for value in variables.values() if isinstance(value, np.ndarray)]
        holds &= np.isfinite(columns).all(axis=0)
        return np.column_stack(np.broadcast_arrays(*results, holds)[:-1]), holds

    def record(self, operation: Operation, a: Scalar, b: Scalar) -> "Taped":
        left, right = self._place(a), self._place(b)
        if operation in (operator.add, operator.mul):
            left, right = sorted((left, right))
        key = operation, left, right
        if key not in self._done:
            value, place = operation(self._values[left], self._values[right]), len(self._values)
            if not isinstance(value, int | float):
                raise TypeError("a tape holds only real numbers")
            if operation in _SIGNS:
                self._lines.append(f"v{place} = v{left} {_SIGNS[operation]} v{right}")
            else:
                self._scope[f"f{place}"] = operation
                self._lines.append(f"v{place} = f{place}(v{left}, v{right})")
            self._done[key] = Taped(self, place)
            self._values.append(value)
        return self._done[key]

    def branch(self, comparison: Operation, a: Scalar, b: Scalar) -> bool:
        condition = self.record(comparison, a, b).place
        outcome = bool(self._values[condition])
        self._lines.append(f"if strays(v{condition}, {outcome}): return None, None")
        return outcome

    def _place(self, number: Scalar) -> int:
        if isinstance(number, Taped):
            return number.place
        # One place for each constant, so that what is repeated is found.
        if (text := repr(float(number))) not in self._constants:
            self._constants[text] = place = len(self._values)
            self._scope[f"v{place}"] = float(number)
            self._values.append(float(number))
        return self._constants[text]


def _is(number: Scalar, constant: float) -> bool:
    return not isinstance(number, Taped) and number == constant


def _recorded(operation: Operation, reflected: bool = False) -> Callable[["Taped", Scalar], Scalar]:
    def method(self: "Taped", other: Scalar) -> Scalar:
        if not isinstance(other, int | float | Taped):
            return NotImplemented
        a, b = (other, self) if reflected else (self, other)
        # Most entries of a gradient are 0 or 1, and cost nothing once they are left out.
        if operation is operator.mul and _is(b, 0) or operation is operator.truediv and _is(a, 0):
            return 0.0
        if operation in _NEUTRAL and _is(b, _NEUTRAL[operation]):
            return a
        return self.tape.record(operation, a, b)

    return method


def _compared(comparison: Operation) -> Callable[["Taped", object], bool]:
    def method(self: "Taped", other: object) -> bool:
        if not isinstance(other, int | float | Taped):
            return NotImplemented
        return self.tape.branch(comparison, self, other)

    return method


def _power(a: float, b: float) -> float:
    return evaluate("pow", (a, b))


_NEUTRAL: dict[Operation, float] = {operator.add: 0, operator.sub: 0, operator.mul: 1}


class Taped:
    """A number that writes on a tape what is done with it. It cannot be turned into a float."""

    __slots__ = ("tape", "place")
    rank = 1

    def __init__(self, tape: Tape, place: int) -> None:
        self.tape, self.place = tape, place

    __add__ = __radd__ = _recorded(operator.add)
    __mul__ = __rmul__ = _recorded(operator.mul)
    __sub__, __rsub__ = _recorded(operator.sub), _recorded(operator.sub, True)
    __truediv__, __rtruediv__ = _recorded(operator.truediv), _recorded(operator.truediv, True)
    __floordiv__, __rfloordiv__ = _recorded(operator.floordiv), _recorded(operator.floordiv, True)
    __mod__, __rmod__ = _recorded(operator.mod), _recorded(operator.mod, True)
    __pow__, __rpow__ = _recorded(_power), _recorded(_power, True)
    __lt__, __le__ = _compared(operator.lt), _compared(operator.le)
    __gt__, __ge__ = _compared(operator.gt), _compared(operator.ge)
    __eq__ = _compared(operator.eq)

    def __bool__(self) -> bool:
        return self.tape.branch(operator.ne, self, 0.0)

    def __neg__(self) -> Scalar:
        return self * -1.0

    def __pos__(self) -> Scalar:
        return self

    def __abs__(self) -> Scalar:
        return self.math("fabs", [self])

    def math(self, name: str, values: Sequence[Scalar]) -> Scalar:
        if name in ("min", "max"):
            return min(values) if name == "min" else max(values)
        if name == "round":
            return self.tape.record(lambda a, _: generic.round(a), values[0], values[0])
        if name in ("isnan", "isinf", "isfinite"):
            return self.tape.branch(lambda a, _: evaluate(name, (a,)), self, self)
        if len(values) == 1:
            return self.tape.record(lambda a, _: evaluate(name, (a,)), self, self)
        if len(values) > 2:
            raise TypeError(f"a tape cannot hold math.{name} of more than two numbers")
        return self.tape.record(lambda a, b: evaluate(name, (a, b)), *values)

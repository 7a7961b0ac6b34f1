"""Records the arithmetic of a function once, to repeat it on other numbers or on whole columns.

A tape follows one way through the function's branches, and knows when numbers go another way.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import numpy as np

from microbayes.generic_math import evaluate
from microbayes_host.twin.columns import Column
from microbayes_host.twin.shapes import Mask, Stack

Scalar: TypeAlias = "float | Taped"
# Takes two floats, or columns of them.
Operation: TypeAlias = Callable[..., float]
# The operation, the places a, b, c and d of its operands, and that of its result. A sum or a
# difference is of the products a b and c d, which halves a Jacobian's steps. Others take a and c.
Step: TypeAlias = tuple[Operation, int, int, int, int, int]


def _perform(steps: list[Step], values: list[float] | Column) -> None:
    add, subtract = operator.add, operator.sub
    for operation, a, b, c, d, result in steps:
        if operation is add:
            values[result] = values[a] * values[b] + values[c] * values[d]
        elif operation is subtract:
            values[result] = values[a] * values[b] - values[c] * values[d]
        else:
            values[result] = operation(values[a], values[c])


class Tape:
    def __init__(
        self, function: Callable[[list["Taped"]], Iterable[Scalar]], arguments: Sequence[float]
    ) -> None:
        self._values = list(arguments)
        self._one = self._place(1.0)
        self._steps: list[Step] = []
        # The steps up to each branch, the place of its condition, and how that came out.
        self._branches: list[tuple[list[Step], int, bool]] = []
        self._done: dict[tuple[Operation, int, int], Taped] = {}
        self._factors: dict[int, tuple[int, int]] = {}  # of each product, by its place
        results = function([Taped(self, place) for place in range(len(arguments))])
        self._results = [self._place(result) for result in results]
        self._read_results = operator.itemgetter(*self._results)
        self._drop_unread_products()

    def replay(self, arguments: list[float]) -> list[float] | None:
        """The function's results, or None if it takes another branch or leaves its domain."""
        values = self._values.copy()
        values[: len(arguments)] = arguments
        try:
            for steps, condition, outcome in self._branches:
                _perform(steps, values)
                if values[condition] != outcome:
                    return None
            _perform(self._steps, values)
        except (ArithmeticError, ValueError):
            return None
        return list(self._read_results(values))

    def replay_all(self, arguments: Stack) -> tuple[Stack, Mask]:
        """The results for each row of arguments, and the rows for which they hold."""
        table = np.empty((len(self._values), len(arguments)))
        table.T[:] = self._values
        table[: arguments.shape[1]] = arguments.T
        holds = np.ones(len(arguments), bool)
        try:
            with np.errstate(all="ignore"):
                for steps in self._stretches():
                    _perform(steps, table.view(Column))
        except TypeError:  # NumPy lacks one of the functions
            holds[:] = False
        for _, condition, outcome in self._branches:
            holds &= table[condition] == outcome
        return table[self._results].T, holds & np.isfinite(table).all(axis=0)

    def record(self, operation: Operation, a: Scalar, b: Scalar) -> "Taped":
        left, right = self._place(a), self._place(b)
        key = operation, left, right
        if key not in self._done:
            value, place = operation(self._values[left], self._values[right]), len(self._values)
            if not isinstance(value, int | float):
                raise TypeError("a tape holds only real numbers")
            if operation is operator.mul:
                self._factors[place] = left, right
            factors = self._factors if operation in (operator.add, operator.sub) else {}
            first, second = (factors.get(side, (side, self._one)) for side in (left, right))
            self._steps.append((operation, *first, *second, place))
            self._done[key] = Taped(self, place)
            self._values.append(value)
        return self._done[key]

    def branch(self, comparison: Operation, a: Scalar, b: Scalar) -> bool:
        condition = self.record(comparison, a, b).place
        outcome = bool(self._values[condition])
        self._branches.append((self._steps, condition, outcome))
        self._steps = []
        return outcome

    def _stretches(self) -> list[list[Step]]:
        return [steps for steps, _, _ in self._branches] + [self._steps]

    def _drop_unread_products(self) -> None:
        """Any other step stays even if nothing reads it, since it may leave its domain."""
        read = {place for steps in self._stretches() for step in steps for place in step[1:-1]}
        unread = self._factors.keys() - read - set(self._results)
        for steps in self._stretches():
            steps[:] = [step for step in steps if step[-1] not in unread]

    def _place(self, number: Scalar) -> int:
        if isinstance(number, Taped):
            return number.place
        self._values.append(float(number))
        return len(self._values) - 1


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
        if name in ("isnan", "isinf", "isfinite"):
            return self.tape.branch(lambda a, _: evaluate(name, (a,)), self, self)
        if len(values) == 1:
            return self.tape.record(lambda a, _: evaluate(name, (a,)), self, self)
        if len(values) > 2:
            raise TypeError(f"a tape cannot hold math.{name} of more than two numbers")
        return self.tape.record(lambda a, b: evaluate(name, (a, b)), *values)
